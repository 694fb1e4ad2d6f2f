//! Predicting how long the head takes to reach a block, and when the block comes round.

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::model::TrackZone;

use super::Tracks;
use crate::timing::{Seconds, duration, seek_time};
use crate::{Blocks, Direction, Sectors};

/// The positioning times of one disk.
///
/// Each starts from a command that went to the platters and ended just before the block `from`.
/// One that the drive's cache answered tells nothing of where the head is.
#[derive(Clone, Debug, PartialEq)]
pub struct Mechanics {
    pub(crate) tracks: Tracks,
    /// One for each zone of `tracks`.
    pub(crate) zone_angles: Arc<[ZoneAngles]>,
    pub(crate) rotation: Duration,
    pub(crate) arm: Arc<Arm>,
    /// From when a read's last sector leaves the head until the host hears of it. Timing alone
    /// cannot tell this from a seek, so for a measured disk it is part of the seeks.
    pub(crate) lag: Duration,
    pub(crate) margin: Duration,
}

/// How a zone lies on the platters. Times count modulo the rotation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ZoneAngles {
    /// When the cylinder of its first track begins to pass.
    pub(crate) starts: Seconds,
    /// From the start of one track to the start of the next, and likewise for cylinders.
    pub(crate) track_time: Seconds,
    pub(crate) cylinder_time: Seconds,
    /// Its share of the arm's way, in the unit of the seek curve.
    pub(crate) first_step: u64,
    pub(crate) steps: u64,
    pub(crate) steps_per_cylinder: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Arm {
    /// Times by rising distance in steps, to be joined by straight lines. Never empty.
    pub(crate) seek: Vec<(u64, Duration)>,
    pub(crate) head_switch: Duration,
    /// The controller's time before the arm sets out.
    pub(crate) read_overhead: Duration,
    pub(crate) write_overhead: Duration,
    /// What any move takes in addition before a write.
    pub(crate) write_settle: Duration,
}

/// A sector's place in space and time.
struct Place {
    step: u64,
    surface: u64,
    enters: Seconds,
    leaves: Seconds,
}

impl ZoneAngles {
    /// When `sector` of `zone` has passed.
    pub(crate) fn leaves(&self, zone: &TrackZone, rotation: Seconds, sector: u64) -> Seconds {
        self.place(zone, rotation, sector).leaves
    }

    fn place(&self, zone: &TrackZone, rotation: Seconds, sector: u64) -> Place {
        let (surfaces, first) = zone.cylinders.map_or((1, 0), |it| (it.surfaces, it.first_surface));
        let (slot, size) = (zone.slot_of(sector), zone.sectors_per_track);
        let (track, sector_time) = (slot / size + first, rotation / size as f64);
        let enters = self.starts
            + (track / surfaces) as f64 * self.cylinder_time
            + (track % surfaces) as f64 * self.track_time
            + (slot % size) as f64 * sector_time;
        let inwards = slot as f64 * self.steps_per_cylinder / (size * surfaces) as f64;
        let step = self.first_step + (inwards as u64).min(self.steps.saturating_sub(1));
        Place { step, surface: track % surfaces, enters, leaves: enters + sector_time }
    }
}

impl Mechanics {
    /// However exact the prediction, the host that waits for the right moment wakes a little late.
    pub(crate) const LEAST_MARGIN: Duration = Duration::from_micros(200);

    /// The time of one turn of the platters.
    pub fn rotation(&self) -> Duration {
        self.rotation
    }

    /// From the submission of a command until the head is ready on the track of `to`.
    pub fn seek(&self, from: Blocks, to: Blocks, direction: Direction) -> Duration {
        let (from, to, arm) = (self.last_before(from), self.first_of(to), &*self.arm);
        let (overhead, settle) = match direction {
            Direction::Read => (arm.read_overhead, Duration::ZERO),
            Direction::Write => (arm.write_overhead, arm.write_settle),
        };
        if (from.step, from.surface) == (to.step, to.surface) {
            return overhead;
        }
        let switch = if from.surface == to.surface { Duration::ZERO } else { arm.head_switch };
        overhead + duration(seek_time(&arm.seek, from.step.abs_diff(to.step))).max(switch) + settle
    }

    /// From the completion of the command before until `to` next comes under the head, wherever
    /// the arm is. It is less than one rotation.
    pub fn passes_after(&self, from: Blocks, to: Blocks) -> Duration {
        let completes = self.last_before(from).leaves + self.lag.as_secs_f64();
        let wait = (self.first_of(to).enters - completes).rem_euclid(self.rotation.as_secs_f64());
        Some(duration(wait)).filter(|&wait| wait < self.rotation).unwrap_or_default()
    }

    /// How far the arm goes, in the unit of the seek curve, and whether another head takes over.
    pub fn travel(&self, from: Blocks, to: Blocks) -> (u64, bool) {
        let (from, to) = (self.last_before(from), self.first_of(to));
        (from.step.abs_diff(to.step), from.surface != to.surface)
    }

    /// A block between two others that is half way from one to the other for the arm.
    pub fn halfway(&self, from: Blocks, to: Blocks) -> Blocks {
        let (mut low, mut high) = (from.min(to), from.max(to));
        let middle = self.step_of(low).midpoint(self.step_of(high));
        while low < high {
            let between = Blocks(low.0.midpoint(high.0));
            if self.step_of(between) < middle {
                low = between + Blocks::ONE;
            } else {
                high = between;
            }
        }
        low
    }

    /// How much earlier than predicted to set out, so that an error does not cost a rotation.
    pub fn margin(&self) -> Duration {
        self.margin
    }

    /// How long `block` takes to pass the head, with any change of track within it.
    pub(crate) fn passing(&self, block: Blocks) -> Seconds {
        let time = self.last_before(block + Blocks::ONE).leaves - self.first_of(block).enters;
        time.rem_euclid(self.rotation.as_secs_f64())
    }

    pub(super) fn step_of(&self, block: Blocks) -> u64 {
        self.first_of(block).step
    }

    fn first_of(&self, block: Blocks) -> Place {
        self.place(block.into())
    }

    fn last_before(&self, block: Blocks) -> Place {
        self.place(Sectors(Sectors::from(block).0.saturating_sub(1)))
    }

    fn place(&self, at: Sectors) -> Place {
        let (index, zone) = self.tracks.zone_of(at);
        self.zone_angles[index].place(zone, self.rotation.as_secs_f64(), at.0)
    }
}
