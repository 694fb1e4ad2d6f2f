//! The description of a MEMS store as Carnegie Mellon's designs have it: a sled of magnetic
//! medium on springs, moved under a fixed array of tips.

use std::time::Duration;

use crate::Rate;
use crate::choice::named_enum;

/// A MEMS store. X picks a column of bits; moving along Y reads it.
#[derive(Clone, Debug, PartialEq)]
pub struct Mems {
    /// The motion between columns.
    pub x: Axis,
    /// The motion along a column.
    pub y: Axis,
    /// The pull of the springs at the end of travel, over that of the actuators. Below 1.
    pub spring_factor: f64,
    /// The wait for the sled to stop ringing after a move in X.
    pub settle: Duration,
    /// The side of one bit.
    pub bit_nanometres: u64,
    /// The bits that pass a tip each second during a transfer.
    pub tip_bits_per_second: u64,
    /// The coded bits of a sector that one tip holds.
    pub tip_sector_bits: u64,
    /// The bits before, between and after those of the sectors.
    pub servo_bits: u64,
    /// The sectors that the active tips transfer side by side.
    pub sectors_per_row: u64,
    /// The sets of tips that take turns to be active.
    pub tracks_per_cylinder: u64,
    /// Whether tips can transfer while the sled moves either way in Y.
    pub bidirectional: bool,
    /// The order of sectors along Y.
    pub layout: Layout,
    /// The controller's time before each command.
    pub overhead: Duration,
    /// The speed between the host and the device.
    pub bus: Rate,
    /// The idle time after which the sled stops.
    pub idle_after: Duration,
    /// The time to set a stopped sled going.
    pub restart: Duration,
}

impl Mems {
    /// The columns of bits under each tip.
    pub fn cylinders(&self) -> u64 {
        self.x.travel_nanometres / self.bit_nanometres
    }

    /// The rows of sectors along a column.
    pub fn rows_per_track(&self) -> u64 {
        let bits = self.y.travel_nanometres / self.bit_nanometres;
        bits.saturating_sub(self.servo_bits) / (self.tip_sector_bits + self.servo_bits)
    }

    /// The sectors that a host can address.
    pub fn sectors(&self) -> u64 {
        self.cylinders() * self.tracks_per_cylinder * self.rows_per_track() * self.sectors_per_row
    }
}

/// One direction in which the sled moves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    /// From one end to the other.
    pub travel_nanometres: u64,
    /// What the actuators alone give, in m/s².
    pub acceleration: f64,
}

named_enum! {
    /// The order of sectors along Y.
    #[derive(Default)]
    Layout {
        /// Every other track runs backwards, so that each starts where the last one ended.
        #[default]
        Streaming = "streaming",
        /// All tracks run the same way.
        Simple = "simple",
    }
}
