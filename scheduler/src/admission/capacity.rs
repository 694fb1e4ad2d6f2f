//! The cycles that a set of loads needs, or the device that cannot carry its own.

use std::time::Duration;

use tierstream_policies::cost_model::Demand;
use tierstream_policies::cycle::{Cycle, Sizing};
use tierstream_policies::sweep::Fill;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Direction;

use crate::devices::{Device, Devices};
use crate::reservation::{Reservation, row_room};
use crate::tuning::ADMISSION;
use crate::{DeviceId, Load, Payload, Resource};

/// A load and a cycle for each device.
pub(crate) struct Capacity<'a, P> {
    devices: &'a Devices<P>,
    now: Time,
    loads: Vec<Load>,
    cycles: Vec<Cycle>,
}

impl<P> Clone for Capacity<'_, P> {
    fn clone(&self) -> Self {
        Self { loads: self.loads.clone(), cycles: self.cycles.clone(), ..*self }
    }
}

impl<'a, P: Payload> Capacity<'a, P> {
    /// The present loads, with each cycle fitted to its load and to how its device is running. A device that
    /// can no longer carry its load keeps the cycle that it has.
    pub(crate) fn present(devices: &'a Devices<P>, now: Time) -> Self {
        let fitted =
            |device: &Device<P>| device.cycle_for(device.load(), now).unwrap_or(device.cycle());
        let loads = devices.iter().map(|device| *device.load()).collect();
        let mut present =
            Self { devices, now, loads, cycles: devices.iter().map(fitted).collect() };
        present.level();
        present
    }

    /// The capacity with these further loads, or the first device that has no time for its own.
    pub(crate) fn with(
        mut self,
        loads: impl IntoIterator<Item = (DeviceId, Load)>,
    ) -> Result<Self, DeviceId> {
        for (device, load) in loads {
            self.loads[device.0] += load;
            let cycle = self.devices[device].cycle_for(&self.loads[device.0], self.now);
            self.cycles[device.0] = cycle.ok_or(device)?;
        }
        self.level();
        Ok(self)
    }

    /// Takes loads off, to make way for those of another route. The cycles stay as they are.
    pub(super) fn remove(&mut self, loads: impl Iterator<Item = (DeviceId, Load)>) {
        loads.for_each(|(device, load)| self.loads[device.0] -= load);
    }

    /// Counts a stream that is on `device` just now.
    pub(super) fn add_resident(&mut self, device: DeviceId) {
        self.loads[device.0].residents += 1;
    }

    pub(super) fn load(&self, device: DeviceId) -> &Load {
        &self.loads[device.0]
    }

    pub(super) fn cycle(&self, device: DeviceId) -> Cycle {
        self.cycles[device.0]
    }

    pub(super) fn cycles(&self) -> &[Cycle] {
        &self.cycles
    }

    pub(crate) fn into_cycles(self) -> Vec<Cycle> {
        self.cycles
    }

    pub(super) fn set_fill(&mut self, disk: DeviceId, fill: Fill) {
        self.cycles[disk.0].fill = Some(fill);
    }

    /// The turns and windows of a stream on `disk`, with a stage on `fast` or without.
    pub(super) fn sizing(
        &self,
        pace: Pace,
        direction: Direction,
        disk: DeviceId,
        fast: Option<DeviceId>,
    ) -> Sizing {
        Sizing::new(pace, direction, self.cycle(disk), fast.map(|fast| self.cycle(fast)))
    }

    /// The same for a stream with `reservation`, whose stage also holds its row of lead.
    pub(super) fn sizing_of(&self, reservation: &Reservation, direction: Direction) -> Sizing {
        let Reservation { pace, disk, row_lead, .. } = *reservation;
        let sizing = self.sizing(pace, direction, disk.device, reservation.stage_device());
        Sizing { stage: sizing.stage + row_room(row_lead), ..sizing }
    }

    /// Has each cycle that must grow go only the fraction `step` of the way that it can put off.
    pub(super) fn grow_by_step(&mut self, step: f64) {
        for ((device, load), cycle) in self.devices.iter().zip(&self.loads).zip(&mut self.cycles) {
            *cycle = device.schedule().cycle_towards(*cycle, step, load, self.now);
        }
        self.level();
    }

    /// Lets each cycle grow by no more than its device has fallen behind in `span`.
    pub(super) fn grow_by_shortfall(&mut self, span: Duration) {
        for (device, cycle) in self.devices.iter().zip(&mut self.cycles) {
            let most = device.cycle().length + device.schedule().shortfall_in(span, self.now);
            cycle.length = cycle.length.min(most);
        }
        self.level();
    }

