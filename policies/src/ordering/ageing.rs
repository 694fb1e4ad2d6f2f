//! The rule that keeps a request from starving.
//!
//! Serving whatever has waited too long would turn into FCFS under overload, just when order matters most.
//! Holding back the newest instead leaves a policy a second's worth of arrivals to choose from, however
//! long the queue.

use std::time::Duration;

use super::Candidate;

/// No request is passed by one that began to wait more than this much later.
pub(super) const LONGEST_LEAD: Duration = Duration::from_secs(1);

/// Those of `waiting` that may go next. The oldest always may.
pub fn eligible<K>(
    waiting: impl Iterator<Item = (K, Candidate)> + Clone,
) -> impl Iterator<Item = (K, Candidate)> + Clone {
    let oldest = waiting.clone().map(|(_, it)| it.since).min().unwrap_or_default();
    waiting.filter(move |(_, it)| it.since <= oldest + LONGEST_LEAD)
}
