//! The environment in which scenarios run: timing models, and payloads that are only a length.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tierstream_policies::chunking::ExpectedWait;
use tierstream_policies::ordering::Mimic;
use tierstream_policies::time::Time;
use tierstream_scheduler::{Action, DeviceId, Hardware, LengthOnly, ObjectId};
use tierstream_tiers::{Blocks, Direction, Estimate, Extent, Timing};

use crate::scenario::{DeviceSpec, Machine};
use crate::{Environment, Simulation};

/// A time for which a device was busy with one run of blocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct BusyPeriod {
    pub(super) start: Time,
    pub(super) end: Time,
    pub(super) direction: Direction,
    /// Whose blocks were read.
    pub(super) object: Option<ObjectId>,
    last_block: Blocks,
}

struct Device {
    spec: DeviceSpec,
    timing: Timing,
    /// When its last transfer has left the bus.
    free_at: Time,
    busy_until: Time,
    /// From then on it fails every command.
    fails_at: Option<Time>,
    wait: ExpectedWait,
    /// The periods so far, while they are being logged.
    log: Option<Vec<BusyPeriod>>,
}

pub(super) struct ModelledDevices {
    devices: Vec<Device>,
}

impl ModelledDevices {
    /// Also returns what the scheduler is to be told of the devices.
    pub(super) fn new(machine: &Machine, dram: Blocks) -> (Self, Hardware) {
        let device = |spec: &DeviceSpec| Device {
            spec: spec.clone(),
            timing: Timing::new(&spec.model, spec.len),
            free_at: Time::default(),
            busy_until: Time::default(),
            fails_at: None,
            wait: ExpectedWait::default(),
            log: None,
        };
        (
            Self { devices: machine.disks.iter().chain(&machine.fast).map(device).collect() },
            machine.hardware(dram),
        )
    }

    /// Has the first `count` of so many `disks` fail, at even intervals in a run of this length.
    pub(super) fn fail_disks(&mut self, count: usize, disks: usize, run: Duration) {
        let failing = &mut self.devices[..count.min(disks)];
        let interval = run / (failing.len() as u32 + 1);
        for (number, disk) in (1..).zip(failing) {
            disk.fails_at = Some(Time(interval * number));
        }
    }

    /// Logs what `device` does from now on, up to a bound.
    pub(super) fn start_logging(&mut self, device: DeviceId) {
        self.devices[device.0].log = Some(Vec::new());
    }

    /// What a request would have waited for the command in progress, over a run of this length.
    pub(super) fn expected_wait(&self, device: DeviceId, run: Duration) -> Duration {
        self.devices[device.0].wait.over(run)
    }

    pub(super) fn busy_periods(&self, device: DeviceId) -> &[BusyPeriod] {
        self.devices[device.0].log.as_deref().unwrap_or_default()
    }
}

impl Device {
    const MOST_PERIODS: usize = 2000;

    /// How a command ends that it is given `now`.
    fn result(&self, now: Time) -> io::Result<()> {
        let has_failed = self.fails_at.is_some_and(|at| at <= now);
        if has_failed { Err(io::Error::other("the scenario fails this disk")) } else { Ok(()) }
    }

    /// How much longer the transfer of `extent` takes for being held to the device's slot on the bus.
    fn bus_delay(&self, direction: Direction, extent: Extent) -> Option<Duration> {
        let slot = self.spec.slot(direction)?.bytes_per_second() as f64;
        let own = self
            .spec
            .own_profile
            .rate_at(direction, Estimate::Typical, extent.start)
            .bytes_per_second();
        let seconds = extent.len.bytes() as f64 * (slot.recip() - (own as f64).recip());
        Duration::try_from_secs_f64(seconds).ok()
    }

    fn log_period(&mut self, period: BusyPeriod, first_block: Blocks) {
        let Some(log) = self.log.as_mut().filter(|log| log.len() < Self::MOST_PERIODS) else {
            return;
        };
        match log.last_mut() {
            Some(last) if (last.end, last.last_block) == (period.start, first_block) => {
                *last = BusyPeriod { start: last.start, ..period }
            }
            _ => log.push(period),
        }
    }
}

impl Environment for ModelledDevices {
    type Allocator = LengthOnly;

    fn allocator(&self) -> LengthOnly {
        LengthOnly
    }

    fn serve(
        &mut self,
        device: DeviceId,
        action: &mut Action<Blocks>,
        now: Time,
    ) -> (Time, io::Result<()>) {
        let device = &mut self.devices[device.0];
        let given = now.max(device.free_at).0;
        let (direction, extent, object) = match *action {
            Action::Read { at, into, tag } => {
                (Direction::Read, Extent { start: at, len: into }, Some(tag.object))
            }
            Action::Write { at, from } => (Direction::Write, Extent { start: at, len: from }, None),
            Action::Touch { at, into } => (Direction::Read, Extent { start: at, len: into }, None),
            Action::Sync => return (Time(device.timing.sync(given)), device.result(now)),
        };
        let mut end = Time(device.timing.serve(given, direction, extent));
        if let Some(delay) = device.bus_delay(direction, extent) {
            end = end + delay;
            device.free_at = end;
        }
        let start = now.max(std::mem::replace(&mut device.busy_until, end));
        device.wait.record(end.since(start));
        device.log_period(
            BusyPeriod { start, end, direction, object, last_block: extent.end() },
            extent.start,
        );
        (end, device.result(now))
    }
}

/// Before the start, gives those of `disks` that go by `smtf` a probed table. Like disks share one.
pub(super) fn probe_mimics(simulation: &mut Simulation<ModelledDevices>, disks: &[DeviceSpec]) {
    simulation.intervene(|scheduler, _| {
        let mut numbers = (0..).map(DeviceId);
        for alike in disks.chunk_by(|a, b| (&a.model, a.len) == (&b.model, b.len)) {
            let (DeviceSpec { model, len, own_profile, .. }, mut probed) = (&alike[0], None);
            for disk in numbers.by_ref().take(alike.len()) {
                if scheduler.mimic(disk).is_some() {
                    let probe =
                        || Arc::new(Mimic::of_model(own_profile, &Timing::new(model, *len)));
                    scheduler.restore_mimic(disk, probed.get_or_insert_with(probe).clone());
                }
            }
        }
    });
}
