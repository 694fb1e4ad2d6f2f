//! The mean time in bands of distance, two to each doubling: the seek curve, and half a rotation.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::Distance;
use super::mean::Mean;

/// The times in a band spread over a whole rotation, so a few say little.
pub(super) const LEAST_SAMPLES: u8 = 8;

/// Each band goes by its distance nearest to zero.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Outline(pub(super) BTreeMap<Distance, Mean>);

impl Outline {
    pub(super) fn time(&self, distance: Distance) -> Option<f32> {
        self.0.get(&band_of(distance))?.of_at_least(LEAST_SAMPLES)
    }

    pub(super) fn add(&mut self, distance: Distance, took: Duration) {
        self.0.entry(band_of(distance)).or_default().add(took);
    }
}

pub(super) fn band_of(Distance(blocks): Distance) -> Distance {
    Distance(blocks - blocks % width_at(blocks))
}

/// The forward bands, as far as `reach`.
pub(super) fn bands(reach: i32) -> impl Iterator<Item = RangeInclusive<i32>> {
    let starts = std::iter::successors(Some(0_i32), |&start| start.checked_add(width_at(start)));
    starts
        .take_while(move |&start| start <= reach)
        .map(move |start| start..=reach.min(start + (width_at(start) - 1)))
}

fn width_at(blocks: i32) -> i32 {
    1 << (blocks.unsigned_abs().max(2).ilog2() - 1)
}
