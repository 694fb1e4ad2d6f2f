//! The settings that share out device time: rules, admission and floors.

use std::time::Duration;

use super::{Density, RemoteUse};
use crate::Size;
use crate::choice::named_enum;
use crate::{Class, Rate, Share};

/// One `[[rules]]` entry. A rate comes only with the stream class or with no
/// class, and the stream class never comes without a rate.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    /// The start of the names that the rule covers. Empty covers them all.
    pub prefix: String,
    /// The rate to reserve for those objects.
    pub rate: Option<Rate>,
    /// The class to serve them in.
    pub class: Option<Class>,
    /// When a write of one is acknowledged.
    pub durability: Durability,
    /// The age at which one is removed.
    pub keep: Option<Duration>,
    /// The total size beyond which the oldest are removed.
    pub keep_size: Option<Size>,
    /// What stands for `media.scan` with those objects.
    pub scan: Option<Density>,
    /// What the bucket is to them.
    pub remote: Option<RemoteUse>,
    /// The age at which one is left to the bucket.
    pub archive_after: Option<Duration>,
}

impl Rule {
    /// Whether its objects are removed unasked.
    pub fn has_retention(&self) -> bool {
        self.keep.is_some() || self.keep_size.is_some()
    }
}

named_enum! {
    /// Where an object must be before its write is acknowledged.
    #[derive(Default)]
    Durability {
        /// On the disks, with all its checks.
        #[default]
        Disk = "disk",
        /// On one fast device, from which it goes to the disks in the background.
        Fast = "fast",
    }
}

/// The `[admission]` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Admission {
    /// How IO is costed.
    pub mode: AdmissionMode,
    /// The longest that an admitted stream waits for its first byte.
    pub start_within: Duration,
    /// A stream that goes unread for this long gives its reservation back.
    pub pause_after: Duration,
    /// The allowance for the operating system's delays.
    pub jitter: Duration,
    /// The longest cycle of any device.
    pub max_cycle: Duration,
    /// Whether disk time is kept for the worst failure that the layout survives.
    pub failure_reserve: bool,
}

impl Default for Admission {
    fn default() -> Self {
        Self {
            mode: AdmissionMode::default(),
            start_within: Duration::from_secs(2),
            pause_after: Duration::from_secs(30),
            jitter: Duration::from_millis(50),
            max_cycle: Duration::from_secs(30),
            failure_reserve: true,
        }
    }
}

named_enum! {
    /// Where in a device's profile admission takes the cost of an IO.
    #[derive(Default)]
    AdmissionMode {
        /// At the slow end.
        #[default]
        Conservative = "conservative",
        /// At the mean.
        Aggressive = "aggressive",
        /// Nowhere: every stream that has room for its smallest buffer is admitted, and may stall.
        Off = "off",
    }
}

/// The `[floors]` section: shares of each device's time that streams may not
/// reserve. They add up to 90% at most.
#[derive(Clone, Debug, PartialEq)]
pub struct Floors {
    /// Kept for [`Class::Interactive`].
    pub interactive: Share,
    /// Kept for [`Class::BestEffort`].
    pub best_effort: Share,
    /// Kept for [`Class::Background`].
    pub background: Share,
}

impl Default for Floors {
    fn default() -> Self {
        Self {
            interactive: Share::percent(1),
            best_effort: Share::percent(1),
            background: Share::percent(1),
        }
    }
}
