//! What the engine would reserve, from the scheduler's own quotes and cycles.
//!
//! Streams are priced by the batch and none is opened, so a million take no longer than one.

use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::AdmissionMode;
use tierstream_config::settings::scenario::Scenario;
use tierstream_policies::borrowing;
use tierstream_policies::cycle::Terms;
use tierstream_policies::tariff::Demand;
use tierstream_policies::theory::{Limit, Need};
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction};

use super::batch::{Batch, Kind};
use super::judge::Judge;
use crate::scenario::{Design, Machine, portions};
use crate::scheduler::{DeviceId, Scheduler};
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
        let (workload, mut settings) = (&scenario.workload, design.apply(&scenario.settings));
        // With admission off any load would pass, and the plan would promise nothing.
        if settings.admission.mode == AdmissionMode::Off {
            settings.admission.mode = AdmissionMode::Aggressive;
        }
        let (machine, dram) = (machine.wired_for(design, scenario), Blocks::within(dram));
        let hardware = machine.hardware(dram - borrowing::lent_to_clients(dram));
        let scheduler = Scheduler::new(&settings, hardware, Weightless);

        let (disks, writing) = (machine.disks.len(), workload.recorders.fraction());
        let ways = [(Direction::Read, 1.0 - writing), (Direction::Write, writing)];
        let mut batches = Vec::new();
        for (direction, part) in ways.into_iter().filter(|&(_, part)| part > 0.0) {
            for (disk, portion) in portions(workload, disks).into_iter().enumerate() {
                let title = portion.bytes_per_second * workload.length.as_secs_f64();
                let kind = Kind {
                    disk: DeviceId(disk),
                    disk_len: machine.disks[disk].len,
                    direction,
                    pace: Pace::new(portion.bytes_per_second / PAYLOAD_BYTES as f64),
                    title: blocks_for(title.ceil() as u64),
                    share: portion.streams * part,
                };
                let bank = machine.serving(design, disk).map(|index| DeviceId(disks + index));
                batches.push(Batch::quote(kind, &scheduler, bank));
            }
        }
        let reservable = scheduler.report(Time::default()).dram_reservable.size();
        Self { scheduler, machine, batches, reservable }
    }

    fn disks(&self) -> usize {
        self.machine.disks.len()
    }

    /// Gives every stream its devices, and returns each device's demand too.
    fn deal(&self, streams: u64) -> (Vec<Lot<'_>>, Vec<Demand>) {
        let mut demands = vec![Demand::default(); self.disks() + self.machine.fast.len()];
        let (mut lots, mut owed, mut dealt) = (Vec::new(), 0.0, 0);
        for batch in &self.batches {
            let kind = &batch.kind;
            owed += kind.share * streams as f64;
            let streams = owed.round() as u64 - dealt;
            dealt += streams;
            demands[kind.disk.0] += batch.on_disk.times(streams as f64);
            let spread = batch.spread(streams, &demands);
            if spread.is_empty() {
                lots.push(Lot { kind, fast: None, streams });
            }
            for (fast, demand, streams) in spread {
                demands[fast.0] += demand.times(streams as f64);
                lots.push(Lot { kind, fast: Some(fast), streams });
            }
        }
        lots.retain(|lot| lot.streams > 0);
        (lots, demands)
    }
}

impl Judge for Tariffs {
    fn need(&self, streams: u64) -> Result<Need, Limit> {
        let (lots, demands) = self.deal(streams);
        let cycle = |(device, demand)| {
            let device = DeviceId(device);
            self.scheduler.cycle_under(device, demand).ok_or_else(|| {
                let is_own = |batch: &Batch| batch.kind.disk == device && !batch.is_held_back;
                if self.batches.iter().any(is_own) { Limit::DiskTime } else { Limit::FastTime }
            })
        };
        let cycles: Vec<_> =
            demands.into_iter().enumerate().map(cycle).collect::<Result<_, _>>()?;

        let mut need = Need::default();
        let mut stages = vec![Blocks::ZERO; self.machine.fast.len()];
        for Lot { kind, fast, streams } in lots {
            let (disk_cycle, fast_cycle) = (cycles[kind.disk.0], fast.map(|it| cycles[it.0]));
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
