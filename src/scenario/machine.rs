//! A scenario's devices, each with a size and a model.

use tierstream_config::settings::scenario::Unit;
use tierstream_config::settings::{ArrayLayout, Model};
use tierstream_config::{Rate, Size};
use tierstream_scheduler::{FastDevice, Hardware};
use tierstream_tiers::{Blocks, Direction, Extent, Profile, Sectors, Volume};

use super::{Design, Portion, Scenario, best_hit_rate, portions};
use crate::error::Result;
use crate::store;

#[derive(Clone, Debug)]
pub(crate) struct Machine {
    pub(crate) disks: Vec<Part>,
    pub(crate) fast: Vec<Part>,
}

/// One device.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub(crate) model: Model,
    pub(crate) size: Size,
    pub(crate) len: Blocks,
    /// Its wear budget.
    pub(crate) daily_writes: Option<Size>,
    /// Its speed when it is not on a shared bus.
    pub(crate) unbound: Profile,
    /// Its slots on a shared bus, which hold its reads and its writes to these rates.
    read_slot: Option<Rate>,
    write_slot: Option<Rate>,
}

impl Machine {
    /// A device that has no model is taken to be as its saved profile says.
    pub(crate) fn new(scenario: &Scenario) -> Result<Self> {
        store::refuse_departed(scenario.disks.iter().filter_map(|unit| unit.path.as_deref()))?;
        let parts = |units: &[Unit]| {
            units.iter().map(|unit| Part::new(unit, scenario)).collect::<Result<_>>()
        };
        Ok(Self { disks: parts(&scenario.disks)?, fast: parts(&scenario.fast)? })
    }

    /// What the scheduler is told of it, when it has `dram`.
    pub(crate) fn hardware(&self, dram: Blocks) -> Hardware {
        let whole = |part: &Part| FastDevice {
            profile: part.profile(),
            room: Extent { start: Blocks::ZERO, len: part.len },
            daily_writes: part.daily_writes.map(Blocks::within),
        };
        Hardware {
            dram,
            disks: self.disks.iter().map(Part::profile).collect(),
            fast: self.fast.iter().map(whole).collect(),
            drives: Vec::new(),
        }
    }

    /// The fast devices that may serve `disk` under `design`.
    pub(crate) fn serving(&self, design: Design, disk: usize) -> impl Iterator<Item = usize> {
        let (first, step) =
            if design == Design::Partitioned { (disk, self.disks.len()) } else { (0, 1) };
        (first..self.fast.len()).step_by(step)
    }

    /// The machine as `design` wires it.
    ///
    /// A shared bus is cut into a slot for each device that is on it, in proportion to the load that
    /// the device is to carry. A partitioned bank sits with its disks, so only what it exchanges with
    /// DRAM crosses the bus. An integrated bank is across the bus from the disks too. A cache's slots
    /// are for the hits of the best fixed choice of titles.
    pub(crate) fn wired_for(&self, design: Design, scenario: &Scenario) -> Self {
        let mut machine = self.clone();
        if !design.uses_fast_tier() {
            machine.fast.clear();
        }
        let Some(bus) = scenario.workload.bus else { return machine };
        let (disks, bank) = (machine.disks.len(), machine.fast.len());
        let portions = portions(&scenario.workload, disks);
        let slot = |fraction: f64| {
            Rate::from_bytes_per_second(((bus.bytes_per_second() as f64 * fraction) as u64).max(1))
        };
        let fraction_of = |disk: usize| match portions[disk] {
            _ if scenario.settings.disks.layout != ArrayLayout::Spread => 1.0 / disks as f64,
            // An idle disk may still be asked for work without a rate.
            Portion { streams: 0.0, .. } => 1.0 / scenario.workload.streams as f64,
            Portion { streams, bytes_per_second } => {
                streams * bytes_per_second / scenario.workload.rate.bytes_per_second() as f64
            }
        };
        let (on_disks, on_fast) = if design.is_cache() {
            let shelves = if design == Design::StripedCache { bank } else { bank.min(1) };
            let hits = best_hit_rate(scenario, self, total_size(&self.fast[..shelves]))
                * (1.0 - scenario.workload.recorders.fraction());
            let one_more = |devices| devices as f64 / scenario.workload.streams as f64;
            (Some(1.0 - hits + one_more(disks)), hits + one_more(bank))
        } else {
            ((bank == 0).then_some(1.0), 1.0)
        };
        for (index, part) in machine.disks.iter_mut().enumerate() {
            part.read_slot = on_disks.and_then(|load| slot(load * fraction_of(index)));
            part.write_slot = part.read_slot;
        }
        for (index, part) in machine.fast.iter_mut().enumerate() {
            if design == Design::Partitioned {
                let siblings = (bank - index % disks).div_ceil(disks);
                part.read_slot = slot(fraction_of(index % disks) / siblings as f64);
                let has_recorders = scenario.workload.recorders.fraction() > 0.0;
                part.write_slot = part.read_slot.filter(|_| has_recorders);
            } else {
                part.read_slot = slot(on_fast / bank as f64);
                part.write_slot = part.read_slot;
            }
        }
        machine
    }
}

impl Part {
    pub(crate) fn new(unit: &Unit, scenario: &Scenario) -> Result<Self> {
        let model = match (&unit.model, &unit.path) {
            (Some(model), _) => model.clone(),
            (None, Some(path)) => store::measured_model(path, &scenario.settings)?,
            (None, None) => unreachable!("a scenario's device has a path or a model"),
        };
        let size = unit.size.or(Sectors::in_model(&model).map(Sectors::size));
        let size = size.ok_or_else(|| {
            crate::Error::invalid("a device with a flat model needs a `size`; add one")
        })?;
        let len = Blocks::within(size);
        let unbound = Profile::from_model(&model, len).with_tracks(unit.tracks.as_ref());
        let drive = unit.path.as_deref().and_then(Volume::drive_len_at).map(Blocks::size);
        let drive = drive.or(Sectors::in_model(&model).map(Sectors::size));
        let daily_writes = unit.wear.daily(drive.unwrap_or(size));
        Ok(Self { model, size, len, daily_writes, unbound, read_slot: None, write_slot: None })
    }

    pub(crate) fn slot(&self, direction: Direction) -> Option<Rate> {
        match direction {
            Direction::Read => self.read_slot,
            Direction::Write => self.write_slot,
        }
    }

    /// What the scheduler is told of it.
    pub(crate) fn profile(&self) -> Profile {
        let mut profile = self.unbound.clone();
        for direction in [Direction::Read, Direction::Write] {
            self.slot(direction).into_iter().for_each(|slot| profile.hold_to(direction, slot));
        }
        profile
    }
}

pub(crate) fn total_size(parts: &[Part]) -> Size {
    Size::from_bytes(parts.iter().map(|part| part.size.bytes()).sum())
}
