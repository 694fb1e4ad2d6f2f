//! The description of a hard disk: what a data sheet or an extraction tool states about it.

use std::time::Duration;

use crate::Rate;

/// A hard disk.
#[derive(Clone, Debug, PartialEq)]
pub struct Disk {
    /// The time of one turn of the platters.
    pub rotation: Duration,
    /// The tracks in a cylinder.
    pub surfaces: u64,
    /// From the edge inwards. Never empty.
    pub zones: Vec<Zone>,
    /// The sectors that a host can address.
    pub sectors: u64,
    /// Seek times by rising distance in cylinders, to be joined by straight lines. Never empty.
    pub seek: Vec<(u64, Duration)>,
    /// The time to change to another track of the same cylinder.
    pub head_switch: Duration,
    /// What a seek or a head switch takes in addition before a write.
    pub write_settle: Duration,
    /// Whether a command within one track may start at whichever of its sectors comes first.
    pub zero_latency: bool,
    /// The speed between the host and the cache.
    pub bus: Rate,
    /// The controller's time for each command.
    pub overheads: Overheads,
    /// The memory on the drive.
    pub cache: Cache,
}

/// Neighbouring cylinders whose tracks hold the same number of sectors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Zone {
    /// The outermost cylinder.
    pub first_cylinder: u64,
    /// How many cylinders.
    pub cylinders: u64,
    /// The sectors on a track, spares included.
    pub sectors_per_track: u64,
    /// How much later than the track before it a track starts, within a cylinder.
    pub track_skew: Duration,
    /// The same for the first track of a cylinder.
    pub cylinder_skew: Duration,
    /// The sectors left unused at the end of each group. At most half of it.
    pub spares: u64,
    /// The tracks in a group that shares spares.
    pub group_tracks: u64,
}

impl Zone {
    /// The sectors in a group that hold data.
    pub fn group_sectors(&self) -> u64 {
        self.group_tracks * self.sectors_per_track - self.spares
    }

    /// The sectors that hold data, on a disk with this many surfaces.
    pub fn sectors(&self, surfaces: u64) -> u64 {
        let tracks = self.cylinders * surfaces;
        let rest = tracks % self.group_tracks * self.sectors_per_track;
        tracks / self.group_tracks * self.group_sectors() + rest.min(self.group_sectors())
    }
}

/// The controller's time before a command, by what the cache can do for it, and after.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Overheads {
    /// Before a read whose first sector is in the cache.
    pub read_hit: AfterEach,
    /// Before any other read.
    pub read_miss: AfterEach,
    /// Before a write that completes once it is in the cache.
    pub write_hit: AfterEach,
    /// Before a write that completes once it is on the platter.
    pub write_miss: AfterEach,
    /// After the last sector of a read.
    pub read_completion: Duration,
    /// After the last sector of a write.
    pub write_completion: Duration,
}

/// A time that depends on the command before.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AfterEach {
    /// If that was a read.
    pub read: Duration,
    /// If that was a write.
    pub write: Duration,
}

/// A cache of equal segments, each of which holds one run of sectors. The default is no cache.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cache {
    /// How many segments.
    pub segments: usize,
    /// The sectors in one.
    pub segment_sectors: u64,
    /// The most sectors read past the end of a command. They fit in a segment.
    pub read_ahead: u64,
    /// The sectors read past the end of a command even if another is waiting.
    pub least_read_ahead: u64,
    /// Whether read-ahead stops short of pushing the command's own sectors out.
    pub keeps_requested: bool,
    /// Whether a read served wholly from the cache sets an idle head reading ahead again.
    pub read_ahead_on_hit: bool,
    /// Whether the sectors that pass while the head waits for its first are kept.
    pub read_behind: bool,
    /// The segments that may hold sectors not yet on the platter. With none, writes go through.
    pub write_segments: usize,
    /// Whether written sectors serve later reads.
    pub keeps_written: bool,
}
