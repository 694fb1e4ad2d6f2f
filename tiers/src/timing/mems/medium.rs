//! Where each sector lies on a MEMS store's sled, and how long the moves between sectors take.
//!
//! The active tips transfer a row of sectors side by side. The rows along Y are a track, and the
//! tracks of all sets of tips at one X are a cylinder. The pattern repeats every two tracks, so a
//! table of two tracks gives the time of a transfer of any length.

use tierstream_config::settings::model::{Layout, Mems};

use super::sled::{Heading, Metres, Pass, Sled, metres};
use crate::timing::Seconds;

/// The sled at the start or the end of a row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    x: Metres,
    y: Pass,
}

/// The way over one row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sweep {
    pub(super) from: Position,
    pub(super) to: Position,
}

impl Sweep {
    pub(super) fn reversed(self) -> Self {
        let turned = |Position { x, y }| {
            let heading = if y.heading == Heading::Up { Heading::Down } else { Heading::Up };
            Position { x, y: Pass { at: y.at, heading } }
        };
        Self { from: turned(self.to), to: turned(self.from) }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Medium {
    mems: Mems,
    x: Sled,
    y: Sled,
    cylinders: u64,
    rows_per_track: u64,
    /// The model's cylinders for each cylinder's worth of this device.
    stretch: f64,
    /// The time over one row and its servo burst.
    pub(super) row_time: Seconds,
    /// When a transfer from row 0 enters each row of the first two tracks, and the next.
    entries: Vec<Seconds>,
    /// What a step in X adds to the move off an even track, and off an odd one.
    cylinder_delays: [Seconds; 2],
}

impl Medium {
    /// The medium of a device of `len` sectors.
    pub(super) fn new(mems: &Mems, len: u64) -> Self {
        let (bit, bit_rate) = (metres(mems.bit_nanometres), mems.tip_bits_per_second as f64);
        let mut medium = Self {
            mems: mems.clone(),
            x: Sled::new(mems.x, mems.spring_factor, 0.0),
            y: Sled::new(mems.y, mems.spring_factor, bit * bit_rate),
            cylinders: mems.cylinders(),
            rows_per_track: mems.rows_per_track(),
            stretch: mems.sectors() as f64 / len as f64,
            row_time: (mems.tip_sector_bits + mems.servo_bits) as f64 / bit_rate,
            entries: vec![0.0],
            cylinder_delays: [0.0; 2],
        };
        let step = medium.x.travel(0.0, bit) + mems.settle.as_secs_f64();
        let mut time = 0.0;
        for row in 0..2 * medium.rows_per_track {
            let between = medium.y.seek(medium.sweep(row).to.y, medium.sweep(row + 1).from.y);
            time += medium.row_time + between;
            medium.entries.push(time);
            if (row + 1).is_multiple_of(medium.rows_per_track) {
                let track = (row / medium.rows_per_track) as usize;
                medium.cylinder_delays[track] = (step - between).max(0.0);
            }
        }
        medium
    }

    /// The sled at rest in the middle.
    pub(super) fn home() -> Position {
        Position { x: 0.0, y: Pass { at: 0.0, heading: Heading::Up } }
    }

    /// The way over `row` in a transfer that goes on to the next.
    pub(super) fn sweep(&self, row: u64) -> Sweep {
        let (mems, rows) = (&self.mems, self.rows_per_track);
        let bit = metres(mems.bit_nanometres);
        let cylinder = row as f64 * self.stretch / (rows * mems.tracks_per_cylinder) as f64;
        let cylinder = (cylinder as u64).min(self.cylinders - 1);
        let x = (cylinder as f64 - self.cylinders as f64 / 2.0) * bit;

        let backwards = mems.layout == Layout::Streaming && row / rows % 2 == 1;
        let slot = if backwards { rows - 1 - row % rows } else { row % rows };
        let edge = |slot: u64| {
            let pitch = (mems.tip_sector_bits + mems.servo_bits) as f64 * bit;
            let at = (slot as f64 - rows as f64 / 2.0) * pitch;
            Position { x, y: Pass { at, heading: Heading::Up } }
        };
        let upwards = Sweep { from: edge(slot), to: edge(slot + 1) };
        // Tips that work one way only must go back for each row of a backward track.
        if backwards && mems.bidirectional { upwards.reversed() } else { upwards }
    }

    /// When a transfer from row 0 enters `row`.
    pub(super) fn enters(&self, row: u64) -> Seconds {
        let (pair, tracks) = (2 * self.rows_per_track, self.mems.tracks_per_cylinder);
        let steps = row / (self.rows_per_track * tracks);
        let off_even = if tracks.is_multiple_of(2) { 0 } else { steps.div_ceil(2) };
        (row / pair) as f64 * self.entries[pair as usize]
            + self.entries[(row % pair) as usize]
            + off_even as f64 * self.cylinder_delays[0]
            + (steps - off_even) as f64 * self.cylinder_delays[1]
    }

    /// How much longer the way from `row` to the next is for a sled that leaves it at `from`.
    pub(super) fn detour(&self, from: Position, row: u64) -> Seconds {
        let next = self.sweep(row + 1).from.y;
        (self.y.seek(from.y, next) - self.y.seek(self.sweep(row).to.y, next)).max(0.0)
    }

    /// X and Y move at once. X must stop ringing, while Y never stops.
    pub(super) fn seek(&self, from: Position, to: Position) -> Seconds {
        let along = self.y.seek(from.y, to.y);
        if from.x == to.x {
            return along;
        }
        along.max(self.x.travel(from.x, to.x) + self.mems.settle.as_secs_f64())
    }
}
