//! What the engine would reserve, from the scheduler's own quotes and cycles.
//!
//! Streams are priced by the batch and none is opened, so a million take no longer than one.

use std::collections::BTreeSet;
use std::iter::once;
use std::ops::Range;
use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::scenario::Scenario;
use tierstream_config::settings::{AdmissionMode, ArrayLayout};
use tierstream_policies::borrowing;
use tierstream_policies::cycle::Terms;
use tierstream_policies::theory::{Limit, Need};
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction};

use super::batch::{Batch, Kind};
use super::judge::Judge;
use crate::layout::Track;
use crate::scenario::{Design, Machine, Portion, portions};
use crate::scheduler::{Burden, DeviceId, Scheduler};
use crate::simulator::Weightless;
use crate::store::block::{PAYLOAD_BYTES, blocks_for};

pub(super) struct Tariffs {
    scheduler: Scheduler<Weightless>,
    machine: Machine,
    batches: Vec<Batch>,
    reservable: Size,
}

/// Some streams of a batch that take the same route.
struct Lot<'a> {
    kind: &'a Kind,
    fast: Option<DeviceId>,
    streams: u64,
}

impl Tariffs {
    /// Whether the engine has `design`, and `machine` the devices for it.
    pub(super) fn runs(design: Design, machine: &Machine) -> bool {
        Design::ALL.contains(&design) && !(design.uses_fast_tier() && machine.fast.is_empty())
    }

    pub(super) fn new(scenario: &Scenario, machine: &Machine, design: Design, dram: Size) -> Self {
        let mut settings = design.apply(&scenario.settings);
        // With admission off any load would pass, and the plan would promise nothing.
        if settings.admission.mode == AdmissionMode::Off {
            settings.admission.mode = AdmissionMode::Aggressive;
        }
        let (machine, dram) = (machine.wired_for(design, scenario), Blocks::within(dram));
        let hardware = machine.hardware(dram - borrowing::lent_to_clients(dram));
        let scheduler = Scheduler::new(&settings, hardware, Weightless);

        let lens: Vec<_> = machine.disks.iter().map(|disk| disk.len).collect();
        let batch = |kind: Kind| {
            let samples = kind.samples(&settings.disks, &lens);
            let bank = kind.homes.clone().flat_map(|disk| machine.serving(design, disk));
            let bank: BTreeSet<_> = bank.map(|index| DeviceId(lens.len() + index)).collect();
            Batch::quote(kind, &samples, &scheduler, bank.into_iter())
        };
        let served = (0..lens.len()).filter(|&disk| machine.serving(design, disk).next().is_some());
        let batches = kinds(scenario, served.count()).into_iter().map(batch).collect();
        let reservable = scheduler.report(Time::default()).dram_reservable.size();
        Self { scheduler, machine, batches, reservable }
    }

    fn disks(&self) -> usize {
        self.machine.disks.len()
    }

    /// Gives every stream its devices, and returns each device's burden too.
    fn deal(&self, all: u64) -> (Vec<Lot<'_>>, Vec<Burden>) {
        let mut burdens = vec![Burden::default(); self.disks() + self.machine.fast.len()];
        let (mut lots, mut owed, mut dealt, mut streams) = (Vec::new(), 0.0, 0, 0);
        for batch in &self.batches {
            let kind = &batch.kind;
            if kind.track == Track::Data {
                owed += kind.share * all as f64;
                streams = owed.round() as u64 - dealt;
                dealt += streams;
            }
            let on_disk = batch.on_disk.times(streams as f64);
            burdens[kind.disks.clone()].iter_mut().for_each(|burden| *burden += on_disk);
            let spread = batch.spread(streams, &burdens);
            if spread.is_empty() {
                lots.push(Lot { kind, fast: None, streams });
            }
            for (fast, burden, streams) in spread {
                burdens[fast.0] += burden.times(streams as f64);
                lots.push(Lot { kind, fast: Some(fast), streams });
            }
        }
        lots.retain(|lot| lot.streams > 0);
        (lots, burdens)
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
        for (disks, homes, portion) in &groups {
            let title = portion.bytes_per_second * workload.length.as_secs_f64();
            kinds.extend(once(Track::Data).chain((0..checks).map(Track::Check)).map(|track| {
                Kind {
                    disks: disks.clone(),
                    homes: homes.clone(),
                    direction,
                    track,
                    pace: Pace::new(portion.bytes_per_second / PAYLOAD_BYTES as f64),
                    title: blocks_for(title.ceil() as u64),
                    share: portion.streams * part,
                }
            }));
        }
    }
    kinds
}

impl Judge for Tariffs {
    fn need(&self, streams: u64) -> Result<Need, Limit> {
        let (lots, burdens) = self.deal(streams);
        let cycles = self.scheduler.cycles_under(&burdens).map_err(|device| {
            let is_own =
                |batch: &Batch| batch.kind.disks.contains(&device.0) && !batch.is_held_back;
            if self.batches.iter().any(is_own) { Limit::DiskTime } else { Limit::FastTime }
        })?;

        let mut need = Need::default();
        let mut stages = vec![Blocks::ZERO; self.machine.fast.len()];
        for Lot { kind, fast, streams } in lots {
            let (disk_cycle, fast_cycle) = (cycles[kind.disks.start], fast.map(|it| cycles[it.0]));
            let terms = Terms::new(kind.pace, disk_cycle, fast_cycle);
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
