//! What work costs, in the engine's one currency: device time.

use std::ops::{AddAssign, SubAssign};
use std::time::Duration;

use tierstream_config::Rate;
use tierstream_config::settings::AdmissionMode;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Direction, Estimate, Extent, Mechanics, Profile};

use crate::seek_curve::SeekCurve;
use crate::time::{Pace, scaled};

/// What one stream, or the sum of several, asks of a device in every cycle.
///
/// Both parts are whole numbers, so a sum returns exactly to zero when its streams have left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    access: Duration,
    transfer_per_second: Duration,
}

impl Demand {
    /// One `access` a cycle, and transfers that take up the fraction `transfer` of all time.
    pub fn new(access: Duration, transfer: f64) -> Self {
        // Any fraction above one is refused alike; the bound keeps sums far from overflow.
        let nanos = (transfer.min(1e3) * 1e9).ceil() as u64;
        Self { access, transfer_per_second: Duration::from_nanos(nanos) }
    }

    /// The time that goes on reaching the data, however long the cycle.
    pub fn access(self) -> Duration {
        self.access
    }

    /// The fraction of all time that goes on moving the data.
    pub fn transfer(self) -> f64 {
        self.transfer_per_second.as_secs_f64()
    }

    /// What is asked of a device that has the stream for the fraction `share` of the time.
    pub fn times(self, share: f64) -> Self {
        let [access, transfer_per_second] =
            [self.access, self.transfer_per_second].map(|time| time.mul_f64(share));
        Self { access, transfer_per_second }
    }

    /// The same with less time for accesses.
    pub fn less_access(self, saving: Duration) -> Self {
        Self { access: self.access.saturating_sub(saving), ..self }
    }

    /// What covers both this and `other`.
    pub fn max(self, other: Self) -> Self {
        Self {
            access: self.access.max(other.access),
            transfer_per_second: self.transfer_per_second.max(other.transfer_per_second),
        }
    }

    /// The device time for a turn that moves `span` of playing time.
    pub fn cost(self, span: Duration) -> Duration {
        self.access + scaled(span, self.transfer())
    }
}

impl AddAssign for Demand {
    fn add_assign(&mut self, other: Self) {
        self.access += other.access;
        self.transfer_per_second += other.transfer_per_second;
    }
}

impl SubAssign for Demand {
    fn sub_assign(&mut self, other: Self) {
        self.access -= other.access;
        self.transfer_per_second -= other.transfer_per_second;
    }
}

/// The way between a disk and the fast device of a buffered stream.
#[derive(Clone, Copy, Debug)]
pub struct Staging<'a> {
    /// The fast device.
    pub fast: &'a CostModel,
    /// The size of the pieces that cross.
    pub chunk: Blocks,
    /// Whether a reader's whole turn can rest in transit while the disk goes on to a stream of another
    /// fast device. Two of them then take in what the disk sends.
    pub overlaps: bool,
}

impl Staging<'_> {
    fn seconds_per_block(self, direction: Direction) -> f64 {
        match direction {
            Direction::Read if self.overlaps => {
                self.fast.chunked(Direction::Write, self.chunk) / 2.0
            }
            Direction::Read => self.fast.chunked(Direction::Write, self.chunk),
            Direction::Write => self.fast.chunked(Direction::Read, self.chunk),
        }
    }
}

/// A device's profile, read as cautiously as the admission mode asks.
#[derive(Clone, Debug)]
pub struct CostModel {
    profile: Profile,
    estimate: Estimate,
    usual: f64,
}

impl CostModel {
    /// Prices work by `profile`.
    pub fn new(profile: Profile, mode: AdmissionMode) -> Self {
        let estimate = match mode {
            AdmissionMode::Conservative => Estimate::Slow,
            AdmissionMode::Aggressive | AdmissionMode::Off => Estimate::Typical,
        };
        let rate = |it| profile.rate_at(Direction::Read, it, profile.len() / 2).bytes_per_second();
        let usual = rate(estimate) as f64 / rate(Estimate::Typical) as f64;
        Self { profile, estimate, usual }
    }

    /// The fraction of its price that a transfer takes on average.
    pub fn usual(&self) -> f64 {
        self.usual
    }

    /// What is known of the device's arm and platters, if that is enough to time a seek by.
    pub fn mechanics(&self) -> Option<&Mechanics> {
        self.profile.mechanics()
    }

    /// How an access grows with the distance, if that is known.
    pub fn seek_curve(&self) -> Option<SeekCurve> {
        SeekCurve::of(&self.profile, self.estimate)
    }

    /// The length of the device.
    pub fn device_len(&self) -> Blocks {
        self.profile.len()
    }

    /// What the device moves in a long read from its middle.
    pub fn speed(&self) -> Rate {
        self.profile.rate_at(Direction::Read, self.estimate, self.profile.len() / 2)
    }

    /// The cost of reaching a random place.
    pub fn access(&self, direction: Direction) -> Duration {
        self.profile.access(direction, self.estimate)
    }

    /// The cost of moving `extent` once it is reached.
    pub fn transfer(&self, direction: Direction, extent: Extent) -> Duration {
        let rate = self.profile.rate_at(direction, self.estimate, extent.start);
        Duration::from_secs_f64(extent.len.0 as f64 * block_seconds(rate))
    }

    /// The cost of reaching `extent` and reading it.
    pub fn fetch(&self, extent: Extent) -> Duration {
        self.access(Direction::Read) + self.transfer(Direction::Read, extent)
    }

