//! When a modelled device finishes each command.
//!
//! Time arrives as an argument, so the same model paces real bytes in a [`Queue`](crate::Queue)
//! and stands in for the device in virtual time. Every model works a command out in closed form,
//! so a long one costs no more to time than a short one.

mod disk;
mod flat;
mod mems;
mod sectors;

use std::ops::Range;
use std::time::Duration;

use tierstream_config::settings::model::{Model, SECTOR_BYTES};
use tierstream_config::{Rate, Size};

use self::disk::Drive;
pub(crate) use self::disk::{mechanics, seek_time};
use self::flat::Flat;
use self::mems::MemsStore;
pub use self::sectors::Sectors;
use crate::{Blocks, Direction, Extent};

/// A time or an instant inside a mechanical model. The models use only those operations on it
/// that give the same bits on every machine.
pub(crate) type Seconds = f64;

/// A device that serves one command at a time, in the order given.
#[derive(Clone, Debug)]
pub struct Timing {
    mechanism: Mechanism,
    busy_until: Duration,
}

#[derive(Clone, Debug)]
enum Mechanism {
    Flat(Flat),
    Disk(Box<Drive>),
    Mems(Box<MemsStore>),
}

/// A read or a write as a mechanical model gets it.
struct Command {
    direction: Direction,
    /// Never empty.
    sectors: Range<u64>,
    /// When it was handed in.
    arrived: Seconds,
    /// When the command before it completed, which may be later.
    after: Seconds,
}

impl Command {
    fn begins(&self) -> Seconds {
        self.arrived.max(self.after)
    }

    /// Whether the device knew of it before it finished the one before.
    fn is_queued(&self) -> bool {
        self.arrived < self.after
    }

    fn len(&self) -> u64 {
        self.sectors.end - self.sectors.start
    }
}

impl Timing {
    /// An idle device of `len` blocks, laid in proportion over the whole of the model. Seeks and
    /// zones go by the share of the device, and transfers by the bytes.
    pub fn new(model: &Model, len: Blocks) -> Self {
        Self::spanning(model, Sectors::from(len))
    }

    /// An idle device of the model's own size.
    pub fn native(model: &Model) -> Self {
        Self::spanning(model, Sectors::in_model(model).unwrap_or(Sectors::MAX))
    }

    fn spanning(model: &Model, len: Sectors) -> Self {
        let len = len.0.clamp(1, Sectors::MAX.0);
        let mechanism = match model {
            Model::Flat(flat) => Mechanism::Flat(Flat::uniform(flat, len)),
            Model::Profile(saved) => Mechanism::Flat(Flat::profiled(saved, len)),
            Model::Disk(disk) => Mechanism::Disk(Box::new(Drive::new(disk, len))),
            Model::Mems(mems) => Mechanism::Mems(Box::new(MemsStore::new(mems, len))),
        };
        Self { mechanism, busy_until: Duration::ZERO }
    }

    /// Takes a command at `now` and returns when it completes. If the device is still busy, the
    /// command waits its turn. A write may complete while it is only in the device's cache.
    pub fn serve(&mut self, now: Duration, direction: Direction, extent: Extent) -> Duration {
        self.serve_sectors(now, direction, extent.start.into()..extent.end().into())
    }

    /// [`serve`](Self::serve), exact to the sector.
    pub fn serve_sectors(
        &mut self,
        now: Duration,
        direction: Direction,
        sectors: Range<Sectors>,
    ) -> Duration {
        let sectors = sectors.start.0..sectors.end.min(Sectors::MAX).0;
        let (begins, after) = (self.busy_until.max(now), self.busy_until);
        let command = || Command {
            direction,
            sectors: sectors.clone(),
            arrived: now.as_secs_f64(),
            after: after.as_secs_f64(),
        };
        let done = match &mut self.mechanism {
            _ if sectors.is_empty() => begins,
            Mechanism::Flat(flat) => begins.saturating_add(flat.cost(direction, sectors)),
            Mechanism::Disk(drive) => duration(drive.serve(&command())),
            Mechanism::Mems(store) => duration(store.serve(&command())),
        };
        self.busy_until = done.max(begins);
        self.busy_until
    }

    /// Takes a flush at `now` and returns when every earlier write is on the medium.
    pub fn sync(&mut self, now: Duration) -> Duration {
        self.busy_until = self.busy_until.max(now);
        if let Mechanism::Disk(drive) = &self.mechanism {
            self.busy_until = self.busy_until.max(duration(drive.clean_at()));
        }
        self.busy_until
    }
}

/// Saturates at 584 years.
pub(crate) fn duration(time: Seconds) -> Duration {
    Duration::from_nanos(nanos(time))
}

/// Saturates likewise, and at zero.
pub(crate) fn nanos(time: Seconds) -> u64 {
    (time * 1e9).round() as u64
}

/// The time that one sector takes at `rate`.
fn sector_time(rate: Rate) -> Seconds {
    SECTOR_BYTES as f64 / rate.bytes_per_second() as f64
}

/// Whole-number arithmetic, so that a flat model is exact to the nanosecond.
pub(crate) fn transfer_time(size: Size, rate: Rate) -> Duration {
    let nanos = u128::from(size.bytes()) * 1_000_000_000 / u128::from(rate.bytes_per_second());
    Duration::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX))
}
