//! What the engine would reserve, from the scheduler's own quotes and cycles.
//!
//! Streams are priced by the batch and none is opened, so a million take no longer than one.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::{empty, once};
use std::ops::Range;
use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::{AdmissionMode, ArrayLayout};
use tierstream_policies::borrowing;
use tierstream_policies::cycle::{Cycle, Sizing};
use tierstream_policies::theory::{Limit, Need};
use tierstream_policies::time::Time;
use tierstream_scheduler::LengthOnly;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{Burden, DeviceId, Scheduler};
use tierstream_tiers::{Blocks, Direction};

use super::batch::{Batch, Kind};
use super::hits::Cache;
use super::judge::{Judge, least};
use crate::scenario::{Design, Estate, Machine, Portion, Scenario, portions};
use crate::store::block::{blocks_for, pace_for};

/// The streams whose titles are cached are divided between the tiers in this many steps.
const STEPS: u64 = 1024;

pub(super) struct Tariffs {
    scheduler: Scheduler<LengthOnly>,
    machine: Machine,
    batches: Vec<Batch>,
    cache: Option<Cache>,
    reservable: Size,
}

/// Some streams of a batch that take the same route.
struct Lot<'a> {
    kind: &'a Kind,
    route: Route,
    streams: u64,
}

#[derive(Clone, Copy)]
enum Route {
    Direct,
    Buffered(DeviceId),
    Cached(DeviceId),
}

impl Tariffs {
    /// Whether `machine` has the devices for `design`.
    pub(super) fn runs(design: Design, machine: &Machine) -> bool {
        !(design.uses_fast_tier() && machine.fast.is_empty())
    }

    pub(super) fn new(scenario: &Scenario, machine: &Machine, design: Design, dram: Size) -> Self {
        let mut settings = design.apply(&scenario.settings);
        // With admission off any load would pass, and the plan would promise nothing.
        if settings.admission.mode == AdmissionMode::Off {
            settings.admission.mode = AdmissionMode::Aggressive;
        }
        let (machine, dram) = (machine.wired_for(design, scenario), Blocks::within(dram));
        let hardware = machine.hardware(dram - borrowing::lent_to_clients(dram));
        let scheduler = Scheduler::new(&settings, hardware, LengthOnly);

        let (estate, disks) = (Estate::new(scenario, &machine), machine.disks.len());
        let cache = design.is_cache().then(|| Cache::new(scenario, &machine, design, &scheduler));
        let batch = |kind: Kind| {
            let samples = kind.samples(&estate);
            if let Some(cache) = &cache {
                let is_read = kind.direction == Direction::Read;
                let on_fast =
                    if is_read { cache.quote(&kind, &samples[0], &scheduler) } else { vec![] };
                return Batch { on_fast, ..Batch::quote(kind, &samples, &scheduler, empty()) };
            }
            let bank = kind.homes.clone().flat_map(|disk| machine.serving(design, disk));
            let bank: BTreeSet<_> = bank.map(|index| DeviceId(disks + index)).collect();
            Batch::quote(kind, &samples, &scheduler, bank.into_iter())
        };
        let served = (0..disks).filter(|&disk| machine.serving(design, disk).next().is_some());
        let batches = kinds(scenario, served.count()).into_iter().map(batch).collect();
        let reservable = scheduler.report(Time::default()).dram_reservable.size();
        Self { scheduler, machine, batches, cache, reservable }
    }

    pub(super) fn hit_rate(&self) -> Option<f64> {
        self.cache.as_ref().map(|cache| cache.hit_rate)
    }

    /// What `streams` write in a day over a day's budget, on the device for which that is highest.
    pub(super) fn wear_budget_used(&self, streams: u64) -> Option<f64> {
        let mut written = BTreeMap::<_, Blocks>::new();
        for Lot { kind, route, streams } in self.deal(streams, 0).0 {
            if let Route::Buffered(fast) = route {
                *written.entry(fast).or_default() += kind.pace.blocks_in(Need::DAY) * streams;
            }
        }
        let used = written.into_iter().filter_map(|(fast, written)| {
            let budget = self.machine.fast[fast.0 - self.disks()].daily_writes?;
            Some(written.bytes() as f64 / budget.bytes().max(1) as f64)
        });
        used.reduce(f64::max)
    }

    fn disks(&self) -> usize {
        self.machine.disks.len()
    }

    /// Gives every stream its devices, and returns each device's burden too. Of those whose titles are
    /// cached, `spilt` in [`STEPS`] go to the disks all the same.
    fn deal(&self, all: u64, spilt: u64) -> (Vec<Lot<'_>>, Vec<Burden>) {
        let mut burdens = vec![Burden::default(); self.disks() + self.machine.fast.len()];
        let (mut lots, mut owed, mut dealt, mut streams) = (Vec::new(), 0.0, 0, 0);
        for batch in &self.batches {
            let kind = &batch.kind;
            if kind.content == Content::Data {
                owed += kind.share * all as f64;
                streams = owed.round() as u64 - dealt;
                dealt += streams;
            }
            let (on_fast, width) = match &self.cache {
                _ if batch.on_fast.is_empty() => (0, 0),
                Some(cache) => {
                    let stay = cache.hit_rate * (STEPS - spilt) as f64 / STEPS as f64;
                    ((streams as f64 * stay).round() as u64, cache.width)
                }
                None => (streams, 1),
            };
            lots.push(Lot { kind, route: Route::Direct, streams: streams - on_fast });
            let on_disks = if self.cache.is_some() { streams - on_fast } else { streams };
            let on_disk = batch.on_disk.times(on_disks as f64);
            burdens[kind.disks.clone()].iter_mut().for_each(|burden| *burden += on_disk);
            for (fast, burden, streams) in batch.spread(on_fast, &burdens) {
                let burden = burden.times(streams as f64);
                burdens[fast.0..][..width].iter_mut().for_each(|sum| *sum += burden);
                let route = if self.cache.is_some() { Route::Cached } else { Route::Buffered };
                lots.push(Lot { kind, route: route(fast), streams });
            }
        }
        lots.retain(|lot| lot.streams > 0);
        (lots, burdens)
    }

