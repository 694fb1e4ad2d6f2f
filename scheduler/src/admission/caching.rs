//! The cached route: reservations that are kept from the fast tier alone.
//!
//! It is the direct route with fast devices in place of the disks. It needs the whole title, since a viewer
//! may seek to any place and keeps its reservation when it does.

use tierstream_config::settings::Buffering;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::time::Pace;

use super::draft::Trial;
use super::{Plan, Planner};
use crate::reservation::Reservation;
use crate::step::Leg;
use crate::tuning::ADMISSION;
use crate::{Allocator, DeviceId, Resource, StreamId};

impl<M: Allocator> Planner<'_, M> {
    /// A stream's reservation on the cached route, if its title is there, the devices have the time, and it is
    /// the better route or the disks `are_full`.
    pub(crate) fn cached_route(
        &self,
        id: StreamId,
        pace: Pace,
        are_full: bool,
    ) -> Option<Reservation> {
        let (stream, lookup) = (&self.streams[id], self.lookup());
        let spec = Some(stream.spec()).filter(|spec| self.cache.is_cacheable(spec))?;
        let site = lookup.site(spec)?;
        let has_next =
            |&fast: &DeviceId| lookup.locate(fast, spec.object, stream[Leg::Fast].issued).is_some();
        let first = site.span.devices().find(has_next).or(site.span.devices().next())?;
        let priced = self.price_cached(site, first, spec.layout.len(), pace);
        let Trial { reservation, capacity, .. } =
            self.try_reservation(&self.draft(), id, priced).ok()?;
        let is_worse = self.prefers_disk(stream.footprint().disks[0], first, capacity.cycles());
        (are_full || !is_worse).then_some(reservation)
    }

    /// Admits a stream on its [cached route](Self::cached_route). The caller holds the title in between, so
    /// that the room of its cells is not reserved for stages.
    pub(crate) fn admit_cached(
        &self,
        id: StreamId,
        reservation: Reservation,
    ) -> Result<Plan, Resource> {
        let mut draft = self.draft();
        draft.accept(self.try_reservation(&draft, id, reservation)?, self.streams);
        self.finish_with_relief(draft)
    }

    /// Whether, in these `cycles`, `disk` would serve a cached title with less DRAM than a busy `fast` device.
    /// Disks that may sleep are left alone regardless.
    pub(crate) fn prefers_disk(&self, disk: DeviceId, fast: DeviceId, cycles: &[Cycle]) -> bool {
        let busy = self.devices[fast].schedule().limits().shortest * ADMISSION.busy_cycle;
        !self.devices.may_sleep()
            && self.admission.buffering != Buffering::Always
            && cycles[fast.0].length > busy
            && cycles[fast.0].reach() > cycles[disk.0].reach()
    }
}
