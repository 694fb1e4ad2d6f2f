//! A scenario's devices, each with a size and a model.

use std::path::Path;

use tierstream_config::settings::scenario::DeviceEntry;
use tierstream_config::settings::{ArrayLayout, Model};
use tierstream_config::{Rate, Size};
use tierstream_scheduler::{FastDevice, Hardware};
use tierstream_tiers::{Blocks, Direction, Extent, Profile, Sectors, Volume};

use super::{Design, DiskLoad, Scenario, best_hit_rate, disk_loads};
use crate::error::{Error, Result};

/// A scenario's disks and fast devices, in the order of its file.
#[derive(Clone, Debug)]
pub struct Machine {
    pub(crate) disks: Vec<DeviceSpec>,
    pub(crate) fast: Vec<DeviceSpec>,
}

/// One device, with all that the scenario left open filled in.
#[derive(Clone, Debug)]
pub(crate) struct DeviceSpec {
    pub(crate) model: Model,
    pub(crate) size: Size,
    pub(crate) len: Blocks,
    /// Its wear budget.
    pub(crate) daily_writes: Option<Size>,
    /// Its speed when it is not on a shared bus.
    pub(crate) own_profile: Profile,
    /// Its slots on a shared bus, which hold its reads and its writes to these rates.
    read_slot: Option<Rate>,
    write_slot: Option<Rate>,
}

impl Machine {
    /// `measured` gives the model of a device that has only a path. That takes the pool's labels, which
    /// this crate cannot read.
    pub fn new<E: From<Error>>(
        scenario: &Scenario,
        measured: impl Fn(&Path) -> Result<Model, E>,
    ) -> Result<Self, E> {
        let device = |entry: &DeviceEntry| {
            let model = match (&entry.model, &entry.path) {
                (Some(model), _) => model.clone(),
                (None, Some(path)) => measured(path)?,
                (None, None) => unreachable!("a scenario's device has a path or a model"),
            };
            Ok(DeviceSpec::new(entry, model)?)
        };
        let devices =
            |entries: &[DeviceEntry]| entries.iter().map(&device).collect::<Result<_, E>>();
        Ok(Self { disks: devices(&scenario.disks)?, fast: devices(&scenario.fast)? })
    }

    /// What the scheduler is told of it, when it has `dram`.
    pub(crate) fn hardware(&self, dram: Blocks) -> Hardware {
        let whole = |device: &DeviceSpec| FastDevice {
            profile: device.profile(),
            room: Extent { start: Blocks::ZERO, len: device.len },
            daily_writes: device.daily_writes.map(Blocks::within),
        };
        Hardware {
            dram,
            disks: self.disks.iter().map(DeviceSpec::profile).collect(),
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

    /// The machine as `design` connects it.
    ///
    /// A shared bus is cut into a slot for each device that is on it, in proportion to the load that
    /// the device is to carry. A partitioned bank sits with its disks, so only what it exchanges with
    /// DRAM crosses the bus. An integrated bank is across the bus from the disks too. A cache's slots
    /// are for the hits of the best fixed choice of titles.
    pub(crate) fn for_design(&self, design: Design, scenario: &Scenario) -> Self {
        let mut machine = self.clone();
        if !design.uses_fast_tier() {
            machine.fast.clear();
        }
        let Some(bus) = scenario.workload.bus else { return machine };
        let (disks, bank) = (machine.disks.len(), machine.fast.len());
        let disk_loads = disk_loads(&scenario.workload, disks);
        let slot = |fraction: f64| {
            Rate::from_bytes_per_second(((bus.bytes_per_second() as f64 * fraction) as u64).max(1))
        };
        let fraction_of = |disk: usize| match disk_loads[disk] {
            _ if scenario.settings.disks.layout != ArrayLayout::Spread => 1.0 / disks as f64,
            // An idle disk may still be asked for work without a rate.
            DiskLoad { streams: 0.0, .. } => 1.0 / scenario.workload.streams as f64,
            DiskLoad { streams, bytes_per_second } => {
                streams * bytes_per_second / scenario.workload.rate.bytes_per_second() as f64
            }
        };
        let (on_disks, on_fast) = if design.is_cache() {
            let distinct = if design == Design::StripedCache { bank } else { bank.min(1) };
            let hits = best_hit_rate(scenario, self, total_size(&self.fast[..distinct]))
                * (1.0 - scenario.workload.recorders.fraction());
            let one_more = |devices| devices as f64 / scenario.workload.streams as f64;
            (Some(1.0 - hits + one_more(disks)), hits + one_more(bank))
        } else {
            ((bank == 0).then_some(1.0), 1.0)
        };
        for (index, device) in machine.disks.iter_mut().enumerate() {
            device.read_slot = on_disks.and_then(|load| slot(load * fraction_of(index)));
            device.write_slot = device.read_slot;
        }
        for (index, device) in machine.fast.iter_mut().enumerate() {
            if design == Design::Partitioned {
                let siblings = (bank - index % disks).div_ceil(disks);
                device.read_slot = slot(fraction_of(index % disks) / siblings as f64);
                let has_recorders = scenario.workload.recorders.fraction() > 0.0;
                device.write_slot = device.read_slot.filter(|_| has_recorders);
            } else {
                device.read_slot = slot(on_fast / bank as f64);
                device.write_slot = device.read_slot;
            }
        }
        machine
    }
}

impl DeviceSpec {
    fn new(entry: &DeviceEntry, model: Model) -> Result<Self> {
        let size = device_size(entry, Some(&model))?;
        let len = Blocks::within(size);
        let own_profile = Profile::from_model(&model, len).with_tracks(entry.tracks.as_ref());
        let drive = entry.path.as_deref().and_then(Volume::drive_len_at).map(Blocks::size);
        let drive = drive.or(Sectors::in_model(&model).map(Sectors::size));
        let daily_writes = entry.wear.daily(drive.unwrap_or(size));
        Ok(Self { model, size, len, daily_writes, own_profile, read_slot: None, write_slot: None })
    }

    pub(crate) fn slot(&self, direction: Direction) -> Option<Rate> {
        match direction {
            Direction::Read => self.read_slot,
            Direction::Write => self.write_slot,
        }
    }

    /// What the scheduler is told of it.
    pub(crate) fn profile(&self) -> Profile {
        let mut profile = self.own_profile.clone();
        for direction in [Direction::Read, Direction::Write] {
            self.slot(direction).into_iter().for_each(|slot| profile.hold_to(direction, slot));
        }
        profile
    }
}

/// The length of a device that has no path, and so has a model.
pub fn device_len(entry: &DeviceEntry) -> Result<Blocks> {
    device_size(entry, entry.model.as_ref()).map(Blocks::within)
}

fn device_size(entry: &DeviceEntry, model: Option<&Model>) -> Result<Size> {
    let size = entry.size.or(model.and_then(Sectors::in_model).map(Sectors::size));
    size.ok_or_else(|| Error::invalid("a device with a flat model needs a `size`; add one"))
}

pub(crate) fn total_size(devices: &[DeviceSpec]) -> Size {
    Size::from_bytes(devices.iter().map(|device| device.size.bytes()).sum())
}
