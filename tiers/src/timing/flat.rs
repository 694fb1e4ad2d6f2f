//! A device with no moving parts to follow: a fixed latency, then a rate that depends on nothing
//! but the place. Flat models and saved profiles are both of this kind.

use std::ops::Range;
use std::time::Duration;

use tierstream_config::Rate;
use tierstream_config::settings::model::{self, SavedCosts, SavedProfile, Speed};

use super::{Sectors, transfer_time};
use crate::Direction;

#[derive(Clone, Debug)]
pub(super) struct Flat {
    read: Costs,
    write: Costs,
    last_end: Option<u64>,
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
        Self { read: costs(flat.read), write: costs(flat.write), last_end: None }
    }

    pub(super) fn profiled(saved: &SavedProfile, len: u64) -> Self {
        let costs = |costs: &SavedCosts| {
            let rates = costs.zone_bytes_per_second.iter().map(|zone| zone.typical).collect();
            Costs::new(Duration::from_nanos(costs.access_nanos.typical), rates, len)
        };
        Self { read: costs(&saved.read), write: costs(&saved.write), last_end: None }
    }

    /// The latency is paid unless the command starts where the one before it ended.
    pub(super) fn cost(&mut self, direction: Direction, sectors: Range<u64>) -> Duration {
        let costs = match direction {
            Direction::Read => &self.read,
            Direction::Write => &self.write,
        };
        let continues = self.last_end.replace(sectors.end) == Some(sectors.start);
        let latency = if continues { Duration::ZERO } else { costs.latency };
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
    use crate::{Blocks, Extent, Profile, Timing};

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
    fn a_profiles_zones_are_laid_over_the_device() {
        let profile = Profile::zoned(Blocks(9999), LATENCY, &[1000, 500].map(blocks_per_second));
        let model = Model::Profile(Arc::new(profile.into()));
        assert_eq!(completions_ms(&model, &[(0, 40, 20)]), [5 + 10 + 20]);
    }
}
