//! A device with no moving parts to follow: a fixed latency, then a rate that depends on nothing
//! but the place. Flat models and saved profiles are both of this kind. A profile that knows its short
//! hop has a latency that grows with the distance, since admission counts on that.

use std::ops::Range;
use std::time::Duration;

use tierstream_config::Rate;
use tierstream_config::settings::model::{self, SavedCosts, SavedProfile, Speed};

use super::{Sectors, transfer_time};
use crate::{Direction, Profile};

#[derive(Clone, Debug)]
pub(super) struct Flat {
    read: Costs,
    write: Costs,
    seeks: Option<Seeks>,
    last_end: Option<u64>,
}

/// A seek time that grows with the root of the distance, and is level up to a short hop.
#[derive(Clone, Copy, Debug)]
struct Seeks {
    sectors: u64,
    /// How much quicker a short hop is than the mean access.
    saving: Duration,
}

impl Seeks {
    /// The latency over `distance`, where that between random places is `mean`.
    fn latency(self, mean: Duration, distance: u64) -> Duration {
        // The mean of `root` between random places.
        let least = Profile::SHORT_HOP.sqrt();
        let mean_root = 8.0 / 15.0 + 2.0 / 3.0 * least.powi(3) - least.powi(5) / 5.0;
        let root = (distance as f64 / self.sectors as f64).sqrt().clamp(least, 1.0);
        let saving = self.saving.min(mean);
        (mean - saving).saturating_add(saving.mul_f64((root - least) / (mean_root - least)))
    }
}

#[derive(Clone, Debug)]
struct Costs {
    latency: Duration,
    /// The rates of equal parts of the device. The last also holds past its end.
    rates: Vec<Rate>,
    zone_sectors: u64,
}

impl Flat {
    pub(super) fn uniform(flat: &model::Flat, len: u64) -> Self {
        let costs = |Speed { bandwidth, latency }| Costs::new(latency, vec![bandwidth], len);
        Self { read: costs(flat.read), write: costs(flat.write), seeks: None, last_end: None }
    }

    pub(super) fn profiled(saved: &SavedProfile, len: u64) -> Self {
        let costs = |costs: &SavedCosts| {
            let rates = costs.zone_bytes_per_second.iter().map(|zone| zone.typical).collect();
            Costs::new(Duration::from_nanos(costs.access_nanos.typical), rates, len)
        };
        let seeks = saved.short_access_nanos.map(|short| {
            let saving = saved.read.access_nanos.typical.saturating_sub(short.typical);
            Seeks { sectors: len, saving: Duration::from_nanos(saving) }
        });
        Self { read: costs(&saved.read), write: costs(&saved.write), seeks, last_end: None }
    }

    /// The latency is paid unless the command starts where the one before it ended.
    pub(super) fn cost(&mut self, direction: Direction, sectors: Range<u64>) -> Duration {
        let costs = match direction {
            Direction::Read => &self.read,
            Direction::Write => &self.write,
        };
        let distance = self.last_end.replace(sectors.end).map(|end| end.abs_diff(sectors.start));
        let latency = match (distance, self.seeks) {
            (Some(0), _) => Duration::ZERO,
            (Some(distance), Some(seeks)) => seeks.latency(costs.latency, distance),
            _ => costs.latency,
        };
        latency.saturating_add(costs.transfer(sectors))
    }
}

impl Costs {
    fn new(latency: Duration, rates: Vec<Rate>, len: u64) -> Self {
        Self { latency, zone_sectors: len.div_ceil(rates.len() as u64), rates }
    }

    fn transfer(&self, Range { mut start, end }: Range<u64>) -> Duration {
        let last = self.rates.len() as u64 - 1;
        let mut time = Duration::ZERO;
        while start < end {
            let zone = (start / self.zone_sectors).min(last);
            let until = if zone == last { end } else { end.min((zone + 1) * self.zone_sectors) };
            time += transfer_time(Sectors(until - start).size(), self.rates[zone as usize]);
            start = until;
        }
        time
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tierstream_config::settings::Model;

    use super::*;
    use crate::{Blocks, Estimate, Extent, Timing};

    const LATENCY: Duration = Duration::from_millis(5);

    fn blocks_per_second(count: u64) -> Rate {
        Rate::from_bytes_per_second(Blocks(count).bytes()).unwrap()
    }

    /// Serves `(now in ms, start, len)` on a device of 100 blocks.
    fn completions_ms(model: &Model, commands: &[(u64, u64, u64)]) -> Vec<u128> {
        let mut timing = Timing::new(model, Blocks(100));
        let serve = |&(now, start, len): &(u64, u64, u64)| {
            let extent = Extent { start: Blocks(start), len: Blocks(len) };
            timing.serve(Duration::from_millis(now), Direction::Read, extent).as_millis()
        };
        commands.iter().map(serve).collect()
    }

    #[test]
    fn only_a_continuation_is_spared_the_latency() {
        let model = Model::flat(blocks_per_second(1000), LATENCY);
        assert_eq!(completions_ms(&model, &[(0, 0, 10), (0, 10, 10), (0, 10, 10)]), [15, 25, 40]);
    }

    #[test]
    fn idle_time_is_not_saved_up() {
        let model = Model::flat(blocks_per_second(1000), LATENCY);
        assert_eq!(completions_ms(&model, &[(0, 0, 1), (100, 50, 1)]), [6, 106]);
    }

    #[test]
    fn a_profile_with_a_short_hop_takes_both_of_its_access_times() {
        let (len, short) = (Blocks(64_000), Duration::from_millis(2));
        let profile = Profile::zoned(len, LATENCY, &[blocks_per_second(100_000_000)]);
        let model = Model::Profile(Arc::new(profile.with_short_access(short).into()));
        assert_eq!(Profile::from_model(&model, len).short_access(Estimate::Slow), Some(short));
        let (mut timing, mut now) = (Timing::new(&model, len), Duration::ZERO);
        let mut read_micros = |start| {
            let (sent, extent) = (now, Extent { start: Blocks(start), len: Blocks::ONE });
            now = timing.serve(sent, Direction::Read, extent);
            (now - sent).as_micros()
        };
        assert_eq!([0, 1001, 1010, 1011].map(&mut read_micros), [5000, 2000, 2000, 0]);
        let mut random = fastrand::Rng::with_seed(0);
        let mean = (0..10_000).map(|_| read_micros(random.u64(0..len.0))).sum::<u128>() / 10_000;
        assert!((4950..5050).contains(&mean), "{mean}");
    }

    #[test]
    fn a_profiles_zones_are_laid_over_the_device() {
        let profile = Profile::zoned(Blocks(9999), LATENCY, &[1000, 500].map(blocks_per_second));
        let model = Model::Profile(Arc::new(profile.into()));
        assert_eq!(completions_ms(&model, &[(0, 40, 20)]), [5 + 10 + 20]);
    }
}
