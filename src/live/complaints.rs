//! Logging failed commands without flooding the log. A dying disk fails thousands a second.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::time::Instant;

use super::excuse::Excuse;
use crate::scheduler::DeviceId;
use crate::throttle::Throttle;

#[derive(Default)]
pub(super) struct Complaints(BTreeMap<DeviceId, Throttle>);

impl Complaints {
    pub(super) fn make(&mut self, device: DeviceId, path: &Path, error: &io::Error) {
        let Some(outcome) = wording(error) else { return };
        if let Some(ending) = self.0.entry(device).or_default().allow(Instant::now()) {
            tracing::error!(device = ?path, "an IO {outcome}: {error}{ending}");
        }
    }
}

/// What the command did, unless that is nothing to complain of.
fn wording(error: &io::Error) -> Option<&'static str> {
    match Excuse::of(error) {
        Some(Excuse::Changed) => None,
        None if error.kind() == io::ErrorKind::InvalidData => Some("returned wrong data"),
        Some(Excuse::Unreachable(_)) | None => Some("failed"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_with_an_excuse_is_not_said_to_have_returned_wrong_data() {
        assert_eq!(wording(&Excuse::Changed.into()), None);
        assert_eq!(wording(&Excuse::Unreachable("no answer".to_owned()).into()), Some("failed"));
        assert_eq!(wording(&io::ErrorKind::InvalidData.into()), Some("returned wrong data"));
    }
}
