//! How deep into a disk's slower zones an object of some rate belongs.
//!
//! The faster a stream, the more of its disk time is transfer, and the more a fast zone saves. So objects
//! should lie in the order of their rates. Which will come is not known, so the pool is expected to go on
//! filling as it has: if faster objects are a third of it, they are left the fastest third of each disk.

use std::collections::BTreeMap;

use tierstream_config::Rate;
use tierstream_tiers::Blocks;

/// Rates are told apart in this many steps to a doubling. Only those that are a doubling apart are
/// kept apart on the disks, since that lengthens the seeks on a disk that is not full.
const GRADES_PER_DOUBLING: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Grade(u32);

impl Grade {
    fn of(rate: Rate) -> Self {
        Self(((rate.bytes_per_second() as f64).log2() * f64::from(GRADES_PER_DOUBLING)) as u32)
    }

    fn doubled(self) -> Self {
        Self(self.0 + GRADES_PER_DOUBLING)
    }
}

/// The part of a disk, from its fastest zone on, that an object leaves to faster ones.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Depth(pub(super) f64);

/// How much a pool holds of each rate.
#[derive(Clone, Debug, Default)]
pub struct Mix {
    /// No entry is zero.
    rated: BTreeMap<Grade, Blocks>,
    unrated: Blocks,
}

impl Mix {
    /// Counts an object of `len`.
    pub fn record(&mut self, rate: Option<Rate>, len: Blocks) {
        match rate {
            _ if len == Blocks::ZERO => {}
            Some(rate) => *self.rated.entry(Grade::of(rate)).or_default() += len,
            None => self.unrated += len,
        }
    }

    /// Where a new object of `rate` belongs. `None` while the pool has no rates to keep apart.
    ///
    /// An object without a rate may be played at any, so it goes with the fastest.
    pub fn depth(&self, rate: Option<Rate>) -> Option<Depth> {
        let own = rate.map(Grade::of);
        let grades = || self.rated.keys().copied().chain(own);
        if grades().max()? < grades().min()?.doubled() {
            return None;
        }
        let faster = own.into_iter().flat_map(|own| self.rated.range(own.doubled()..));
        let faster: Blocks = faster.map(|(_, &held)| held).sum();
        if faster == Blocks::ZERO {
            return Some(Depth::default());
        }
        let all = self.unrated + self.rated.values().copied().sum();
        Some(Depth((faster + self.unrated).0 as f64 / all.0 as f64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rate(kilobytes: u64) -> Option<Rate> {
        Rate::from_bytes_per_second(kilobytes * 1000)
    }

    fn mix(objects: &[(u64, u64)]) -> Mix {
        let mut mix = Mix::default();
        objects.iter().for_each(|&(kilobytes, len)| mix.record(rate(kilobytes), Blocks(len)));
        mix
    }

    #[test]
    fn rates_that_are_alike_or_unknown_are_not_kept_apart() {
        let pool = mix(&[(0, 500), (1000, 100), (1500, 100)]);
        assert_eq!([0, 1000, 1500].map(|it| pool.depth(rate(it))), [None; 3]);
        assert_eq!(Mix::default().depth(rate(1)), None);
    }

    #[test]
    fn an_object_leaves_room_for_the_share_of_the_faster_and_the_unknown() {
        let pool = mix(&[(0, 100), (4000, 100), (2000, 200), (30, 400)]);
        let depths = [0, 4000, 2000, 30].map(|it| pool.depth(rate(it)).unwrap().0);
        assert_eq!(depths, [0.0, 0.0, 0.25, 0.5]);
    }
}
