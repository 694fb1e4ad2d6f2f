//! Which blocks of a pool are free.
//!
//! A bitmap sits under a binary tree that knows the longest free run below each node. Finding
//! the lowest run that fits is one walk down the tree, however fragmented the pool is, and the
//! map itself never allocates after it is made.

use std::ops::Range;

const WORD_BLOCKS: usize = u64::BITS as usize;

/// The free runs of a span of blocks.
#[derive(Clone, Copy, Default)]
struct Summary {
    at_start: usize,
    at_end: usize,
    longest: usize,
}

impl Summary {
    fn of_word(word: u64) -> Self {
        let mut longest = 0;
        let mut rest = word;
        while rest != 0 {
            rest >>= rest.trailing_zeros();
            let run = rest.trailing_ones();
            longest = longest.max(run);
            rest = rest.unbounded_shr(run);
        }
        Self {
            at_start: word.trailing_ones() as usize,
            at_end: word.leading_ones() as usize,
            longest: longest as usize,
        }
    }

    /// Joins two neighbouring spans of `half` blocks each.
    fn join(low: Self, high: Self, half: usize) -> Self {
        let extend = |edge: usize, beyond: usize| if edge == half { edge + beyond } else { edge };
        Self {
            at_start: extend(low.at_start, high.at_start),
            at_end: extend(high.at_end, low.at_end),
            longest: (low.at_end + high.at_start).max(low.longest.max(high.longest)),
        }
    }
}

pub(super) struct FreeMap {
    /// A set bit is a free block. Padded with taken blocks to a power of two.
    words: Vec<u64>,
    /// The root is node 1, the children of `n` are `2n` and `2n + 1`, and word `w` is node
    /// `words.len() + w`.
    tree: Vec<Summary>,
    free: usize,
    opened: usize,
}

impl FreeMap {
    /// A map of `blocks`, of which none is free yet.
    pub(super) fn new(blocks: usize) -> Self {
        let words = blocks.div_ceil(WORD_BLOCKS).next_power_of_two();
        Self {
            words: vec![0; words],
            tree: vec![Summary::default(); 2 * words],
            free: 0,
            opened: 0,
        }
    }

    /// How many blocks, from the first on, are in use or free.
    pub(super) fn opened(&self) -> usize {
        self.opened
    }

    /// Frees the blocks from there up to `end`.
    pub(super) fn open_to(&mut self, end: usize) {
        if end > self.opened {
            self.give_back(self.opened..end);
            self.opened = end;
        }
    }

    pub(super) fn free(&self) -> usize {
        self.free
    }

    /// Takes the lowest run of `wanted` blocks or, if there is none, the longest run there is.
    pub(super) fn take_run(&mut self, wanted: usize) -> Range<usize> {
        let len = wanted.min(self.tree[1].longest);
        assert!(len > 0, "a block must be wanted, and one must be free");
        let start = self.lowest_fit(len);
        self.flip(start..start + len);
        self.free -= len;
        start..start + len
    }

    /// Frees a run that is taken and not empty.
    pub(super) fn give_back(&mut self, run: Range<usize>) {
        self.free += run.len();
        self.flip(run);
    }

    fn lowest_fit(&self, len: usize) -> usize {
        let (mut node, mut start) = (1, 0);
        let mut half = self.words.len() * WORD_BLOCKS / 2;
        while node < self.words.len() {
            let (low, high) = (self.tree[2 * node], self.tree[2 * node + 1]);
            if low.longest >= len {
                node *= 2;
            } else if low.at_end + high.at_start >= len {
                return start + half - low.at_end;
            } else {
                node = 2 * node + 1;
                start += half;
            }
            half /= 2;
        }
        let word = self.words[node - self.words.len()];
        let starts = (1..len).fold(word, |starts, shift| starts & (word >> shift));
        start + starts.trailing_zeros() as usize
    }

    fn flip(&mut self, run: Range<usize>) {
        let leaves = self.words.len();
        let (first, last) = (run.start / WORD_BLOCKS, (run.end - 1) / WORD_BLOCKS);
        for index in first..=last {
            let base = index * WORD_BLOCKS;
            let bits = run.start.max(base) - base..run.end.min(base + WORD_BLOCKS) - base;
            self.words[index] ^= (u64::MAX >> (WORD_BLOCKS - bits.len())) << bits.start;
            self.tree[leaves + index] = Summary::of_word(self.words[index]);
        }
        let (mut first, mut last, mut half) = (leaves + first, leaves + last, WORD_BLOCKS);
        while first > 1 {
            (first, last) = (first / 2, last / 2);
            for node in first..=last {
                self.tree[node] = Summary::join(self.tree[2 * node], self.tree[2 * node + 1], half);
            }
            half *= 2;
        }
    }
}
