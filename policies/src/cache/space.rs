//! The blocks of a fast device, any of which may belong to the cache and to several stages at once.

use std::collections::BTreeMap;

use tierstream_tiers::{Blocks, Extent};

use crate::free_space::FreeSpace;

/// A block comes free when the last of its owners has given it back.
#[derive(Debug, Default)]
pub(super) struct SharedSpace {
    pub(super) free: FreeSpace,
    /// The owners beyond the first of the blocks from each key to the next. There are none before the
    /// first key, and neighbours differ.
    further_owners: BTreeMap<Blocks, u32>,
}

impl SharedSpace {
    pub(super) fn new(extent: Extent) -> Self {
        Self { free: FreeSpace::new(extent), ..Self::default() }
    }

    /// Gives blocks that are in use one more owner.
    pub(super) fn share(&mut self, extent: Extent) {
        self.update(extent, |_, owners| *owners += 1);
    }

    pub(super) fn give_back(&mut self, extent: Extent) {
        if self.further_owners.is_empty() {
            return self.free.give_back(extent);
        }
        let mut free = std::mem::take(&mut self.free);
        self.update(extent, |run, owners| match owners.checked_sub(1) {
            Some(fewer) => *owners = fewer,
            None => free.give_back(run),
        });
        self.free = free;
    }

    /// Has `change` look at each run of `extent` that has one number of owners.
    fn update(&mut self, extent: Extent, mut change: impl FnMut(Extent, &mut u32)) {
        for cut in [extent.end(), extent.start] {
            self.further_owners.insert(cut, self.owners_before(cut + Blocks::ONE));
        }
        let (mut end, mut cuts) = (extent.end(), vec![extent.end()]);
        for (&start, owners) in self.further_owners.range_mut(extent.start..end).rev() {
            change(Extent { start, len: end - start }, owners);
            cuts.push(start);
            end = start;
        }
        for cut in cuts {
            if self.further_owners[&cut] == self.owners_before(cut) {
                self.further_owners.remove(&cut);
            }
        }
    }

    fn owners_before(&self, block: Blocks) -> u32 {
        self.further_owners.range(..block).next_back().map_or(0, |(_, &owners)| owners)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_is_free_exactly_when_it_has_no_owner() {
        const LEN: u64 = 64;
        let mut random = fastrand::Rng::with_seed(1);
        let mut space = SharedSpace::new(Extent { start: Blocks::ZERO, len: Blocks(LEN) });
        let mut owned: Vec<Extent> = Vec::new();
        for _ in 0..5000 {
            match (random.u8(..5), random.choice(0..owned.len())) {
                (0..=2, Some(index)) => space.give_back(owned.swap_remove(index)),
                (3, Some(index)) => {
                    let skip = Blocks(random.u64(..owned[index].len.0));
                    let len = Blocks(random.u64(1..=(owned[index].len - skip).0));
                    owned.push(Extent { start: owned[index].start + skip, len });
                    space.share(owned[owned.len() - 1]);
                }
                _ => owned.extend(space.free.take(Blocks(random.u64(1..20)), None)),
            }
            let has = |run: Extent, block| (run.start..run.end()).contains(&Blocks(block));
            for block in 0..LEN {
                let is_owned = owned.iter().any(|&run| has(run, block));
                assert_ne!(is_owned, space.free.runs().any(|run| has(run, block)));
            }
        }
        owned.into_iter().for_each(|extent| space.give_back(extent));
        assert!(space.further_owners.is_empty());
    }
}
