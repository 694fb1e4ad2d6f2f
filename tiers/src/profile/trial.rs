//! The costs of a mechanical model, found by running it.
//!
//! Formulas would have to repeat every mechanism, and would drift from them. A trial runs at the
//! model's own size: a device of any other size has the same seeks and zones, so it shares the
//! result.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::Rate;
use tierstream_config::settings::Model;

use super::summary::nearest_rate;
use super::{Costs, Estimates, LISTED_SIZES, short_hop};
use crate::measure::best_chunk_of;
use crate::timing::transfer_time;
use crate::{Blocks, Direction, Sectors, Timing, lock};

/// How a model is sampled.
struct TrialTuning {
    /// The equal parts of the device that get a rate each.
    zones: u64,
    /// The slowest of these parts gives a zone its slow rate.
    parts_per_zone: u64,
    /// The fraction of that part's rate that is counted on. The rest covers the overheads of a transfer
    /// that arrives as many commands.
    slow_rate_share: f64,
    /// How many IOs of each size are timed.
    samples_per_size: u32,
    /// The slow access time bounds the mean of this many IOs.
    ios_per_cycle: f64,
    /// Of cycles whose IOs lie at random, about one in 30,000 is this many standard errors slow.
    standard_errors: f64,
    /// How many models' results are kept. A trial takes milliseconds, and a sweep asks about the same
    /// few models thousands of times.
    remembered_models: usize,
}

const TUNING: TrialTuning = TrialTuning {
    zones: 32,
    parts_per_zone: 8,
    slow_rate_share: 0.99,
    samples_per_size: 2000,
    ios_per_cycle: 100.0,
    standard_errors: 4.0,
    remembered_models: 16,
};

static REMEMBERED: Mutex<VecDeque<(Model, Figures)>> = Mutex::new(VecDeque::new());

/// The costs of reads and of writes, the access time of a short hop, and the best chunk.
type Figures = ([Costs; 2], Option<Estimates<Duration>>, Option<Blocks>);

pub(super) fn figures(model: &Model) -> Figures {
    let mut remembered = lock(&REMEMBERED);
    if let Some((_, figures)) = remembered.iter().find(|(known, _)| known == model) {
        return figures.clone();
    }
    // Room for every part and every size, however small the model.
    let least = LISTED_SIZES[LISTED_SIZES.len() - 1] * TUNING.zones;
    let len = Blocks::within(Sectors::in_model(model).unwrap_or_default().size()).max(least);
    let costs =
        [Direction::Read, Direction::Write].map(|direction| Trial { model, len, direction }.run());
    let reads = Trial { model, len, direction: Direction::Read };
    let short_access = matches!(model, Model::Disk(_)).then(|| reads.short_access(&costs[0]));
    let figures = (costs, short_access, best_chunk_of(model));
    remembered.truncate(TUNING.remembered_models - 1);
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
            let anywhere = |_, random: &mut Rng| Some(Blocks(random.u64(0..=(self.len - size).0)));
            let (whole, access) = self.timed(size, &costs, anywhere);
            if costs.by_size.is_empty() {
                costs.access.typical = access.typical;
            }
            costs.access.slow = costs.access.slow.max(access.slow).max(costs.access.typical);
            costs.by_size.push((size.size(), whole));
        }
        costs
    }

    /// Sweeps the device in short hops. As for the access time, the slow figure holds for every size.
    fn short_access(&self, costs: &Costs) -> Estimates<Duration> {
        let by_size = LISTED_SIZES.map(|size| {
            let onward = |last_end: Blocks, random: &mut Rng| {
                Some(last_end + short_hop(self.len, random)).filter(|&at| at + size <= self.len)
            };
            self.timed(size, costs, onward).1
        });
        let typical = by_size[0].typical;
        Estimates { typical, slow: by_size.iter().map(|it| it.slow).fold(typical, Duration::max) }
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
            let end = self.len * (part + 1) / (TUNING.zones * TUNING.parts_per_zone);
            let done = stream(at, end);
            let pace = (done - now).as_secs_f64() / (end - at).bytes() as f64;
            (at, now) = (end, done);
            pace
        };
        let paces: Vec<f64> = (0..TUNING.zones * TUNING.parts_per_zone).map(&mut pace).collect();
        let zone = |paces: &[f64]| Estimates {
            typical: nearest_rate(paces.len() as f64 / paces.iter().sum::<f64>()),
            slow: nearest_rate(TUNING.slow_rate_share / paces.iter().copied().fold(0.0, f64::max)),
        };
        paces.chunks(TUNING.parts_per_zone as usize).map(zone).collect()
    }

    /// The mean time of IOs of `size`, and what is left of it after the transfer
    /// at the rates in `costs`. Each is flushed, since a cache only puts a write's cost off.
    ///
    /// `place` is told where the last IO ended. Its `None` sends the head back to the start, untimed.
    fn timed(
        &self,
        size: Blocks,
        costs: &Costs,
        place: impl Fn(Blocks, &mut Rng) -> Option<Blocks>,
    ) -> (Duration, Estimates<Duration>) {
        let mut timing = Timing::new(self.model, self.len);
        let mut random = Rng::with_seed(size.0);
        let (mut now, mut typical, mut slow, mut squares) = (Duration::ZERO, 0.0, 0.0, 0.0);
        let (mut last_end, mut whole, mut samples) = (Blocks::ZERO, Duration::ZERO, 0);
        while samples < TUNING.samples_per_size {
            let placed = place(last_end, &mut random);
            let start = placed.unwrap_or(Blocks::ZERO);
            last_end = start + size;
            timing.serve_sectors(now, self.direction, start.into()..last_end.into());
            let done = timing.sync(now);
            let took = done - std::mem::replace(&mut now, done);
            if placed.is_none() {
                continue;
            }
            let access = costs.zones[costs.zone_of(start, self.len)]
                .map(|rate| took.as_secs_f64() - transfer_time(size.size(), rate).as_secs_f64());
            typical += access.typical;
            slow += access.slow;
            squares += access.slow * access.slow;
            whole += took;
            samples += 1;
        }
        let [typical, slow, squares] =
            [typical, slow, squares].map(|sum| sum / f64::from(TUNING.samples_per_size));
        let error = ((squares - slow * slow).max(0.0) / TUNING.ios_per_cycle).sqrt();
        let access = Estimates { typical, slow: slow + TUNING.standard_errors * error };
        (
            whole / TUNING.samples_per_size,
            access.map(|seconds: f64| Duration::from_secs_f64(seconds.max(0.0))),
        )
    }
}
