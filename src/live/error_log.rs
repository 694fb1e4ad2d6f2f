//! Logging failed commands without flooding the log. A dying disk fails thousands a second.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::time::Instant;

use tierstream_scheduler::DeviceId;

use super::source_error::SourceError;
use crate::throttle::Throttle;

#[derive(Default)]
pub(super) struct ErrorLog(BTreeMap<DeviceId, Throttle>);

impl ErrorLog {
    pub(super) fn record(&mut self, device: DeviceId, path: &Path, error: &io::Error) {
        if let Some(ending) = self.0.entry(device).or_default().allow(Instant::now()) {
            tracing::error!(device = ?path, "an IO {}: {error}{ending}", outcome_of(error));
        }
    }
}

/// What the command did, for the log.
fn outcome_of(error: &io::Error) -> &'static str {
    match SourceError::of(error) {
        None if error.kind() == io::ErrorKind::InvalidData => "returned wrong data",
        _ => "failed",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_whose_source_has_failed_is_not_said_to_have_returned_wrong_data() {
        assert_eq!(outcome_of(&SourceError::Unreachable("no answer".to_owned()).into()), "failed");
        assert_eq!(outcome_of(&io::ErrorKind::InvalidData.into()), "returned wrong data");
    }
}
