//! The order in which a disk serves what is waiting for it.
//!
//! Each policy is a file that ranks the candidates from where the head will be, and `ageing` keeps all of
//! them from starving a request. Deadlines are not known here: a choice is advice, which the caller may
//! pass over.

mod ageing;
mod c_look;
mod greedy;
mod mimic;
mod smtf;
mod sstf;
mod step_sweep;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::Ordering;
use tierstream_tiers::{Blocks, Direction, Estimate, Extent, Profile};

pub use self::ageing::eligible;
pub use self::mimic::{DirectionPair, Effort, MOST_POINTS, Mimic, Ruler, TimedCommand};
use self::smtf::Smtf;
use self::step_sweep::StepSweep;
use crate::time::Time;

/// A device whose access takes less has no arm.
const SHORTEST_SEEK: Duration = Duration::from_millis(1);

/// Whether the order of its commands matters to a device. To flash and to a flat model, every place is as near
/// as any other.
pub fn has_seek_cost(profile: &Profile) -> bool {
    profile.access(Direction::Read, Estimate::Typical) >= SHORTEST_SEEK
        && (!profile.is_modelled() || profile.mechanics().is_some())
}

/// A request that could be sent next.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// Whether it reads or writes.
    pub direction: Direction,
    /// Where it lies.
    pub extent: Extent,
    /// When it began to wait.
    pub since: Time,
}

/// Where a command leaves the head, and what it was doing.
#[derive(Clone, Copy, Debug)]
struct Head {
    direction: Direction,
    at: Blocks,
}

/// One disk's ordering, and what it has to remember.
#[derive(Clone, Debug)]
pub struct Sequencer {
    policy: Policy,
    profile: Profile,
    /// After the last command that was sent, which may not have been served yet.
    head: Head,
}

#[derive(Clone, Debug)]
enum Policy {
    Fcfs,
    CLook,
    Sstf,
    StepSweep(StepSweep),
    Greedy,
    Smtf(Smtf),
}

impl Sequencer {
    /// With `learn`, SMTF adds to its table from the commands that are served. Greedy needs the profile's
    /// mechanics, and without them SSTF stands in: [`ordering`](Self::ordering) tells.
    pub fn new(ordering: Ordering, learn: bool, profile: &Profile) -> Self {
        let policy = match ordering {
            Ordering::Fcfs => Policy::Fcfs,
            Ordering::CLook => Policy::CLook,
            Ordering::Greedy if profile.mechanics().is_some() => Policy::Greedy,
            Ordering::Sstf | Ordering::Greedy => Policy::Sstf,
            Ordering::StepSweep => Policy::StepSweep(StepSweep::new(profile.len())),
            Ordering::Smtf => Policy::Smtf(Smtf::new(profile, learn)),
        };
        let head = Head { direction: Direction::Read, at: Blocks::ZERO };
        Self { policy, profile: profile.clone(), head }
    }

    /// The ordering that is in force.
    pub fn ordering(&self) -> Ordering {
        match self.policy {
            Policy::Fcfs => Ordering::Fcfs,
            Policy::CLook => Ordering::CLook,
            Policy::Sstf => Ordering::Sstf,
            Policy::StepSweep(_) => Ordering::StepSweep,
            Policy::Greedy => Ordering::Greedy,
            Policy::Smtf(_) => Ordering::Smtf,
        }
    }

    /// Which of `waiting` should follow the last command that was sent. They are given with the oldest or
    /// the most urgent first, which is the one that FCFS takes and that wins a tie.
    pub fn choose<K>(
        &self,
        mut waiting: impl Iterator<Item = (K, Candidate)> + Clone,
    ) -> Option<K> {
        let head = self.head;
        match &self.policy {
            Policy::Fcfs => waiting.next().map(|(key, _)| key),
            Policy::CLook => least(waiting, |it| c_look::rank(head, it)),
            Policy::Sstf => least(waiting, |it| sstf::rank(head, it)),
            Policy::StepSweep(sweep) => least(waiting, |it| sweep.rank(head, it)),
            Policy::Greedy => {
                let mechanics = self.profile.mechanics()?;
                least(waiting, |it| greedy::rank(mechanics, head, it))
            }
            Policy::Smtf(smtf) => smtf.choose(&self.profile, head, waiting),
        }
    }

    /// Notes a command that has been queued. Every one must be noted, in order, whoever chose it.
    pub fn sent(&mut self, direction: Direction, extent: Extent, now: Time) {
        self.head = Head { direction, at: extent.end() };
        if let Policy::StepSweep(sweep) = &mut self.policy {
            sweep.sent(extent.start, now);
        }
    }

    /// Notes a command that has just completed, having had the device to itself for `took`. Any may be left
    /// out, since only one that began as the last one noted ended is learned from.
    pub fn served(&mut self, direction: Direction, extent: Extent, took: Duration, now: Time) {
        if let Policy::Smtf(smtf) = &mut self.policy {
            smtf.served(&self.profile, direction, extent, took, now);
        }
    }

    /// SMTF's table. It learns nothing while it is shared.
    pub fn mimic(&self) -> Option<Arc<Mimic>> {
        match &self.policy {
            Policy::Smtf(smtf) => Some(Arc::clone(&smtf.mimic)),
            _ => None,
        }
    }

    /// Gives SMTF a table that was probed or saved. The other orderings have no use for one.
    pub fn restore_mimic(&mut self, mimic: Arc<Mimic>) {
        if let Policy::Smtf(smtf) = &mut self.policy {
            smtf.mimic = mimic;
        }
    }
}

/// The first of the eligible candidates with the lowest rank.
fn least<K, R: Ord>(
    waiting: impl Iterator<Item = (K, Candidate)> + Clone,
    rank: impl Fn(&Candidate) -> R,
) -> Option<K> {
    eligible(waiting).min_by_key(|(_, candidate)| rank(candidate)).map(|(key, _)| key)
}
