//! Devices that can no longer keep all their reservations. The newest streams of the lowest priority pay for that.

use tierstream_policies::time::Time;

use crate::devices::Device;
use crate::{Allocator, DeviceId, Event, Scheduler, StreamId};

impl<M: Allocator> Scheduler<M> {
    /// Takes reservations off each device that has fallen behind for good, until the rest fit. Fast devices go
    /// first, since that lightens the disks too.
    ///
    /// The turns of those that stay may lie back to back in the round, and then each would be later than the one
    /// before. So the cycle is cut too, if need be until a turn takes no longer than it did.
    pub(super) fn shed_overload(&mut self, now: Time) {
        let devices = self.devices.fast().iter().chain(self.devices.spinning()).map(Device::id);
        for device in devices.collect::<Vec<_>>() {
            if self.devices[device].is_hung_fast_device(now) {
                self.evacuate(device, now);
            }
            let Some(shortest) = self.devices[device].notice_overload(now) else { continue };
            loop {
                while !self.devices[device].schedule().carries_load(now)
                    && let Some(id) = self.planner(now).least_entitled(device)
                {
                    self.then_refresh(now, |this| this.demote(id, now));
                }
                let Some(plan) = self.planner(now).shorten_turns(device, shortest) else { break };
                self.commit(plan, now);
            }
        }
    }

    /// Suspends a fast device that has failed or hung, and gives its readers what room there is elsewhere. All
    /// leave before any applies, so that the room goes by precedence.
    pub(super) fn evacuate(&mut self, fast: DeviceId, now: Time) {
        self.devices[fast].monitor_mut().suspend(now);
        let readers = self.planner(now).readers_by_precedence(fast);
        self.for_each_then_refresh(readers.clone(), now, |this, id| this.demote(id, now));
        self.for_each_then_refresh(readers, now, |this, id| {
            this.sessions.retry(id);
            this.run_sessions(now);
        });
    }

    /// Ends a reservation against the stream's will. An open stream goes on as best-effort until there is room.
    fn demote(&mut self, id: StreamId, now: Time) {
        if self.sessions.demote(id) {
            self.events.push_back(Event::Demoted(id));
        }
        self.run_sessions(now);
    }
}