    /// The most that `commands` in a row can cost, each of `len` and each at a place of its own.
    pub fn worst_case(&self, commands: u32, len: Blocks) -> Duration {
        let cost = |direction| {
            let transfer = len.0 as f64 * self.slowest_block(direction, &[]);
            self.access(direction) + Duration::from_secs_f64(transfer)
        };
        cost(Direction::Read).max(cost(Direction::Write)) * commands
    }

    /// What a stream asks of the disk while it is in `extents`; none means that it may lie anywhere. It
    /// has to seek `breaks_per_block` times for each block that it moves, besides once a turn.
    ///
    /// The stream is priced at the slowest zone that it will reach, so that neither playing on nor
    /// seeking can make it dearer. A buffered stream goes no faster than the way `through` its fast
    /// device allows.
    pub fn on_disk(
        &self,
        direction: Direction,
        pace: Pace,
        extents: &[Extent],
        breaks_per_block: f64,
        through: Option<Staging<'_>>,
    ) -> Demand {
        let own = self.slowest_block(direction, extents);
        let relayed = through.map_or(0.0, |staging| staging.seconds_per_block(direction));
        let hops = self.access(direction).as_secs_f64() * breaks_per_block;
        self.demand(direction, pace, own.max(relayed) + hops, own)
    }

    /// What a buffered stream asks of its fast device, which moves every block in and out again.
    pub fn on_fast(&self, direction: Direction, pace: Pace, chunk: Blocks) -> Demand {
        let both = self.chunked(Direction::Read, chunk) + self.chunked(Direction::Write, chunk);
        self.demand(direction, pace, both, self.slowest_block(direction, &[]))
    }

    /// The time in which this device takes in `len`, a `chunk` at a time, while it spends as long again
    /// on handing data out.
    pub fn intake(&self, len: Blocks, chunk: Blocks) -> Duration {
        Duration::from_secs_f64(2.0 * len.0 as f64 * self.chunked(Direction::Write, chunk))
    }

    /// A turn is rounded up to whole blocks, so each one pays for a further block: `rounding`.
    fn demand(&self, direction: Direction, pace: Pace, per_block: f64, rounding: f64) -> Demand {
        let access = self.access(direction) + Duration::from_secs_f64(rounding);
        Demand::new(access, pace.blocks_per_second() * per_block)
    }

    /// Seconds a block, with an access for every `chunk`.
    fn chunked(&self, direction: Direction, chunk: Blocks) -> f64 {
        self.slowest_block(direction, &[]) + self.access(direction).as_secs_f64() / chunk.0 as f64
    }

    /// Seconds a block in the slowest zone of `extents`, or of the device if there are none.
    fn slowest_block(&self, direction: Direction, extents: &[Extent]) -> f64 {
        let slowest =
            |extent: &Extent| self.profile.slowest_rate(direction, self.estimate, *extent);
        let whole = Extent { start: Blocks::ZERO, len: self.profile.len() };
        block_seconds(extents.iter().map(slowest).min().unwrap_or_else(|| slowest(&whole)))
    }
}

fn block_seconds(rate: Rate) -> f64 {
    BLOCK_BYTES as f64 / rate.bytes_per_second() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 4,000 blocks with a 10 ms access, in zones of these many blocks a second.
    fn costs(zones: &[u64]) -> CostModel {
        let rate = |blocks| Rate::from_bytes_per_second(blocks * BLOCK_BYTES as u64).unwrap();
        let rates: Vec<_> = zones.iter().map(rate).collect();
        let profile = Profile::zoned(Blocks(4000), Duration::from_millis(10), &rates);
        CostModel::new(profile, AdmissionMode::Conservative)
    }

    fn transfer(disk: &CostModel, extents: &[(u64, u64)], through: Option<&CostModel>) -> f64 {
        let extent = |&(start, len)| Extent { start: Blocks(start), len: Blocks(len) };
        let extents: Vec<_> = extents.iter().map(extent).collect();
        let through = through.map(|fast| Staging { fast, chunk: Blocks(100), overlaps: false });
        let breaks = extents.len().saturating_sub(1) as f64 / 100.0;
        let demand = disk.on_disk(Direction::Read, Pace::new(100.0), &extents, breaks, through);
        (demand.transfer() * 1e4).round() / 1e4
    }

    #[test]
    fn a_stream_pays_for_the_slowest_zone_that_it_reaches() {
        let disk = costs(&[2000, 2000, 1000, 1000]);
        assert_eq!(transfer(&disk, &[(0, 100)], None), 0.05);
        assert_eq!(transfer(&disk, &[(0, 4000)], None), 0.1);
        assert_eq!(transfer(&disk, &[], None), 0.1);
    }

    #[test]
    fn a_stream_pays_for_the_gaps_between_its_extents() {
        assert_eq!(transfer(&costs(&[2000]), &[(0, 50), (200, 50)], None), 0.06);
    }

    #[test]
    fn a_slow_fast_device_holds_the_disk_back() {
        assert_eq!(transfer(&costs(&[2000]), &[(0, 100)], Some(&costs(&[1000]))), 0.11);
    }

    #[test]
    fn the_fast_device_moves_every_block_twice() {
        let demand = costs(&[1000]).on_fast(Direction::Read, Pace::new(100.0), Blocks(100));
        assert!((demand.transfer() - 0.22).abs() < 1e-6);
    }
}
