//! How often each cell has been played of late, whether it is cached or not.
//!
//! All counts are halved from time to time, so an old favourite fades. That time is long: the titles at
//! the edge of a cache are played rarely, and telling them apart takes several plays of each.

use std::collections::BTreeMap;
use std::time::Duration;

use tierstream_tiers::Blocks;

use super::{Cell, Title};
use crate::time::Time;

/// How fast counts fade, and how many are kept. A full table takes about 8 MB.
struct PopularityTuning {
    /// Counts are halved when this many times the cache's size has been played.
    cachefuls_per_halving: u64,
    /// They are halved after this long in any case.
    longest_half_life: Duration,
    /// The most titles in the table.
    most_titles: usize,
    /// The most cells in the table, over all titles.
    most_counts: usize,
}

const TUNING: PopularityTuning = PopularityTuning {
    cachefuls_per_halving: 32,
    longest_half_life: Duration::from_secs(7 * 24 * 3600),
    most_titles: 1 << 15,
    most_counts: 1 << 22,
};

/// A count of plays.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Plays(pub u8);

impl Plays {
    /// Counting stops here, so that no title takes more than a few halvings to fade.
    pub const MOST: Self = Self(63);
}

/// The counts of all titles.
#[derive(Debug)]
pub struct Popularity {
    titles: BTreeMap<Title, Vec<Plays>>,
    /// How many cells have each count.
    histogram: [u64; Plays::MOST.0 as usize + 1],
    counts: usize,
    period: Blocks,
    played: Blocks,
    halved: Time,
}

impl Popularity {
    /// An empty table for a cache of this much `room`.
    pub fn new(room: Blocks) -> Self {
        let (period, played) = (room * TUNING.cachefuls_per_halving, Blocks::ZERO);
        Self {
            titles: BTreeMap::new(),
            histogram: [0; _],
            counts: 0,
            period,
            played,
            halved: Time::default(),
        }
    }

    /// The count of `cell`.
    pub fn of(&self, cell: Cell) -> Plays {
        let counts = self.titles.get(&cell.title);
        counts.and_then(|counts| counts.get(cell.index as usize).copied()).unwrap_or_default()
    }

    /// Counts one play of `len` blocks of `cell`, and returns its count.
    pub fn count_play(&mut self, cell: Cell, len: Blocks) -> Plays {
        self.played += len;
        self.raise(cell, Plays(self.of(cell).0 + 1))
    }

    /// Gives `cell` at least this count, and returns what it has.
    pub fn raise(&mut self, cell: Cell, plays: Plays) -> Plays {
        if self.is_fuller_than(1) {
            self.thin_out();
        }
        let (counts, index) = (self.titles.entry(cell.title).or_default(), cell.index as usize);
        if index >= counts.len() {
            self.histogram[0] += (index + 1 - counts.len()) as u64;
            self.counts += index + 1 - counts.len();
            counts.resize(index + 1, Plays(0));
        }
        self.histogram[usize::from(counts[index].0)] -= 1;
        counts[index] = counts[index].max(plays.min(Plays::MOST));
        self.histogram[usize::from(counts[index].0)] += 1;
        counts[index]
    }

    /// Halves all counts if that is due, and says whether it was.
    pub fn age(&mut self, now: Time) -> bool {
        if self.played < self.period && now.since(self.halved) < TUNING.longest_half_life {
            return false;
        }
        (self.played, self.halved) = (Blocks::ZERO, now);
        self.titles.values_mut().flatten().for_each(|plays| plays.0 /= 2);
        self.forget_up_to(Plays(0));
        true
    }

    /// Drops a title that will not be played again.
    pub fn forget(&mut self, title: Title) {
        for plays in self.titles.remove(&title).unwrap_or_default() {
            self.histogram[usize::from(plays.0)] -= 1;
            self.counts -= 1;
        }
    }

    /// How many cells, up to `most`, have been played again, and the part of all plays that they would
    /// have served. A cell's first play counts as a miss, so cells that were played again by chance add
    /// little.
    pub fn forecast(&self, most: u64) -> (u64, f64) {
        let (mut cells, mut hits, mut all) = (0, 0, 0);
        for (plays, &count) in self.histogram.iter().enumerate().rev() {
            let kept = if plays > 1 { count.min(most - cells) } else { 0 };
            cells += kept;
            hits += kept * plays.saturating_sub(1) as u64;
            all += count * plays as u64;
        }
        (cells, hits as f64 / all.max(1) as f64)
    }

    /// Drops the least played titles. A scan of many small objects thus displaces only itself.
    fn thin_out(&mut self) {
        let mut threshold = Plays(1);
        while self.is_fuller_than(2) {
            self.forget_up_to(threshold);
            threshold.0 += 1;
        }
    }

    fn is_fuller_than(&self, one_in: usize) -> bool {
        self.titles.len() > TUNING.most_titles / one_in || self.counts > TUNING.most_counts / one_in
    }

    fn forget_up_to(&mut self, threshold: Plays) {
        self.titles.retain(|_, counts| counts.iter().any(|&plays| plays > threshold));
        self.counts = self.titles.values().map(Vec::len).sum();
        self.histogram.fill(0);
        self.titles.values().flatten().for_each(|plays| self.histogram[usize::from(plays.0)] += 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_of(title: u64) -> Cell {
        Cell { title: Title(title), index: 0 }
    }

    #[test]
    fn counts_are_halved_by_traffic_and_by_time() {
        let (mut table, start) = (Popularity::new(Blocks(10)), Time::default());
        for _ in 0..32 {
            assert!(!table.age(start));
            table.count_play(first_of(1), Blocks(10));
        }
        assert!(table.age(start));
        assert_eq!(table.of(first_of(1)), Plays(16));
        assert!(table.age(start + TUNING.longest_half_life));
        assert_eq!(table.of(first_of(1)), Plays(8));
    }

    #[test]
    fn a_scan_of_many_titles_is_bounded_and_spares_the_popular() {
        let mut table = Popularity::new(Blocks(1 << 30));
        table.raise(first_of(0), Plays(2));
        for title in 1..3 * TUNING.most_titles as u64 {
            table.count_play(first_of(title), Blocks::ONE);
        }
        assert!(table.titles.len() <= TUNING.most_titles + 1);
        assert_eq!(table.of(first_of(0)), Plays(2));
    }
}
