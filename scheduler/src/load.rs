//! What reservations ask of a device.

use std::ops::{AddAssign, SubAssign};
use std::time::Duration;

use tierstream_policies::array::overlap::Overlap;
use tierstream_policies::cost_model::Demand;
use tierstream_tiers::Blocks;

/// What one reservation, or the sum of several, asks of one device. Every part is a whole number, so a sum
/// returns exactly to zero when its streams have left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Load {
    pub(crate) demand: Demand,
    pub(crate) overlap: Overlap,
    pub(crate) blocks_per_hour: u64,
    /// The streams that may come to the device.
    pub(crate) streams: usize,
    /// The streams that are on it just now.
    pub(crate) residents: usize,
    /// On a fast device: the streams whose titles are striped over it and others.
    pub(crate) roaming: usize,
}

impl Load {
    /// The load of `factor` times as many such streams, none of which is on the device yet.
    pub fn times(self, factor: f64) -> Self {
        let count = |streams: usize| (streams as f64 * factor).ceil() as usize;
        Self {
            demand: self.demand.times(factor),
            overlap: self.overlap.times(factor),
            blocks_per_hour: (self.blocks_per_hour as f64 * factor) as u64,
            streams: count(self.streams),
            residents: 0,
            roaming: count(self.roaming),
        }
    }

    /// How long its streams take to play `blocks` between them.
    pub(crate) fn time_to_play(self, blocks: Blocks) -> Duration {
        Duration::from_secs_f64(3600.0 * blocks.0 as f64 / self.blocks_per_hour.max(1) as f64)
    }

    /// The fraction of the device's time that goes on moving data.
    pub fn transfer(self) -> f64 {
        self.demand.transfer()
    }
}

impl AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        self.demand += other.demand;
        self.overlap += other.overlap;
        self.blocks_per_hour += other.blocks_per_hour;
        self.streams += other.streams;
        self.residents += other.residents;
        self.roaming += other.roaming;
    }
}

impl SubAssign for Load {
    fn sub_assign(&mut self, other: Self) {
        self.demand -= other.demand;
        self.overlap -= other.overlap;
        self.blocks_per_hour -= other.blocks_per_hour;
        self.streams -= other.streams;
        self.residents -= other.residents;
        self.roaming -= other.roaming;
    }
}
