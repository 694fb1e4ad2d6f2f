//! The engine's state at one moment, as `/api/status` and `tierstream status --json` give it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
pub use tierstream_scheduler::Health;

use crate::activity::Refusal;
use crate::conditions::HealthCondition;

/// The engine's state at one moment. Totals count from when it was opened.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// All that needs an operator, the critical conditions first. It is empty when all is well.
    pub conditions: Vec<HealthCondition>,
    /// How many objects the pool holds. The libraries' files are not counted.
    pub objects: u64,
    /// What has gone so wrong that only a new start helps, such as a catalog that cannot be written.
    pub breakdown: Option<String>,
    /// What carries commands to the kernel: `io-uring` or `threads`.
    pub io_backend: String,
    /// The streams that are open.
    pub streams: StreamStatus,
    /// How many requests for a rate have been admitted.
    pub admitted: u64,
    /// How many have been refused.
    pub refused: u64,
    /// The same by the [name](crate::Resource::name) of what had run out.
    pub refused_for: BTreeMap<String, u64>,
    /// The last twenty of those, the latest first.
    pub recent_refusals: Vec<Refusal>,
    /// How often an admitted stream has been kept waiting for longer than its rate allows.
    pub underruns: u64,
    /// How often an admitted stream has taken longer than `admission.start_within` to start, or after a seek.
    #[serde(default)]
    pub late_starts: u64,
    /// How often a stream has lost its reservation because a device had slowed down or failed.
    #[serde(default)]
    pub demoted: u64,
    /// The use of DRAM.
    pub dram: DramStatus,
    /// What the cache has done.
    pub cache: CacheStatus,
    /// What has gone between the tiers.
    pub flow: FlowStatus,
    /// The disks, then the fast devices, each in the order of the configuration or of their adding.
    pub devices: Vec<DeviceStatus>,
    /// The total of damaged blocks that have been written anew from other disks.
    pub repaired_bytes: u64,
    /// How many objects have a part that was never written, or that is on a failed or absent disk. They
    /// have less protection than the layout gives, or cannot be read.
    pub degraded_objects: u64,
    /// The rebuilding and moving of objects.
    pub rebuild: RebuildStatus,
    /// The scrub that is under way, or else the last one.
    pub scrub: ScrubStatus,
    /// The recordings.
    pub recordings: RecordingStatus,
    /// The total that the rules' `keep` and `keep_size` have removed, recorded or not.
    pub retention_removed_bytes: u64,
    /// The size of those rules' objects that are [held](crate::Engine::hold), as of retention's last pass.
    pub retention_held_bytes: u64,
}

/// The recordings that are under way, and those that have failed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RecordingStatus {
    /// How many are under way.
    pub active: u64,
    /// The age of the oldest of their last checkpoints, which is about what a crash would cost.
    pub lag_seconds: f64,
    /// How many have been cut short since the engine started.
    pub cut_short: u64,
}

/// How far it has come to empty the disks that are leaving, and to write what disks have missed.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RebuildStatus {
    /// Whether it is under way.
    pub running: bool,
    /// What has been done since it got under way. This goes up by an object at a time.
    pub done_bytes: u64,
    /// What is left to do.
    pub remaining_bytes: u64,
    /// An estimate of the time until it ends.
    pub remaining_seconds: Option<f64>,
    /// Why the last attempt left something undone.
    pub obstacle: Option<String>,
    /// The total that has been copied to new places, which includes titles moved to cooler disks.
    pub moved_bytes: u64,
}

/// How far a scrub has come, and what it has found. It lasts through restarts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScrubStatus {
    /// Whether it is under way.
    pub running: bool,
    /// What it has read of the disks.
    pub checked_bytes: u64,
    /// What it has left unread, and does not vouch for: all on a disk that was out of service, and the rest
    /// of a column after a read that could not be made good.
    #[serde(default)]
    pub skipped_bytes: u64,
    /// What it has to read in all.
    pub total_bytes: u64,
    /// An estimate of the time until it ends.
    pub remaining_seconds: Option<f64>,
    /// What has been repaired while it ran.
    pub repaired_bytes: u64,
    /// How many objects are damaged beyond repair. One counts from when a scrub finds that, until it is
    /// removed or replaced or a scrub finds it sound.
    pub damaged_objects: u64,
    /// The names of the first hundred of those.
    pub damaged: Vec<String>,
    /// When a scrub last came to its end.
    // The catalog stores this type too.
    #[serde(with = "humantime_serde")]
    pub finished_at: Option<SystemTime>,
}

