//! What a device's cycle means for one stream: how much each turn moves, and how much room it needs.
//!
//! In a round by deadline, a stream asks for its turn when one cycle and a margin of data are left, and gets
//! it within one cycle. The turn may come at once, so its window has room for that data and for the turn too.
//!
//! In a [sweep](crate::sweep), each reader needs only what lasts until its stop. Their buffers fill and drain
//! out of phase, so those on the direct route share their DRAM, and each reserves its part of the mean.

use std::time::Duration;

use tierstream_tiers::{Blocks, Direction};

use crate::sweep::Fill;
use crate::time::Pace;

/// The cycle of one device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cycle {
    /// The time in which every stream gets one turn.
    pub length: Duration,
    /// Cover for commands that the device already holds, and for the operating system's delays.
    pub margin: Duration,
    /// On a fast device: how long a chunk from a disk may wait in transit for those before it.
    pub backlog: Duration,
    /// On a disk of an array: how late its turns may run, because streams have bunched on it or because
    /// it has to be read around. Every stream keeps this much more lead, and turns are planned without it.
    pub allowance: Duration,
    /// On a disk that sweeps: the part of a cycle that its direct readers hold.
    pub fill: Option<Fill>,
}

impl Cycle {
    /// The longest wait from asking for a turn to the end of that turn.
    pub fn horizon(self) -> Duration {
        self.length + self.margin
    }

    /// The playing time that a direct reader reserves in DRAM.
    pub fn reach(self) -> Duration {
        match self.fill {
            Some(fill) => fill.of_cycle(self.length) + self.margin,
            None => self.horizon() + self.length + self.allowance,
        }
    }

    fn leg_sizing(self, pace: Pace) -> LegSizing {
        let allowance = pace.blocks_in(self.allowance);
        let low_water = pace.blocks_in(self.horizon()) + allowance;
        let (turn, is_swept) = (pace.blocks_in(self.length), self.fill.is_some());
        LegSizing { turn, low_water, allowance, is_swept }
    }
}

/// One stream's part in one device's cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LegSizing {
    /// What one turn moves.
    pub turn: Blocks,
    /// The lead at which the stream asks for a turn.
    pub low_water: Blocks,
    /// The part of that lead which covers the cycle's allowance.
    pub allowance: Blocks,
    /// Whether its turns come in a sweep.
    pub is_swept: bool,
}

impl LegSizing {
    /// The room that the stream needs at the near end of this device.
    pub fn window(self) -> Blocks {
        self.low_water + self.turn
    }
}

/// All that is set aside for one stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sizing {
    /// Its part in its disk's cycle.
    pub disk: LegSizing,
    /// Its part in its fast device's cycle; zero on the direct route.
    pub fast: LegSizing,
    /// What it plays while a chunk crosses between disk and stage; zero on the direct route.
    pub staging: Blocks,
    /// Its window in DRAM, or its part of the pool.
    pub dram: Blocks,
    /// Whether it shares a pool of DRAM with the other direct readers of sweeps.
    pub is_pooled: bool,
    /// Its window on the fast device; zero on the direct route.
    pub stage: Blocks,
}

impl Sizing {
    /// The sizing of a stream on the direct route, or with a `fast` cycle on the buffered route.
    pub fn new(pace: Pace, direction: Direction, disk: Cycle, fast: Option<Cycle>) -> Self {
        let (reach, disk) = (disk.reach(), disk.leg_sizing(pace));
        let Some(cycle) = fast else {
            let is_pooled = disk.is_swept && direction == Direction::Read;
            // A lead and a turn are each rounded up to whole blocks.
            let dram = if is_pooled { pace.blocks_in(reach) + Blocks::ONE } else { disk.window() };
            return Self { disk, dram, is_pooled, ..Self::default() };
        };
        let fast = cycle.leg_sizing(pace);
        let staging = pace.blocks_in(cycle.horizon() + cycle.backlog);
        // The stage also covers what is in DRAM, and what is waiting to cross from the disk.
        let stage = disk.window() + fast.window() + staging;
        Self { disk, fast, staging, dram: fast.window(), is_pooled: false, stage }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cycle(length_ms: u64, margin_ms: u64) -> Cycle {
        let [length, margin] = [length_ms, margin_ms].map(Duration::from_millis);
        Cycle { length, margin, backlog: Duration::ZERO, allowance: Duration::ZERO, fill: None }
    }

    #[test]
    fn buffering_moves_the_long_cycle_out_of_dram() {
        let (pace, disk) = (Pace::new(256.0), cycle(8000, 125));
        let direct = Sizing::new(pace, Direction::Read, disk, None);
        assert_eq!((direct.dram, direct.stage), (Blocks(4128), Blocks::ZERO));

        let buffered = Sizing::new(pace, Direction::Read, disk, Some(cycle(125, 125)));
        assert_eq!((buffered.dram, buffered.stage), (Blocks(96), Blocks(4128 + 96 + 64)));
    }

    #[test]
    fn the_slowest_stream_still_moves_whole_blocks() {
        let sizing = Sizing::new(Pace::new(0.001), Direction::Read, cycle(50, 50), None);
        assert_eq!((sizing.disk.turn, sizing.dram), (Blocks(1), Blocks(2)));
    }
}