    /// Lets no cycle grow.
    pub(super) fn forbid_growth(&mut self) {
        for (device, cycle) in self.devices.iter().zip(&mut self.cycles) {
            cycle.length = cycle.length.min(device.cycle().length);
            cycle.allowance = cycle.allowance.min(device.cycle().allowance);
            cycle.fill = cycle.fill.min(device.cycle().fill);
        }
    }

    /// Sets the length of one cycle, whatever its load needs.
    pub(super) fn set_length(&mut self, device: DeviceId, length: Duration) {
        self.cycles[device.0].length = length;
    }

    /// Cuts the longest cycle, whatever its load needs. Returns `false` if all are at their shortest.
    pub(super) fn cut_longest(&mut self) -> bool {
        let span = |cycle: &Cycle| cycle.length + cycle.allowance;
        let shortest = self.devices.iter().map(|device| device.schedule().limits().shortest);
        let cuttable =
            self.cycles.iter_mut().zip(shortest).filter(|(cycle, least)| span(cycle) > *least);
        let Some((cycle, least)) = cuttable.max_by_key(|(cycle, _)| span(cycle)) else {
            return false;
        };
        cycle.length = cycle.length.mul_f64(ADMISSION.forced_cut).max(least);
        cycle.allowance = cycle.allowance.mul_f64(ADMISSION.forced_cut).saturating_sub(least);
        true
    }

    /// Gives all devices that streams go round the cycle that the most demanding of them needs.
    fn level(&mut self) {
        let (devices, fast) = (self.devices, self.devices.fast());
        if devices.is_striped() {
            self.level_among(|| devices.disks());
        }
        if fast.iter().any(|device| !self.cycle(device.id()).allowance.is_zero()) {
            self.level_among(|| fast.iter());
        }
    }

    fn level_among<I: Iterator<Item = &'a Device<P>>>(&mut self, devices: impl Fn() -> I) {
        let longest = devices().map(|device| self.cycle(device.id())).reduce(|a, b| Cycle {
            length: a.length.max(b.length),
            margin: a.margin.max(b.margin),
            backlog: a.backlog.max(b.backlog),
            allowance: a.allowance.max(b.allowance),
            fill: None,
        });
        if let Some(longest) = longest {
            devices().for_each(|device| self.cycles[device.id().0] = longest);
        }
    }
}

/// What has run out when `device` has no time.
pub(super) fn time_of<P: Payload>(device: &Device<P>) -> Resource {
    if device.is_fast() { Resource::FastTime } else { Resource::DiskTime }
}

/// Refuses a stream that spends only a `share` of its time on each disk, and needs too much of the one that
/// it is on.
pub(super) fn check_one_disk(demand: Demand, share: f64) -> Result<(), Resource> {
    let is_too_fast = share < 1.0 && demand.transfer() > ADMISSION.most_of_one_disk;
    if is_too_fast { Err(Resource::DiskTime) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, film, hardware, pace, settings};
    use crate::{LengthOnly, Scheduler};

    #[test]
    fn admission_the_headroom_and_a_quote_agree_on_what_a_disk_carries() {
        // In a sweep, the steady state needs clients that play.
        let settings = settings("scheduling.ordering = 'sstf'");
        let mut scheduler = Scheduler::new(&settings, hardware(), LengthOnly);
        scheduler.enable_checks();
        let (foreseen, shortage) =
            scheduler.headroom(pace(), tierstream_tiers::Blocks(256), at(0.0));
        let each = scheduler.quote(&film(), pace(), None).on_disks;
        let fitting = (1..).take_while(|&n| scheduler.cycles_for(&[each.times(n as f64)]).is_ok());
        let by_time = fitting.last().unwrap();

        // Each has its first turn before the next arrives, so only the steady state can refuse it.
        let mut admitted = 0;
        while let now = at(admitted as f64 * 0.001)
            && let Ok(id) = scheduler.open(film(), now)
        {
            while let Some(command) = scheduler.poll_command(now) {
                let crate::Action::Read { into, .. } = command.action else { panic!() };
                scheduler.handle_completion(command.ticket, into, Ok(()), now);
            }
            while scheduler.poll_event().is_some() {}
            assert!(scheduler.reserved_pace(id).is_some());
            admitted += 1;
        }
        assert_eq!((admitted, shortage), (foreseen, Resource::Dram));
        assert!(by_time > admitted, "the disk has time for {by_time}");
    }
}
