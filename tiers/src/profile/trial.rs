//! The costs of a mechanical model, found by running it.
//!
//! Formulas would have to repeat every mechanism, and would drift from them. A trial runs at the
//! model's own size: a device of any other size has the same seeks and zones, so it shares the
//! result.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use tierstream_config::Rate;
use tierstream_config::settings::Model;

use super::summary::nearest_rate;
use super::{Costs, Estimates, LISTED_SIZES};
use crate::measure::best_chunk_of;
use crate::timing::transfer_time;
use crate::{Blocks, Direction, Sectors, Timing, lock};

const ZONES: u64 = 32;

/// The slowest of these parts gives a zone its slow rate.
const PARTS_PER_ZONE: u64 = 8;

/// Covers the overheads of a transfer that arrives as many commands.
const SLOW_RATE_SHARE: f64 = 0.99;

const SAMPLES_PER_SIZE: u32 = 2000;
const IOS_PER_CYCLE: f64 = 100.0;

/// Of cycles whose IOs lie at random, about one in 30,000 is this many standard errors slow.
const STANDARD_ERRORS: f64 = 4.0;

/// A trial takes milliseconds, and a sweep asks about the same few models thousands of times.
const REMEMBERED_MODELS: usize = 16;
static REMEMBERED: Mutex<VecDeque<(Model, Figures)>> = Mutex::new(VecDeque::new());

/// The costs of reads and of writes, and the best chunk.
type Figures = ([Costs; 2], Option<Blocks>);

pub(super) fn figures(model: &Model) -> Figures {
    let mut remembered = lock(&REMEMBERED);
    if let Some((_, figures)) = remembered.iter().find(|(known, _)| known == model) {
        return figures.clone();
    }
    // Room for every part and every size, however small the model.
    let least = LISTED_SIZES[LISTED_SIZES.len() - 1] * ZONES;
    let len = Blocks::within(Sectors::in_model(model).unwrap_or_default().size()).max(least);
    let costs =
        [Direction::Read, Direction::Write].map(|direction| Trial { model, len, direction }.run());
    let figures = (costs, best_chunk_of(model));
    remembered.truncate(REMEMBERED_MODELS - 1);
    remembered.push_front((model.clone(), figures.clone()));
    figures
}

struct Trial<'a> {
    model: &'a Model,
    len: Blocks,
    direction: Direction,
}

impl Trial<'_> {
    fn run(&self) -> Costs {
        let mut costs = Costs {
            access: Estimates::exact(Duration::ZERO),
            zones: self.zones(),
            by_size: Vec::new(),
        };
        for size in LISTED_SIZES {
            let (whole, access) = self.scattered(size, &costs);
            if costs.by_size.is_empty() {
                costs.access.typical = access.typical;
            }
            costs.access.slow = costs.access.slow.max(access.slow).max(costs.access.typical);
            costs.by_size.push((size.size(), whole));
        }
        costs
    }

    /// Streams the whole device, with every command queued from the start.
    fn zones(&self) -> Vec<Estimates<Rate>> {
        let mut timing = Timing::new(self.model, self.len);
        // A flush would stop the stream, so it is a copy of the device that is flushed.
        let mut stream = |from: Blocks, to: Blocks| {
            timing.serve_sectors(Duration::ZERO, self.direction, from.into()..to.into());
            timing.clone().sync(Duration::ZERO)
        };
        let (mut at, mut now) = (Blocks::ONE, stream(Blocks::ZERO, Blocks::ONE));
        let mut pace = |part: u64| {
            let end = self.len * (part + 1) / (ZONES * PARTS_PER_ZONE);
            let done = stream(at, end);
            let pace = (done - now).as_secs_f64() / (end - at).bytes() as f64;
            (at, now) = (end, done);
            pace
        };
        let paces: Vec<f64> = (0..ZONES * PARTS_PER_ZONE).map(&mut pace).collect();
        let zone = |paces: &[f64]| Estimates {
            typical: nearest_rate(paces.len() as f64 / paces.iter().sum::<f64>()),
            slow: nearest_rate(SLOW_RATE_SHARE / paces.iter().copied().fold(0.0, f64::max)),
        };
        paces.chunks(PARTS_PER_ZONE as usize).map(zone).collect()
    }

    /// The mean time of IOs of `size` at random places, and what is left of it after the transfer
    /// at the rates in `costs`. Each is flushed, since a cache only puts a write's cost off.
    fn scattered(&self, size: Blocks, costs: &Costs) -> (Duration, Estimates<Duration>) {
        let mut timing = Timing::new(self.model, self.len);
        let mut random = fastrand::Rng::with_seed(size.0);
        let (mut now, mut typical, mut slow, mut squares) = (Duration::ZERO, 0.0, 0.0, 0.0);
        for _ in 0..SAMPLES_PER_SIZE {
            let start = Blocks(random.u64(0..=(self.len - size).0));
            timing.serve_sectors(now, self.direction, start.into()..(start + size).into());
            let done = timing.sync(now);
            let access = costs.zones[costs.zone_of(start, self.len)].map(|rate| {
                (done - now).as_secs_f64() - transfer_time(size.size(), rate).as_secs_f64()
            });
            typical += access.typical;
            slow += access.slow;
            squares += access.slow * access.slow;
            now = done;
        }
        let [typical, slow, squares] =
            [typical, slow, squares].map(|sum| sum / f64::from(SAMPLES_PER_SIZE));
        let error = ((squares - slow * slow).max(0.0) / IOS_PER_CYCLE).sqrt();
        let access = Estimates { typical, slow: slow + STANDARD_ERRORS * error };
        (
            now / SAMPLES_PER_SIZE,
            access.map(|seconds: f64| Duration::from_secs_f64(seconds.max(0.0))),
        )
    }
}
