//! What buffering costs. DRAM is bought by the byte, and a fast device whole, however little is used.

use std::ops::{Add, Sub};

use tierstream_config::Size;
use tierstream_config::settings::scenario::Prices;

const GB: f64 = 1e9;

/// An amount in the currency of the prices.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Money(pub f64);

impl Money {
    /// The price of `size` at `per_gb`.
    pub fn of(size: Size, per_gb: f64) -> Self {
        Self(size.bytes() as f64 * per_gb / GB)
    }

    /// The price of `dram` and of fast devices that come to `fast`, if `prices` has what that takes.
    pub fn of_buffering(prices: &Prices, dram: Size, fast: Size) -> Option<Self> {
        let fast_per_gb = if fast.bytes() == 0 { 0.0 } else { prices.fast_per_gb? };
        Some(Self::of(dram, prices.dram_per_gb?) + Self::of(fast, fast_per_gb))
    }

    /// What it buys at `per_gb`: nothing if it is a debt, and else without limit if that is free.
    pub fn buys(self, per_gb: f64) -> Size {
        let is_free = per_gb == 0.0 && self.0 >= 0.0;
        Size::from_bytes(if is_free { u64::MAX } else { (self.0 * GB / per_gb).round() as u64 })
    }
}

impl Add for Money {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Money {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}
