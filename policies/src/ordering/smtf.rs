//! Shortest mimicked time first (Popovici, Arpaci-Dusseau and Arpaci-Dusseau 2002).
//!
//! While it learns it is their Online-Set over SSTF: the nearest request goes next unless the table knows its
//! time. So an empty table does as well as SSTF, and the distances that matter most are learned first.

use std::sync::Arc;
use std::time::Duration;

use tierstream_tiers::{Blocks, Direction, Estimate, Extent, Profile};

use super::mimic::{DirectionPair, Distance, Mimic, Ruler};
use super::{Candidate, Head, eligible, least, sstf};
use crate::time::Time;

/// After a longer pause the platter has turned on, and a command's time says little of its distance.
const LONGEST_PAUSE: Duration = Duration::from_micros(250);

#[derive(Clone, Debug)]
pub(super) struct Smtf {
    pub(super) mimic: Arc<Mimic>,
    learns: bool,
    /// The last completion.
    last: Option<(Head, Time)>,
}

impl Smtf {
    pub(super) fn new(profile: &Profile, learns: bool) -> Self {
        Self {
            mimic: Arc::new(Mimic::new(profile.len(), Ruler::for_disk(profile))),
            learns,
            last: None,
        }
    }

    pub(super) fn choose<K>(
        &self,
        profile: &Profile,
        head: Head,
        waiting: impl Iterator<Item = (K, Candidate)> + Clone,
    ) -> Option<K> {
        let (nearest, candidate) =
            eligible(waiting.clone()).min_by_key(|(_, it)| sstf::rank(head, it))?;
        let (pair, distance) = self.step(profile, head, candidate.direction, candidate.extent);
        if (self.learns && self.mimic.would_learn(pair, distance))
            || self.mimic.time(pair, distance).is_none()
        {
            return Some(nearest);
        }
        least(waiting, |it| {
            let (pair, distance) = self.step(profile, head, it.direction, it.extent);
            (self.mimic.time(pair, distance).unwrap_or(Duration::MAX), sstf::rank(head, it))
        })
    }

    pub(super) fn served(
        &mut self,
        profile: &Profile,
        direction: Direction,
        extent: Extent,
        took: Duration,
        now: Time,
    ) {
        let last = self.last.replace((Head { direction, at: extent.end() }, now));
        let Some((head, ended)) = last.filter(|_| self.learns) else { return };
        if (now - took).since(ended) > LONGEST_PAUSE {
            return;
        }
        let (pair, distance) = self.step(profile, head, direction, extent);
        // To copy a table that is being saved would hold the disk up for longer than one more timing
        // would save.
        let Some(mimic) = Arc::get_mut(&mut self.mimic) else { return };
        let rate = profile.rate_at(direction, Estimate::Typical, extent.start);
        let rest = extent.len.saturating_sub(Blocks::ONE).bytes() as f64;
        let rest = Duration::from_nanos((rest * 1e9 / rate.bytes_per_second() as f64) as u64);
        mimic.learn(pair, distance, took.saturating_sub(rest));
    }

    fn step(
        &self,
        profile: &Profile,
        head: Head,
        now: Direction,
        to: Extent,
    ) -> (DirectionPair, Distance) {
        let distance = self.mimic.ruler().measure(profile, head.at, to.start);
        (DirectionPair { before: head.direction, now }, distance)
    }
}
