//! Logging failed commands without flooding the log. A dying disk fails thousands a second.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::time::Instant;

use tierstream_scheduler::DeviceId;

use super::excuse::Excuse;
use crate::throttle::Throttle;

#[derive(Default)]
pub(super) struct Complaints(BTreeMap<DeviceId, Throttle>);

impl Complaints {
    pub(super) fn make(&mut self, device: DeviceId, path: &Path, error: &io::Error) {
        if let Some(ending) = self.0.entry(device).or_default().allow(Instant::now()) {
            tracing::error!(device = ?path, "an IO {}: {error}{ending}", wording(error));
        }
    }
}

/// What the command did.
fn wording(error: &io::Error) -> &'static str {
    match Excuse::of(error) {
        None if error.kind() == io::ErrorKind::InvalidData => "returned wrong data",
        _ => "failed",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_with_an_excuse_is_not_said_to_have_returned_wrong_data() {
        assert_eq!(wording(&Excuse::Unreachable("no answer".to_owned()).into()), "failed");
        assert_eq!(wording(&io::ErrorKind::InvalidData.into()), "returned wrong data");
    }
}
