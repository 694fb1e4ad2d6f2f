//! The two answers that a design can give to a load: what it needs, or what it lacks.

use std::time::Duration;

use tierstream_config::Size;

/// What keeps a design from carrying more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// A disk is busy all the time.
    DiskTime,
    /// A fast device is.
    FastTime,
    /// The fast tier cannot hold the disks' cycles.
    FastSpace,
    /// The buffers do not fit.
    Dram,
    /// The devices could do it, but the bus that they share cannot.
    Bus,
}

/// What some streams take.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Need {
    /// Their buffers.
    pub dram: Size,
    /// Their buffers or titles on the fast tier.
    pub fast_space: Size,
    /// What they write to the fast tier in a day.
    pub fast_written_per_day: Size,
    /// The longest cycle of any disk.
    pub disk_cycle: Duration,
    /// The longest cycle of any fast device that is in use.
    pub fast_cycle: Option<Duration>,
}

impl Need {
    /// The span of [`fast_written_per_day`](Self::fast_written_per_day).
    pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);

    /// What these streams and the `other` ones take together.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        let sum = |size: fn(&Self) -> Size| {
            Size::from_bytes(size(&self).bytes().saturating_add(size(&other).bytes()))
        };
        Self {
            dram: sum(|it| it.dram),
            fast_space: sum(|it| it.fast_space),
            fast_written_per_day: sum(|it| it.fast_written_per_day),
            disk_cycle: self.disk_cycle.max(other.disk_cycle),
            fast_cycle: self.fast_cycle.max(other.fast_cycle),
        }
    }
}
