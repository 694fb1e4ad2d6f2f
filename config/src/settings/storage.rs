//! The settings that describe hardware: three tiers and the way to reach them.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::Model;
use super::model::TrackZone;
use crate::Size;
use crate::choice::named_enum;

/// The `[dram]` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Dram {
    /// The bound on all buffers together.
    pub size: Size,
    /// The most that one stream may borrow beyond its reservation.
    pub read_ahead: Size,
    /// Whether what no stream is using holds the hottest blocks.
    pub cache: bool,
}

impl Default for Dram {
    fn default() -> Self {
        Self { size: Size::mib(256), read_ahead: Size::mib(8), cache: true }
    }
}

/// The `[fast]` section. With no devices there is no fast tier.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fast {
    /// Which fast devices may serve which disks.
    pub policy: BankPolicy,
    /// How a stream's fast device is chosen.
    pub balance: Balance,
    /// Which streams pass through the tier.
    pub buffer: Buffering,
    /// How cached titles lie on the devices.
    pub cache: CacheLayout,
    /// Which parts of which titles are cached.
    pub promotion: Promotion,
    /// The devices, in the order of the file.
    pub devices: Vec<Device>,
}

named_enum! {
    /// Which fast devices may serve which disks.
    #[derive(Default)]
    BankPolicy {
        /// Any fast device serves any disk.
        #[default]
        Integrated = "integrated",
        /// Fast device `i` serves only disk `i` modulo the number of disks.
        Partitioned = "partitioned",
    }
}

named_enum! {
    /// How a stream's fast device is chosen.
    #[derive(Default)]
    Balance {
        /// The device with the least of its cycle taken.
        #[default]
        CycleUtilization = "cycle-utilization",
        /// Each device in turn.
        RoundRobin = "round-robin",
        /// The device with the least of its bandwidth taken.
        Bandwidth = "bandwidth",
    }
}

named_enum! {
    /// Which streams pass through the fast tier.
    #[derive(Default)]
    Buffering {
        /// Those that DRAM cannot carry alone.
        #[default]
        Auto = "auto",
        /// All of them.
        Always = "always",
        /// None of them.
        Never = "never",
    }
}

named_enum! {
    /// How cached titles lie on the fast devices.
    #[derive(Default)]
    CacheLayout {
        /// Each over all of them, which holds the most.
        #[default]
        Striped = "striped",
        /// Each whole on every one, which serves the most.
        Replicated = "replicated",
        /// Nothing is cached.
        Off = "off",
    }
}

named_enum! {
    /// Which parts of which titles are cached.
    #[derive(Default)]
    Promotion {
        /// Those that have been played most often of late.
        #[default]
        Frequency = "frequency",
        /// Those that have been played last.
        Lru = "lru",
    }
}

/// The `[disks]` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Disks {
    /// How new objects are laid over the disks.
    pub layout: ArrayLayout,
    /// The most of an object that lies on one disk before it goes on to the next.
    pub stripe_unit: Size,
    /// Whether titles move from a hot disk to cooler ones, with `spread`.
    pub rebalance: bool,
    /// The time from the end of one scrub to the start of the next. `None` is only on request.
    pub scrub_every: Option<Duration>,
    /// Set for disks that stop when they are left alone.
    pub sleep: Option<Sleep>,
    /// The devices, in the order of the file. There is at least one, unless there is a library.
    pub devices: Vec<Device>,
}

/// When a disk stops turning, and what that costs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sleep {
    /// How long it must have been idle.
    pub after: Duration,
    /// The most that it then takes to answer.
    pub spin_up: Duration,
}

named_enum! {
    /// How objects are laid over the disks.
    #[derive(Default, serde::Deserialize)]
    ArrayLayout {
        /// Each object on one disk.
        #[default]
        Spread = "spread",
        /// Each object over all disks, with no protection.
        Stripe = "stripe",
        /// Over all disks, with a second copy.
        Mirror = "mirror",
        /// Over all disks, with one check for each row of units.
        Parity = "parity",
        /// The same with two.
        DoubleParity = "double-parity",
    }
}

impl ArrayLayout {
    /// How many disks can be lost, whichever they are, without losing an object.
    pub const fn tolerance(self) -> usize {
        match self {
            Self::Spread | Self::Stripe => 0,
            Self::Mirror | Self::Parity => 1,
            Self::DoubleParity => 2,
        }
    }

    /// Whether a lost block is worked out from the rest of its row.
    pub const fn has_parity(self) -> bool {
        match self {
            Self::Spread | Self::Stripe | Self::Mirror => false,
            Self::Parity | Self::DoubleParity => true,
        }
    }
}

/// One device of either tier.
#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    /// A folder or a block device.
    pub path: PathBuf,
    /// How much of it to use. `None` is all of a block device.
    pub size: Option<Size>,
    /// The speed to hold it to. `None` is its own.
    pub model: Option<Model>,
    /// How much may be written to it, if it is a fast device.
    pub wear: WearBudget,
    /// Where its tracks lie, if a file says so.
    pub tracks: Option<Arc<[TrackZone]>>,
}

/// How much may be written to a fast device.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct WearBudget {
    /// How often the whole drive may be filled in a day. `None` is no limit.
    pub drive_writes_per_day: Option<f64>,
    /// The size of the whole drive, where the file states it.
    pub drive_size: Option<Size>,
}

impl WearBudget {
    /// What may be written in a day. The drive is taken to be of size `found` unless the file says otherwise.
    pub fn daily(self, found: Size) -> Option<Size> {
        let drive = self.drive_size.unwrap_or(found).bytes() as f64;
        self.drive_writes_per_day.map(|writes| Size::from_bytes((drive * writes) as u64))
    }
}

/// The `[io]` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Io {
    /// What carries commands to the kernel.
    pub backend: Backend,
    /// Whether to bypass the page cache where the file system allows it.
    pub direct: bool,
}

impl Default for Io {
    fn default() -> Self {
        Self { backend: Backend::default(), direct: true }
    }
}

named_enum! {
    /// What carries commands to the kernel.
    #[derive(Default)]
    Backend {
        /// io_uring where the kernel permits it, and otherwise threads.
        #[default]
        Auto = "auto",
        /// io_uring.
        IoUring = "io-uring",
        /// Blocking calls on a pool of threads.
        Threads = "threads",
    }
}
