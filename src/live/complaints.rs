//! Logging failed commands without flooding the log. A dying disk fails thousands a second.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use super::excuse::Excuse;
use crate::scheduler::DeviceId;

const LINES_PER_SPELL: u64 = 5;
const SPELL: Duration = Duration::from_secs(60);

/// For each device: when its present spell began, and the failures since.
#[derive(Default)]
pub(super) struct Complaints(BTreeMap<DeviceId, (Instant, u64)>);

impl Complaints {
    pub(super) fn make(&mut self, device: DeviceId, path: &Path, error: &io::Error) {
        let Some(outcome) = wording(error) else { return };
        let count = self.count(device, Instant::now());
        if count > LINES_PER_SPELL {
            return;
        }
        let rest =
            if count == LINES_PER_SPELL { "; the next minute's are only counted" } else { "" };
        tracing::error!(device = ?path, "a command {outcome}: {error}{rest}");
    }

    fn count(&mut self, device: DeviceId, now: Instant) -> u64 {
        let spell = self.0.entry(device).or_insert((now, 0));
        if now >= spell.0 + SPELL {
            *spell = (now, 0);
        }
        spell.1 += 1;
        spell.1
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
    fn each_device_and_each_spell_counts_for_itself() {
        let (mut complaints, start) = (Complaints::default(), Instant::now());
        let failures = [(0, 0), (0, 59), (1, 59), (0, 60)];
        let counts = failures.map(|(device, at)| {
            complaints.count(DeviceId(device), start + Duration::from_secs(at))
        });
        assert_eq!(counts, [1, 2, 1, 1]);
    }

    #[test]
    fn a_read_with_an_excuse_is_not_said_to_have_returned_wrong_data() {
        assert_eq!(wording(&Excuse::Changed.into()), None);
        assert_eq!(wording(&Excuse::Unreachable("no answer".to_owned()).into()), Some("failed"));
        assert_eq!(wording(&io::ErrorKind::InvalidData.into()), Some("returned wrong data"));
    }
}
