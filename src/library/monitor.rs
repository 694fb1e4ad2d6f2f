//! Looking at a library unasked, so that its condition is known while nobody reads from it.
//!
//! Each look has a thread of its own, which nothing waits for: a dead server keeps a call for ever.

use std::sync::Arc;
use std::thread;
use std::time::Instant;

use parking_lot::Mutex;

use super::presence::{Absence, Presence};
use super::tuning::TUNING;

pub(super) struct Monitor(Arc<Mutex<State>>);

#[derive(Clone, Copy)]
enum State {
    Looking { since: Instant },
    Resting { until: Instant },
}

impl Monitor {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(State::Resting { until: Instant::now() })))
    }

    /// Begins a look, if one is due.
    pub(super) fn look(&self, presence: &Arc<Presence>) {
        let (mut state, since) = (self.0.lock(), Instant::now());
        if !matches!(*state, State::Resting { until } if until <= since) {
            return;
        }
        let (shared, presence) = (self.0.clone(), presence.clone());
        let look = move || {
            presence.check();
            let rest = (since.elapsed() * TUNING.rest_per_check).min(TUNING.longest_rest);
            *shared.lock() = State::Resting { until: Instant::now() + rest };
        };
        if thread::Builder::new().name("tierstream-look".to_owned()).spawn(look).is_ok() {
            *state = State::Looking { since };
        }
    }

    /// Set while a look is overdue.
    pub(super) fn timeout(&self, now: Instant) -> Option<Absence> {
        matches!(*self.0.lock(), State::Looking { since } if since + TUNING.check_timeout < now)
            .then(|| Absence {
                part: None,
                cause: "the library's file system does not answer".to_owned(),
                cure: "check its drive or its server, or mount it again".to_owned(),
            })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_look_that_does_not_end_counts_as_an_absence() {
        let (monitor, since) = (Monitor::new(), Instant::now());
        let is_overdue = |seconds| monitor.timeout(since + Duration::from_secs(seconds)).is_some();
        assert!(!is_overdue(60));
        *monitor.0.lock() = State::Looking { since };
        assert_eq!([20, 60].map(is_overdue), [false, true]);
    }
}
