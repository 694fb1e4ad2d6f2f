//! What the engine would reserve, from the scheduler's own quotes and cycles.
//!
//! Streams are priced by the group and none is opened, so a million take no longer than one.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::{empty, once};
use std::ops::Range;
use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::{AdmissionMode, ArrayLayout};
use tierstream_policies::borrowing;
use tierstream_policies::cycle::{Cycle, Sizing};
use tierstream_policies::payload::{blocks_for, pace_for};
use tierstream_policies::theory::{Limit, Need};
use tierstream_policies::time::Time;
use tierstream_scheduler::LengthOnly;
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{DeviceId, Load, Scheduler};
use tierstream_tiers::{Blocks, Direction};

use super::cache::CacheEstimate;
use super::estimator::{Estimator, least};
use super::groups::{PricedGroup, StreamGroup};
use crate::scenario::{Design, DiskLoad, Machine, Placer, Scenario, disk_loads};

/// The streams whose titles are cached are divided between the tiers in this many steps.
const STEPS: u64 = 1024;

pub(super) struct EngineEstimator {
    scheduler: Scheduler<LengthOnly>,
    machine: Machine,
    priced_groups: Vec<PricedGroup>,
    cache: Option<CacheEstimate>,
    reservable: Size,
}

/// Some streams of a group that take the same route.
struct RoutedStreams<'a> {
    group: &'a StreamGroup,
    route: Route,
    row_room: Blocks,
    streams: u64,
}

#[derive(Clone, Copy)]
enum Route {
    Direct,
    Buffered(DeviceId),
    Cached(DeviceId),
}

impl EngineEstimator {
    /// Whether `machine` has the devices for `design`.
    pub(super) fn can_run(design: Design, machine: &Machine) -> bool {
        !(design.uses_fast_tier() && machine.fast.is_empty())
    }

    pub(super) fn new(scenario: &Scenario, machine: &Machine, design: Design, dram: Size) -> Self {
        let mut settings = design.apply(&scenario.settings);
        // With admission off any load would pass, and the plan would mean nothing.
        if settings.admission.mode == AdmissionMode::Off {
            settings.admission.mode = AdmissionMode::Aggressive;
        }
        let (machine, dram) = (machine.for_design(design, scenario), Blocks::within(dram));
        let hardware = machine.hardware(dram - borrowing::lent_to_clients(dram));
        let scheduler = Scheduler::new(&settings, hardware, LengthOnly);

        let (placer, disks) = (Placer::new(scenario, &machine), machine.disks.len());
        let cache =
            design.is_cache().then(|| CacheEstimate::new(scenario, &machine, design, &scheduler));
        let priced = |group: StreamGroup| {
            let samples = group.samples(&placer);
            if let Some(cache) = &cache {
                let is_read = group.direction == Direction::Read;
                let on_fast =
                    if is_read { cache.quote(&group, &samples[0], &scheduler) } else { vec![] };
                return PricedGroup {
                    on_fast,
                    ..PricedGroup::quote(group, &samples, &scheduler, empty())
                };
            }
            let bank = group.homes.clone().flat_map(|disk| machine.serving(design, disk));
            let bank: BTreeSet<_> = bank.map(|index| DeviceId(disks + index)).collect();
            PricedGroup::quote(group, &samples, &scheduler, bank.into_iter())
        };
        let served = (0..disks).filter(|&disk| machine.serving(design, disk).next().is_some());
        let priced_groups =
            stream_groups(scenario, served.count()).into_iter().map(priced).collect();
        let reservable = scheduler.report(Time::default()).dram_reservable.size();
        Self { scheduler, machine, priced_groups, cache, reservable }
    }

    pub(super) fn hit_rate(&self) -> Option<f64> {
        self.cache.as_ref().map(|cache| cache.hit_rate)
    }

