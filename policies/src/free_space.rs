//! The unused blocks of one device, handed out best fit first.
//!
//! Best fit sends small objects to small holes and leaves the long runs for long objects. On an empty
//! disk it fills from the start, which is the fastest zone.

use std::collections::{BTreeMap, BTreeSet};

use tierstream_tiers::{Blocks, Extent};

/// A set of blocks, kept as runs that never touch.
#[derive(Clone, Debug, Default)]
pub struct FreeSpace {
    len_by_start: BTreeMap<Blocks, Blocks>,
    by_len: BTreeSet<(Blocks, Blocks)>,
    total: Blocks,
}

impl FreeSpace {
    /// Space of which all of `extent` is free.
    pub fn new(extent: Extent) -> Self {
        let mut space = Self::default();
        space.insert(extent.start, extent.end());
        space
    }

    /// How many blocks are free.
    pub fn total(&self) -> Blocks {
        self.total
    }

    /// The length of the longest free run.
    pub fn longest(&self) -> Blocks {
        self.by_len.last().map_or(Blocks::ZERO, |&(len, _)| len)
    }

    /// The free runs, in order of position.
    pub fn runs(&self) -> impl Iterator<Item = Extent> + '_ {
        self.len_by_start.iter().map(|(&start, &len)| Extent { start, len })
    }

    /// The shortest run of at least `len`.
    pub(crate) fn best_fit(&self, len: Blocks) -> Option<Extent> {
        self.by_len.range((len, Blocks::ZERO)..).next().map(|&(len, start)| Extent { start, len })
    }

    /// The first place `within` from which `len` blocks are free, with all that are free from there.
    pub(crate) fn first_fit(&self, len: Blocks, within: Extent) -> Option<Extent> {
        let first = self.run_from(within.start).map_or(within.start, |run| run.start);
        let mut runs = self.len_by_start.range(first..within.end()).map(|(&start, &len)| {
            let from = start.max(within.start);
            Extent { start: from, len: (start + len).saturating_sub(from) }
        });
        runs.find(|run| run.len >= len)
    }

    /// Takes `len` blocks in one run, or the longest run if none is that long.
    ///
    /// If the run that starts at `after` is long enough it is preferred, so that what grows stays in
    /// one piece.
    pub fn take(&mut self, len: Blocks, after: Option<Blocks>) -> Option<Extent> {
        let adjoining = after.and_then(|start| Some((*self.len_by_start.get(&start)?, start)));
        let (run_len, start) = adjoining
            .filter(|&(run_len, _)| run_len >= len)
            .or_else(|| self.by_len.range((len, Blocks::ZERO)..).next().copied())
            .or_else(|| self.by_len.last().copied())?;
        let taken = Extent { start, len: len.min(run_len) };
        self.remove(start, run_len);
        self.insert(taken.end(), start + run_len);
        Some(taken)
    }

    /// Takes exactly `extent`, and says whether all of it was free. If not, nothing is taken.
    #[must_use]
    pub fn take_exactly(&mut self, extent: Extent) -> bool {
        let Some(run) = self.run_from(extent.start).filter(|run| run.end() >= extent.end()) else {
            return false;
        };
        self.remove(run.start, run.len);
        self.insert(run.start, extent.start);
        self.insert(extent.end(), run.end());
        true
    }

    /// Makes `extent`, which was taken, free again.
    pub fn give_back(&mut self, extent: Extent) {
        let (start, mut end) = (extent.start, extent.end());
        if let Some(&len) = self.len_by_start.get(&end) {
            self.remove(end, len);
            end += len;
        }
        // A stage is given back a little at a time, so the run before it is lengthened where it stands.
        match self.len_by_start.range_mut(..start).next_back() {
            Some((&before, len)) if before + *len == start => {
                self.by_len.remove(&(*len, before));
                *len = end - before;
                self.by_len.insert((*len, before));
                self.total += end - start;
            }
            _ => self.insert(start, end),
        }
    }

    /// The last run that starts at or before `block`.
    fn run_from(&self, block: Blocks) -> Option<Extent> {
        self.len_by_start.range(..=block).next_back().map(|(&start, &len)| Extent { start, len })
    }

    fn insert(&mut self, start: Blocks, end: Blocks) {
        if start < end {
            self.len_by_start.insert(start, end - start);
            self.by_len.insert((end - start, start));
            self.total += end - start;
        }
    }

    fn remove(&mut self, start: Blocks, len: Blocks) {
        self.len_by_start.remove(&start);
        self.by_len.remove(&(len, start));
        self.total -= len;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn extent(start: u64, len: u64) -> Extent {
        Extent { start: Blocks(start), len: Blocks(len) }
    }

    #[test]
    fn the_smallest_hole_that_fits_is_used_unless_one_adjoins() {
        let mut space = FreeSpace::new(extent(0, 100));
        assert!(space.take_exactly(extent(50, 40)));
        assert!(!space.take_exactly(extent(45, 10)));
        assert_eq!(space.take(Blocks(4), None), Some(extent(90, 4)));
        assert_eq!(space.take(Blocks(4), Some(Blocks(0))), Some(extent(0, 4)));
        assert_eq!(space.take(Blocks(99), None), Some(extent(4, 46)));
    }

    #[test]
    fn no_block_is_handed_out_twice_or_lost() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut space = FreeSpace::new(extent(0, 500));
        let (mut used, mut taken) = ([false; 500], Vec::<Extent>::new());
        for _ in 0..5000 {
            let (changed, in_use) = if random.bool() || taken.is_empty() {
                let after = taken.last().map(|last| last.end());
                let Some(got) = space.take(Blocks(random.u64(1..40)), after) else { continue };
                taken.push(got);
                (got, true)
            } else {
                let freed = taken.swap_remove(random.usize(..taken.len()));
                space.give_back(freed);
                (freed, false)
            };
            for block in &mut used[changed.start.0 as usize..changed.end().0 as usize] {
                assert_ne!(std::mem::replace(block, in_use), in_use);
            }
            assert_eq!(space.total().0 as usize, used.iter().filter(|&&used| !used).count());
        }
        taken.into_iter().for_each(|extent| space.give_back(extent));
        assert_eq!(space.runs().collect::<Vec<_>>(), [extent(0, 500)]);
    }
}
