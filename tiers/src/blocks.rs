//! Places and lengths on a device, counted in blocks.
//!
//! Direct IO needs aligned offsets, lengths and addresses. Counting in whole blocks everywhere
//! makes an unaligned IO impossible to express.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

use serde::{Deserialize, Serialize};
use tierstream_config::Size;

/// The bytes in a block: a multiple of both common sector sizes.
pub const BLOCK_BYTES: usize = 4096;

/// A number of blocks, or a place that many blocks from the start.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Blocks(pub u64);

impl Blocks {
    /// No blocks.
    pub const ZERO: Self = Self(0);
    /// One block.
    pub const ONE: Self = Self(1);

    /// The whole blocks that fit in `size`.
    pub fn within(size: Size) -> Self {
        Self(size.bytes() / BLOCK_BYTES as u64)
    }

    /// The fewest blocks that hold `size`.
    pub fn covering(size: Size) -> Self {
        Self(size.bytes().div_ceil(BLOCK_BYTES as u64))
    }

    /// The bytes in this many blocks, or `u64::MAX` if there are more.
    pub const fn bytes(self) -> u64 {
        self.0.saturating_mul(BLOCK_BYTES as u64)
    }

    /// [`bytes`](Self::bytes) as a [`Size`].
    pub fn size(self) -> Size {
        Size::from_bytes(self.bytes())
    }

    /// The difference, or zero if `other` is larger.
    pub const fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Add for Blocks {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

/// Panics below zero, in release builds too: a budget that wrapped round would look unlimited. For a
/// figure from outside, check it first or use [`Blocks::saturating_sub`].
impl Sub for Blocks {
    type Output = Self;
    #[inline]
    #[track_caller]
    fn sub(self, other: Self) -> Self {
        Self(self.0.checked_sub(other.0).expect("a count of blocks has gone below zero"))
    }
}

impl AddAssign for Blocks {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl SubAssign for Blocks {
    #[inline]
    #[track_caller]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Mul<u64> for Blocks {
    type Output = Self;
    fn mul(self, factor: u64) -> Self {
        Self(self.0 * factor)
    }
}

impl Div<u64> for Blocks {
    type Output = Self;
    fn div(self, divisor: u64) -> Self {
        Self(self.0 / divisor)
    }
}

impl Sum for Blocks {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::ZERO, Add::add)
    }
}

/// Consecutive blocks on one device. Extents sort by their start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Extent {
    /// The first block.
    pub start: Blocks,
    /// How many blocks.
    pub len: Blocks,
}

impl Extent {
    /// The block after the last. It saturates, so a damaged extent fails a bounds check instead
    /// of wrapping round and passing it.
    pub const fn end(self) -> Blocks {
        Blocks(self.start.0.saturating_add(self.len.0))
    }
}

/// Which way bytes move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// From the device to DRAM.
    Read,
    /// From DRAM to the device.
    Write,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_round_to_blocks_both_ways() {
        for (bytes, within, covering) in [(0, 0, 0), (1, 0, 1), (4096, 1, 1), (8193, 2, 3)] {
            let size = Size::from_bytes(bytes);
            assert_eq!(Blocks::within(size), Blocks(within));
            assert_eq!(Blocks::covering(size), Blocks(covering));
        }
    }

    #[test]
    #[should_panic(expected = "below zero")]
    fn subtraction_panics_without_the_compilers_overflow_checks() {
        let _ = Blocks(1) - Blocks(2);
    }

    #[test]
    #[should_panic(expected = "below zero")]
    fn subtraction_in_place_panics_without_the_compilers_overflow_checks() {
        let mut budget = Blocks::ZERO;
        budget -= Blocks::ONE;
    }

    #[test]
    fn absurd_values_saturate() {
        let start = Blocks(u64::MAX - 1);
        assert_eq!(start.bytes(), u64::MAX);
        assert_eq!(Extent { start, len: start }.end(), Blocks(u64::MAX));
    }
}
