//! The hottest blocks, in DRAM that no stream is using.
//!
//! They are in no budget. Whoever has a right to memory takes it, and the coldest of them go. They are kept
//! as clients are given them, so a reader without a reservation needs no copy.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use tierstream_policies::cache::Cell;
use tierstream_policies::cache::popularity::{Plays, Popularity};
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::tuning::HOT_BLOCKS;
use crate::{HotSlice, ObjectId, Payload};

/// An object, and the first block of a run of it.
type Key = (ObjectId, Blocks);

#[derive(Debug)]
pub(crate) struct HotBlocks<P> {
    is_on: bool,
    /// No two overlap. Each has the count by which it stands in `order`.
    runs: BTreeMap<Key, (Plays, Arc<P>)>,
    order: BTreeSet<(Plays, Key)>,
    len: Blocks,
    popularity: Popularity,
    served: Blocks,
}

impl<P: Payload> HotBlocks<P> {
    pub(super) fn new(is_on: bool, room: Blocks) -> Self {
        let (runs, order, popularity) = (BTreeMap::new(), BTreeSet::new(), Popularity::new(room));
        Self { is_on, runs, order, len: Blocks::ZERO, popularity, served: Blocks::ZERO }
    }

    pub(super) fn is_on(&self) -> bool {
        self.is_on
    }

    pub(crate) fn len(&self) -> Blocks {
        self.len
    }

    /// What clients have had from here since the start.
    pub(crate) fn served(&self) -> Blocks {
        self.served
    }

    pub(crate) fn blocks_of(&self, object: ObjectId) -> Blocks {
        self.keys_from((object, Blocks::ZERO)).map(|key| self.runs[&key].1.len()).sum()
    }

    pub(super) fn has(&self, key: Key) -> bool {
        self.run_with(key).is_some()
    }

    /// All that there is from a block on of the run that has it.
    pub(super) fn find(&self, key: Key) -> Option<HotSlice<P>> {
        self.run_with(key).map(|(run, blocks)| HotSlice { run: run.clone(), blocks })
    }

    /// How many of the `len` blocks from `key` on should be kept. It is none unless they are hot and new.
    pub(super) fn wanted(&self, key @ (_, first): Key, len: Blocks) -> Option<Blocks> {
        let is_wanted = self.plays(key) >= HOT_BLOCKS.least_plays && !self.has(key);
        is_wanted.then(|| self.keys_from(key).next().map_or(len, |(_, next)| len.min(next - first)))
    }

    pub(super) fn plays(&self, (object, block): Key) -> Plays {
        self.popularity.of(Cell::holding(object.into(), block, HOT_BLOCKS.stretch))
    }

    /// Counts a read of `len` in each of these `stretches`.
    pub(super) fn count(
        &mut self,
        object: ObjectId,
        stretches: Range<u64>,
        len: Blocks,
        now: Time,
    ) {
        if self.popularity.age(now) {
            for key in self.runs.keys().copied().collect::<Vec<_>>() {
                self.rank(key);
            }
        }
        for index in stretches {
            let stretch = Cell { title: object.into(), index };
            self.popularity.count_play(stretch, len.min(HOT_BLOCKS.stretch));
        }
    }

    /// Notes that a client has had `len` of the run at `key`.
    pub(super) fn note_hit(&mut self, key: Key, len: Blocks) {
        self.served += len;
        self.rank(key);
    }

    pub(super) fn insert(&mut self, key: Key, run: P) {
        let plays = self.plays(key);
        self.len += run.len();
        self.order.insert((plays, key));
        self.runs.insert(key, (plays, Arc::new(run)));
    }

    /// Drops the coldest runs with fewer plays than `bar` until at most `room` is left, and says whether it is.
    pub(super) fn shrink(&mut self, room: Blocks, bar: Option<Plays>) -> bool {
        while self.len > room || self.runs.len() >= HOT_BLOCKS.most_runs {
            match self.order.first() {
                Some(&(plays, key)) if bar.is_none_or(|bar| plays < bar) => self.remove(key),
                _ => return false,
            }
        }
        true
    }

    pub(super) fn forget(&mut self, object: ObjectId) {
        self.popularity.forget(object.into());
        for key in self.keys_from((object, Blocks::ZERO)).collect::<Vec<_>>() {
            self.remove(key);
        }
    }

    fn run_with(&self, key @ (object, block): Key) -> Option<(&Arc<P>, Range<Blocks>)> {
        let (&(owner, first), (_, run)) = self.runs.range(..=key).next_back()?;
        (owner == object && block < first + run.len()).then(|| (run, block - first..run.len()))
    }

    /// The runs of one object from a block on.
    fn keys_from(&self, key @ (object, _): Key) -> impl Iterator<Item = Key> + '_ {
        self.runs.range(key..=(object, Blocks(u64::MAX))).map(|(&key, _)| key)
    }

    fn remove(&mut self, key: Key) {
        if let Some((plays, run)) = self.runs.remove(&key) {
            self.order.remove(&(plays, key));
            self.len -= run.len();
        }
    }

    /// Gives a run the place among the others that its plays now call for.
    fn rank(&mut self, key: Key) {
        let plays = self.plays(key);
        if let Some((ranked_by, _)) = self.runs.get_mut(&key)
            && plays != *ranked_by
        {
            self.order.remove(&(std::mem::replace(ranked_by, plays), key));
            self.order.insert((plays, key));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    #[test]
    fn blocks_are_kept_from_their_second_read_and_the_coldest_go_first() {
        let mut hot = HotBlocks::<Blocks>::new(true, Blocks(10_000));
        let [cool, warm] = [1, 2].map(|object| (ObjectId(object), Blocks::ZERO));
        for (key, reads) in [(cool, 2), (warm, 5)] {
            for read in 0..reads {
                assert_eq!(hot.wanted(key, Blocks(64)).is_some(), read >= 2);
                hot.count(key.0, 0..1, Blocks(64), at(0.0));
            }
            hot.insert(key, Blocks(64));
        }
        assert_eq!(
            hot.find((warm.0, Blocks(60))).map(|it| it.blocks),
            Some(Blocks(60)..Blocks(64))
        );
        assert!(!hot.shrink(Blocks::ZERO, Some(hot.plays(warm))));
        assert_eq!((hot.has(cool), hot.has(warm), hot.len()), (false, true, Blocks(64)));
    }
}