    /// The streams' devices and the cycles there, or the first device that has no time for them.
    fn settle(&self, streams: u64) -> Result<(Vec<Lot<'_>>, Vec<Cycle>), DeviceId> {
        let with = |spilt| {
            let (lots, burdens) = self.deal(streams, spilt);
            Ok((lots, self.scheduler.cycles_for(&burdens)?))
        };
        let Some(cache) = &self.cache else { return with(0) };
        // Viewers leave a busy cache until the disks are as busy, or full.
        let has_settled = |spilt| match with(spilt) {
            Ok((_, cycles)) => !cache
                .devices
                .clone()
                .any(|fast| self.scheduler.prefers_disk(DeviceId(0), DeviceId(fast), &cycles)),
            Err(DeviceId(device)) => device < self.disks(),
        };
        if has_settled(0) {
            return with(0);
        }
        let spilt = least(1, STEPS, has_settled);
        with(spilt).or_else(|_| with(spilt - 1))
    }
}

/// The kinds of stream in a scenario whose first `served` disks have a fast device. The checks of a
/// kind of recorder come straight after it.
fn kinds(scenario: &Scenario, served: usize) -> Vec<Kind> {
    let (workload, layout) = (&scenario.workload, scenario.settings.disks.layout);
    let portions = portions(workload, scenario.disks.len());
    let all = portions.len();
    let groups: Vec<_> = if layout == ArrayLayout::Spread {
        let alone = |disk| (disk..disk + 1, disk..disk + 1, portions[disk]);
        (0..all).map(alone).collect()
    } else {
        let merged = |run: &[Portion], homes: Range<usize>| {
            let part = homes.len() as f64 / all as f64;
            let streams = run.iter().map(|it| it.streams).sum::<f64>() * part;
            (0..all, homes, Portion { streams, ..run[0] })
        };
        let runs = portions.chunk_by(|a, b| a.bytes_per_second == b.bytes_per_second);
        let split = runs.flat_map(|run| [merged(run, 0..served), merged(run, served..all)]);
        split.filter(|(_, homes, _)| !homes.is_empty()).collect()
    };

    let writing = workload.recorders.fraction();
    let ways =
        [(Direction::Read, 1.0 - writing, 0), (Direction::Write, writing, layout.tolerance())];
    let mut kinds = Vec::new();
    for (direction, part, checks) in ways.into_iter().filter(|&(_, part, _)| part > 0.0) {
        let genres = |group| (0..workload.mix.len()).map(move |genre| (group, genre));
        for ((disks, homes, portion), genre) in groups.iter().flat_map(genres) {
            let portion = portion.of_genre(workload, genre);
            let title = portion.bytes_per_second * workload.length.as_secs_f64();
            kinds.extend(once(Content::Data).chain((0..checks).map(Content::Check)).map(
                |content| Kind {
                    disks: disks.clone(),
                    homes: homes.clone(),
                    direction,
                    content,
                    genre,
                    pace: pace_for(portion.bytes_per_second),
                    title: blocks_for(title.ceil() as u64),
                    share: portion.streams * part,
                },
            ));
        }
    }
    kinds
}

impl Judge for Tariffs {
    fn need(&self, streams: u64) -> Result<Need, Limit> {
        let (lots, cycles) = self.settle(streams).map_err(|device| {
            let is_own =
                |batch: &Batch| batch.kind.disks.contains(&device.0) && !batch.is_held_back;
            if self.batches.iter().any(is_own) { Limit::DiskTime } else { Limit::FastTime }
        })?;

        let fast_space = self.cache.as_ref().map(|cache| cache.room).unwrap_or_default();
        let mut need = Need { fast_space, ..Need::default() };
        let mut stages = vec![Blocks::ZERO; self.machine.fast.len()];
        for Lot { kind, route, streams } in lots {
            let fast = match route {
                Route::Direct => None,
                Route::Buffered(fast) => Some(fast),
                Route::Cached(fast) => {
                    let cycle = cycles[fast.0];
                    let dram = (Sizing::new(kind.pace, cycle, None).dram * streams).size();
                    need =
                        need.and(Need { dram, fast_cycle: Some(cycle.length), ..Need::default() });
                    continue;
                }
            };
            let (disk_cycle, fast_cycle) = (cycles[kind.disks.start], fast.map(|it| cycles[it.0]));
            let terms = Sizing::new(kind.pace, disk_cycle, fast_cycle);
            let buffered = if fast.is_some() { Need::DAY } else { Duration::ZERO };
            if let Some(fast) = fast {
                stages[fast.0 - self.disks()] += terms.stage * streams;
            }
            need = need.and(Need {
                dram: (terms.dram * streams).size(),
                fast_space: (terms.stage * streams).size(),
                fast_written_per_day: (kind.pace.blocks_in(buffered) * streams).size(),
                disk_cycle: disk_cycle.length,
                fast_cycle: fast_cycle.map(|cycle| cycle.length),
            });
        }
        let fits = stages.iter().zip(&self.machine.fast).all(|(&stages, part)| stages <= part.len);
        fits.then_some(need).ok_or(Limit::FastSpace)
    }

    fn dram(&self) -> Size {
        self.reservable
    }
}