    /// What `streams` write in a day over a day's budget, on the device for which that is highest.
    pub(super) fn wear_budget_used(&self, streams: u64) -> Option<f64> {
        let mut written = BTreeMap::<_, f64>::new();
        for RoutedStreams { group, route, streams, .. } in self.assign(streams, 0).0 {
            if let Route::Buffered(fast) = route {
                // Streams that no device could carry are counted too, and their sum may pass 64 bits.
                let bytes_each = group.pace.blocks_in(Need::DAY).bytes() as f64;
                *written.entry(fast).or_default() += bytes_each * streams as f64;
            }
        }
        let used = written.into_iter().filter_map(|(fast, written)| {
            let budget = self.machine.fast[fast.0 - self.disks()].daily_writes?;
            Some(written / budget.bytes().max(1) as f64)
        });
        used.reduce(f64::max)
    }

    fn disks(&self) -> usize {
        self.machine.disks.len()
    }

    /// Gives every stream its devices, and returns each device's load too. Of those whose titles are
    /// cached, `diverted` in [`STEPS`] go to the disks all the same.
    fn assign(&self, all: u64, diverted: u64) -> (Vec<RoutedStreams<'_>>, Vec<Load>) {
        let mut loads = vec![Load::default(); self.disks() + self.machine.fast.len()];
        let (mut routed, mut owed, mut assigned, mut streams) = (Vec::new(), 0.0, 0, 0);
        for priced in &self.priced_groups {
            let (group, row_room) = (&priced.group, priced.row_room);
            if group.content == Content::Data {
                owed += group.share * all as f64;
                streams = owed.round() as u64 - assigned;
                assigned += streams;
            }
            let (on_fast, width) = match &self.cache {
                _ if priced.on_fast.is_empty() => (0, 0),
                Some(cache) => {
                    let stay = cache.hit_rate * (STEPS - diverted) as f64 / STEPS as f64;
                    ((streams as f64 * stay).round() as u64, cache.width)
                }
                None => (streams, 1),
            };
            routed.push(RoutedStreams {
                group,
                route: Route::Direct,
                row_room,
                streams: streams - on_fast,
            });
            let on_disks = if self.cache.is_some() { streams - on_fast } else { streams };
            let on_disk = priced.on_disk.times(on_disks as f64);
            loads[group.disks.clone()].iter_mut().for_each(|load| *load += on_disk);
            for (fast, load, streams) in priced.spread(on_fast, &loads) {
                let load = load.times(streams as f64);
                loads[fast.0..][..width].iter_mut().for_each(|sum| *sum += load);
                let route = if self.cache.is_some() { Route::Cached } else { Route::Buffered };
                routed.push(RoutedStreams { group, route: route(fast), row_room, streams });
            }
        }
        routed.retain(|part| part.streams > 0);
        (routed, loads)
    }

    /// The streams' devices and the cycles there, or the first device that has no time for them.
    fn balance(&self, streams: u64) -> Result<(Vec<RoutedStreams<'_>>, Vec<Cycle>), DeviceId> {
        let with = |diverted| {
            let (routed, loads) = self.assign(streams, diverted);
            Ok((routed, self.scheduler.cycles_for(&loads)?))
        };
        let Some(cache) = &self.cache else { return with(0) };
        // Viewers leave a busy cache until the disks are as busy, or full.
        let is_balanced = |diverted| match with(diverted) {
            Ok((_, cycles)) => !cache
                .devices
                .clone()
                .any(|fast| self.scheduler.prefers_disk(DeviceId(0), DeviceId(fast), &cycles)),
            Err(DeviceId(device)) => device < self.disks(),
        };
        if is_balanced(0) {
            return with(0);
        }
        let diverted = least(1, STEPS, is_balanced);
        with(diverted).or_else(|_| with(diverted - 1))
    }
}