/// How many streams are open, by how they are served.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StreamStatus {
    /// Those that have a reservation.
    pub active: u64,
    /// Of those, the ones that go straight between their disk and DRAM.
    pub direct: u64,
    /// Of those, the ones that pass through the fast tier.
    pub buffered: u64,
    /// Of those, the ones that are served from the fast tier alone.
    pub cached: u64,
    /// Those that have given their reservation back during a long pause.
    pub paused: u64,
    /// Those that are served as best-effort until there is room for their reservation.
    pub waiting: u64,
    /// Those that have asked for no rate.
    pub unreserved: u64,
}

/// The use of DRAM.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DramStatus {
    /// `dram.size`.
    pub size_bytes: u64,
    /// The part of it that streams may reserve.
    pub reservable_bytes: u64,
    /// What they have reserved.
    pub reserved_bytes: u64,
    /// What holds data just now, reserved or borrowed.
    pub used_bytes: u64,
    /// What holds hot blocks besides that, until streams need it.
    pub cached_bytes: u64,
}

/// What the cache has done.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CacheStatus {
    /// The total fetched for readers that was found in DRAM.
    pub from_dram_bytes: u64,
    /// The total that was found on the fast tier.
    pub from_fast_bytes: u64,
    /// The total that had to come from the disks.
    pub from_disk_bytes: u64,
    /// The total written to the fast tier for the cache's sake. Buffers that stay as cache are not in it.
    pub promoted_bytes: u64,
    /// The space that one copy of the pinned objects takes, in whole blocks with their checksums, whether or
    /// not they have been copied to the fast tier yet.
    pub pinned_bytes: u64,
}

/// The totals that have gone from each tier to each other. A buffered stream's data goes between disk and
/// fast tier, though it crosses DRAM on the way. What is copied for the cache goes by way of DRAM.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowStatus {
    /// Read on the direct route.
    pub disk_to_dram_bytes: u64,
    /// Put into readers' buffers on the fast tier.
    pub disk_to_fast_bytes: u64,
    /// Read from those buffers, or from the cache.
    pub fast_to_dram_bytes: u64,
    /// Written on the direct route.
    pub dram_to_disk_bytes: u64,
    /// Put into writers' buffers on the fast tier, or into the cache.
    pub dram_to_fast_bytes: u64,
    /// Written from those buffers.
    pub fast_to_disk_bytes: u64,
}

/// The state of one device.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeviceStatus {
    /// Its tier.
    pub tier: Tier,
    /// For a disk, its number in the pool, which no other disk ever has.
    pub number: Option<u32>,
    /// Whether it is a drive beneath a library, whose `used_bytes` are not counted.
    pub library: bool,
    /// Its `path` in the configuration, or the library's folder that is on it.
    pub path: PathBuf,
    /// Whether it is in service.
    pub health: Health,
    /// For a disk that is leaving the pool, what has yet to be moved off it or rebuilt.
    pub leaving_bytes: Option<u64>,
    /// Whether it is held to the speed of a model.
    pub modelled: bool,
    /// Whether its IO bypasses the page cache.
    pub direct_io: bool,
    /// The room that it has for data.
    pub capacity_bytes: u64,
    /// What objects take up on a disk, or buffers and the cache on a fast device.
    pub used_bytes: u64,
    /// On a fast device, the part of that which is cache.
    pub cached_bytes: u64,
    /// The total that has been evicted from that.
    pub evicted_bytes: u64,
    /// On a fast device, what has been written in the last seven days. It lasts through restarts.
    pub wear_bytes: u64,
    /// What may be written in seven days, if there is a limit.
    pub wear_budget_bytes: Option<u64>,
    /// Whether it is a disk that has been idle for `disks.sleep_after`.
    pub asleep: bool,
    /// How many streams have a reservation on it.
    pub streams: u64,
    /// The length of its cycle.
    pub cycle_seconds: f64,
    /// The time in each cycle that no reservation claims.
    pub slack_seconds: f64,
    /// Its recent commands' real time over what its profile predicts. Above 1 is slower.
    pub drift: f64,
    /// The total read from it.
    pub read_bytes: u64,
    /// The total written to it.
    pub written_bytes: u64,
    /// The total time for which it has had a read or a write in hand.
    pub busy_seconds: f64,
    /// How many of its commands have failed or returned wrong data.
    pub errors: u64,
    /// The total of its data that has been made good from other disks.
    pub read_around_bytes: u64,
    /// How many of its long IOs have been interrupted for interactive requests.
    pub preemptions: u64,
    /// How many reads it did not get to before their deadlines.
    pub expired_reads: u64,
}

/// A level of storage below DRAM.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Tier {
    /// The disks, which hold the objects.
    Disk,
    /// The fast devices, which buffer streams and cache titles.
    Fast,
    /// The S3 store below the disks.
    Remote,
}

impl Tier {
    /// Its name in JSON and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Disk => "disk",
            Self::Fast => "fast",
            Self::Remote => "remote",
        }
    }
}
