//! Whether the windows of a revision fit in DRAM and on the fast tier.

use std::collections::BTreeSet;

use tierstream_config::settings::Buffering;
use tierstream_policies::route;
use tierstream_tiers::Blocks;

use super::draft::{Draft, Revision};
use super::{Plan, Planner};
use crate::reservation::Reservation;
use crate::space::{Budget, Stage, Window};
use crate::streams::Stream;
use crate::{Allocator, DeviceId, Resource};

impl<M: Allocator> Planner<'_, M> {
    /// Checks that there is room for every window of `revision`, once loans are called in.
    pub(super) fn check_room(&self, revision: &Revision) -> Result<(), Resource> {
        let in_dram = |stream: &Stream<M::Payload>, reservation: Option<&Reservation>| {
            (stream.dram(), stream.least_room(reservation, self.now).dram)
        };
        if self.reserved_after(revision) > self.memory.reservable()
            || !self.fits(self.memory.dram(), self.memory.leased(), revision, in_dram)
        {
            return Err(Resource::Dram);
        }
        for fast in revision.values().filter_map(Reservation::stage_device).collect::<BTreeSet<_>>()
        {
            let on_stage = |stream: &Stream<M::Payload>, reservation: Option<&Reservation>| {
                let stage = stream.stage().filter(|stage| stage.device() == fast);
                let window = stage.map(Stage::window).unwrap_or_default();
                let stays = reservation.and_then(Reservation::stage_device) == Some(fast);
                (
                    window,
                    if stays {
                        stream.least_room(reservation, self.now).stage
                    } else {
                        window.held()
                    },
                )
            };
            if !self.fits(self.memory.fast()[fast].stages(), Blocks::ZERO, revision, on_stage) {
                return Err(Resource::FastSpace);
            }
        }
        Ok(())
    }

    /// Fails if `draft`, which has a newcomer on `disk`, needs room that is the cache's share.
    pub(super) fn check_cache_share(
        &self,
        disk: DeviceId,
        draft: &mut Draft<M::Payload>,
    ) -> Result<(), Resource> {
        if self.admission.buffering == Buffering::Never
            || !self.cache.is_squeezed(self.memory.fast(), self.devices.bank_of(disk))
        {
            return Ok(());
        }
        let revision = self.revise(draft);
        let present =
            |id| self.streams[id].reservation().map_or(Blocks::ZERO, |old| old.sizing.stage);
        let grows = revision.iter().any(|(&id, new)| new.sizing.stage > present(id));
        if grows || self.dram_excess(&revision) > Blocks::ZERO {
            Err(Resource::FastSpace)
        } else {
            Ok(())
        }
    }

    /// Fails if `plan`, which has a newcomer on `disk`, needs the DRAM that is kept for seeks.
    pub(super) fn check_room_for_seeks(&self, disk: DeviceId, plan: &Plan) -> Result<(), Resource> {
        let share = 1.0 - self.devices[disk].schedule().dram_for_seeks();
        let most = Blocks((self.memory.reservable().0 as f64 * share) as u64);
        if self.reserved_after(&plan.reservations) > most { Err(Resource::Dram) } else { Ok(()) }
    }

    /// The DRAM by which `revision` is over the mark at which streams move to the fast tier.
    pub(super) fn dram_excess(&self, revision: &Revision) -> Blocks {
        route::excess(self.reserved_after(revision), self.memory.reservable())
    }

    /// The sum of all DRAM reservations after `revision`.
    fn reserved_after(&self, revision: &Revision) -> Blocks {
        let revise = |sum, (&id, new): (_, &Reservation)| {
            sum + new.sizing.dram - self.streams[id].dram().reserved()
        };
        revision.iter().fold(self.memory.dram().reserved(), revise)
    }

    /// `account` gives a stream's window in `budget`, and the least that it needs under a reservation.
    fn fits(
        &self,
        budget: &Budget,
        leased: Blocks,
        revision: &Revision,
        account: impl Fn(&Stream<M::Payload>, Option<&Reservation>) -> (Window, Blocks),
    ) -> bool {
        let need = |stream: &Stream<M::Payload>, reservation| {
            let (window, least) = account(stream, reservation);
            let charge = if window.is_pooled() { window.reserved() } else { window.charge() };
            // What a writer holds cannot be dropped.
            (charge, if stream.is_reader() { least } else { least.max(window.held()) })
        };
        let needs = revision.iter().map(|(&id, new)| need(&self.streams[id], Some(new)));
        let growth: Blocks = needs.map(|(charge, least)| least.saturating_sub(charge)).sum();
        let least =
            self.streams.iter().map(|(id, it)| need(it, revision.get(&id).or(it.reservation())).1);
        budget.charged() + growth <= budget.capacity() || leased + least.sum() <= budget.capacity()
    }
}