/// The groups of streams in a scenario whose first `served` disks have a fast device. The writers of a
/// group's checks come straight after the group.
fn stream_groups(scenario: &Scenario, served: usize) -> Vec<StreamGroup> {
    let (workload, layout) = (&scenario.workload, scenario.settings.disks.layout);
    let disk_loads = disk_loads(workload, scenario.disks.len());
    let all = disk_loads.len();
    let groups: Vec<_> = if layout == ArrayLayout::Spread {
        let alone = |disk| (disk..disk + 1, disk..disk + 1, disk_loads[disk]);
        (0..all).map(alone).collect()
    } else {
        let merged = |run: &[DiskLoad], homes: Range<usize>| {
            let part = homes.len() as f64 / all as f64;
            let streams = run.iter().map(|it| it.streams).sum::<f64>() * part;
            (0..all, homes, DiskLoad { streams, ..run[0] })
        };
        let chunks = disk_loads.chunk_by(|a, b| a.bytes_per_second == b.bytes_per_second);
        let split = chunks.flat_map(|run| [merged(run, 0..served), merged(run, served..all)]);
        split.filter(|(_, homes, _)| !homes.is_empty()).collect()
    };

    let writing = workload.recorders.fraction();
    let ways =
        [(Direction::Read, 1.0 - writing, 0), (Direction::Write, writing, layout.tolerance())];
    let mut stream_groups = Vec::new();
    for (direction, part, checks) in ways.into_iter().filter(|&(_, part, _)| part > 0.0) {
        let rate_classes =
            |group| (0..workload.mix.len()).map(move |rate_class| (group, rate_class));
        for ((disks, homes, disk_load), rate_class) in groups.iter().flat_map(rate_classes) {
            let disk_load = disk_load.of_rate_class(workload, rate_class);
            let title = disk_load.bytes_per_second * workload.length.as_secs_f64();
            stream_groups.extend(once(Content::Data).chain((0..checks).map(Content::Check)).map(
                |content| StreamGroup {
                    disks: disks.clone(),
                    homes: homes.clone(),
                    direction,
                    content,
                    rate_class,
                    pace: pace_for(disk_load.bytes_per_second),
                    title: blocks_for(title.ceil() as u64),
                    share: disk_load.streams * part,
                },
            ));
        }
    }
    stream_groups
}

impl Estimator for EngineEstimator {
    fn need(&self, streams: u64) -> Result<Need, Limit> {
        let (routed, cycles) = self.balance(streams).map_err(|device| {
            let is_own = |priced: &PricedGroup| {
                priced.group.disks.contains(&device.0) && !priced.is_held_back
            };
            if self.priced_groups.iter().any(is_own) { Limit::DiskTime } else { Limit::FastTime }
        })?;

        let fast_space = self.cache.as_ref().map(|cache| cache.room).unwrap_or_default();
        let mut need = Need { fast_space, ..Need::default() };
        let mut stages = vec![Blocks::ZERO; self.machine.fast.len()];
        for RoutedStreams { group, route, row_room, streams } in routed {
            let fast = match route {
                Route::Direct => None,
                Route::Buffered(fast) => Some(fast),
                Route::Cached(fast) => {
                    let cycle = cycles[fast.0];
                    let dram = (Sizing::new(group.pace, group.direction, cycle, None).dram
                        * streams)
                        .size();
                    need =
                        need.and(Need { dram, fast_cycle: Some(cycle.length), ..Need::default() });
                    continue;
                }
            };
            let (disk_cycle, fast_cycle) = (cycles[group.disks.start], fast.map(|it| cycles[it.0]));
            let mut sizing = Sizing::new(group.pace, group.direction, disk_cycle, fast_cycle);
            let buffered = if fast.is_some() { Need::DAY } else { Duration::ZERO };
            if let Some(fast) = fast {
                sizing.stage += row_room;
                stages[fast.0 - self.disks()] += sizing.stage * streams;
            }
            need = need.and(Need {
                dram: (sizing.dram * streams).size(),
                fast_space: (sizing.stage * streams).size(),
                fast_written_per_day: (group.pace.blocks_in(buffered) * streams).size(),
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
