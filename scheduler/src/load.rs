//! The sum of the promises on a device.

use std::time::Duration;

use tierstream_policies::array::overlap::Overlap;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::time::Pace;

use super::promise::Stake;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    pub(super) demand: Demand,
    pub(super) overlap: Overlap,
    /// In whole blocks an hour, so that the sum is exact.
    pub(super) bandwidth: u64,
    pub(super) streams: usize,
    /// The streams that are on it just now.
    pub(super) residents: usize,
    /// On a fast device: the streams whose titles are striped over it and others.
    pub(super) roaming: usize,
}

impl Load {
    pub(super) fn add(&mut self, stake: Stake, pace: Pace) {
        self.demand += stake.demand;
        self.overlap += stake.overlap;
        self.bandwidth += Self::hourly(pace);
        self.streams += 1;
        self.residents += usize::from(stake.is_fixed);
        self.roaming += usize::from(stake.roams);
    }

    pub(super) fn remove(&mut self, stake: Stake, pace: Pace) {
        self.demand -= stake.demand;
        self.overlap -= stake.overlap;
        self.bandwidth -= Self::hourly(pace);
        self.streams -= 1;
        self.residents -= usize::from(stake.is_fixed);
        self.roaming -= usize::from(stake.roams);
    }

    fn hourly(pace: Pace) -> u64 {
        pace.blocks_in(Duration::from_secs(3600)).0
    }
}
