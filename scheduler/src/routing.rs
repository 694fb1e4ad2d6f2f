//! Which route each stream takes, and through which fast device.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use tierstream_config::settings::{AdmissionMode, Buffering};
use tierstream_policies::bank::Candidate;
use tierstream_policies::cache::wear::Use;
use tierstream_policies::cost_model::{Demand, Staging};
use tierstream_policies::cycle::Sizing;
use tierstream_policies::route;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction};

use super::Scheduler;
use super::contract::{Allocator, DeviceId, Payload, StreamId, StreamSpec};
use super::draft::Draft;
use super::load::Load;
use super::promise::{Claim, Promise};
use super::stream::Leg;
use crate::Resource;
use crate::layout::Footprint;

/// How many streams are considered for the way back to the direct route at each upkeep.
const HOMING_AT_ONCE: usize = 8;

/// A fast tier of this many times the DRAM can do without its help.
const AMPLE_ROOM: u64 = 16;

impl<M: Allocator> Scheduler<M> {
    /// The promise, without its terms, that would carry a stream directly or through `fast`.
    pub(super) fn promise_via(&self, id: StreamId, pace: Pace, fast: Option<DeviceId>) -> Promise {
        self.promise_for(&self.streams[id].spec, &self.streams[id].footprint, pace, fast)
    }

    pub(super) fn promise_for(
        &self,
        spec: &StreamSpec,
        footprint: &Footprint,
        pace: Pace,
        fast: Option<DeviceId>,
    ) -> Promise {
        let (direction, layout, chunk) = (spec.direction, &spec.layout, self.division.chunk);
        let costs = |device: DeviceId| &self.lanes[device.0].costs;
        let (disk, breaks) = (footprint.disks[0], layout.breaks_per_block());
        let through = fast.map(|fast| self.crossing(disk, fast, pace));
        let is_placed = direction == Direction::Read || !spec.blocks.is_empty();
        let on_disk = |&disk: &DeviceId| {
            let extents = layout.extents().filter(|it| is_placed && it.0 == disk).map(|it| it.1);
            costs(disk).on_disk(direction, pace, &extents.collect::<Vec<_>>(), breaks, through)
        };
        let demand = footprint.disks.iter().map(on_disk).fold(Demand::default(), Demand::max);
        let failures = if direction == Direction::Read { self.failures_priced() } else { 0 };
        let unit = layout.segments().iter().map(|segment| segment.shape.unit).max();
        Promise {
            pace,
            disk: Claim { device: disk, demand },
            share: (footprint.share * (1 + failures) as f64).min(1.0),
            unit_time: pace.time_for(unit.unwrap_or_default()).mul_f64(demand.transfer()),
            fast: fast.map(|device| Claim {
                device,
                demand: costs(device).on_fast(direction, pace, chunk),
            }),
            cached: None,
            terms: Sizing::default(),
        }
    }

    /// The fast devices that may buffer the streams of `disk`, which is none if that is itself one.
    pub(super) fn bank_of(&self, disk: DeviceId) -> impl Iterator<Item = DeviceId> + '_ {
        let place = if disk.0 < self.fast.end { disk.0 } else { disk.0 - self.fast.len() };
        let serves = move |fast: &usize| {
            !self.fast.contains(&disk.0) && self.bank.serves(fast - self.fast.start, place)
        };
        self.fast.clone().filter(serves).map(DeviceId)
    }

    pub(super) fn crossing(&self, disk: DeviceId, fast: DeviceId, pace: Pace) -> Staging<'_> {
        let has_choice = self.bank_of(disk).nth(1).is_some();
        let longest_turn = pace.blocks_in(self.lanes[disk.0].limits.longest);
        Staging {
            fast: &self.lanes[fast.0].costs,
            chunk: self.division.chunk,
            overlaps: has_choice && self.division.transit >= longest_turn * 2,
        }
    }

    /// Puts a stream on the buffered route in the draft, through the device that the bank chooses.
    pub(super) fn pencil_buffered(
        &self,
        draft: &mut Draft,
        id: StreamId,
        pace: Pace,
        now: Time,
    ) -> Result<(), Resource> {
        let disk = self.streams[id].post.disk;
        if self.streams[id].stage.is_some() {
            return Err(Resource::FastSpace);
        }
        let common_cycle = draft.cycles[self.fast.clone()]
            .iter()
            .map(|cycle| cycle.length)
            .max()
            .unwrap_or_default();
        let mut shortage = Resource::FastTime;
        let mut candidates = Vec::new();
        for device in self.bank_of(disk).filter(|fast| self.lanes[fast.0].shunned_until <= now) {
            let (index, lane, load) =
                (device.0 - self.fast.start, &self.lanes[device.0], draft.loads[device.0]);
            let mut demand = load.demand;
            demand +=
                lane.costs.on_fast(self.streams[id].spec.direction, pace, self.division.chunk);
            let Some(cycle) = lane.cycle_for(&Load { demand, ..load }, now) else { continue };

            let joining =
                draft.changes.iter().filter(|it| it.1.fast.is_some_and(|it| it.device == device));
            let reserved =
                lane.shelf.budget.reserved + joining.clone().map(|it| it.1.terms.stage).sum();
            let stage = Sizing::new(pace, draft.cycles[disk.0], Some(cycle)).stage;
            if reserved + stage > lane.shelf.budget.capacity && self.mode != AdmissionMode::Off {
                shortage = Resource::FastSpace;
                continue;
            }
            let writers =
                joining.map(|(&other, promise)| (other, promise.pace)).chain([(id, pace)]);
            let writes = writers.map(|(id, pace)| self.streams[id].writes_to_come(pace)).sum();
            if !lane.shelf.wear.allows(Use::Demand, writes, now) {
                shortage = Resource::FastWear;
                continue;
            }
            let utilization = demand.cost(common_cycle).div_duration_f64(common_cycle);
            candidates.push(Candidate {
                index,
                utilization,
                bandwidth: load.bandwidth as f64,
                streams: load.streams,
            });
        }
        // A stream that follows another through the same title can share its stage.
        let follows =
            |it: &Candidate| self.has_head_start(id, DeviceId(self.fast.start + it.index));
        if candidates.iter().any(follows) {
            candidates.retain(follows);
        }
        let index = draft.bank.choose(candidates.into_iter()).ok_or(shortage)?;
        self.pencil(
            draft,
            id,
            self.promise_via(id, pace, Some(DeviceId(self.fast.start + index))),
            now,
        )
    }

    /// What a refused stream should be told has run out. A disk that is short of time because it has to
    /// wait for slower fast devices is not what its owner should replace.
    pub(super) fn blame(&self, id: StreamId, pace: Pace, shortage: Resource) -> Resource {
        let via = |fast| self.promise_via(id, pace, fast);
        let mut bank = self.fast.clone().map(DeviceId);
        let is_held_back = self.buffering == Buffering::Always
            && shortage == Resource::DiskTime
            && bank.all(|fast| via(Some(fast)).is_held_back(&via(None)));
        if is_held_back { Resource::FastTime } else { shortage }
    }

    /// Streams that DRAM can carry get no room that the cache, or those that it cannot, would miss.
    pub(super) fn watch_for_surge(&mut self, now: Time) {
        self.surge.note(self.promised, self.dram.reserved, self.division.reservable(), now);
        if self.surge.is_on() && !self.has_room_to_spare() {
            self.surge.cancel();
        }
    }

    fn has_room_to_spare(&self) -> bool {
        let room: Blocks = self.lanes[self.fast.clone()].iter().map(|it| it.shelf.len()).sum();
        self.buffering == Buffering::Auto
            && room >= self.dram.capacity * AMPLE_ROOM
            && !self.is_cache_squeezed(self.fast.clone().map(DeviceId), 1.0)
    }

    /// Moves streams to the fast tier in the draft until DRAM is no longer crowded, and in a surge all readers.
    /// If the fast tier cannot take enough of them, it keeps the moves that it has made and says what ran out.
    pub(super) fn relieve(&self, draft: &mut Draft, now: Time) -> Result<(), Resource> {
        let revision = self.revise(draft);
        let mut excess = route::excess(self.reserved_after(&revision), self.division.reservable());
        let is_done = |excess| excess == Blocks::ZERO && !self.surge.is_on();
        if is_done(excess) {
            return Ok(());
        }
        let direct = self.streams.iter().filter_map(|(id, stream)| {
            let promise = *revision.get(&id).or(stream.promise.as_ref())?;
            (promise.fast.is_none()
                && promise.cached.is_none()
                && stream.stage.is_none()
                && stream.is_open())
            .then_some((id, promise))
        });
        // The widest windows free the most; among equals, one that holds nothing frees it at once.
        let mut direct: Vec<_> = direct.collect();
        direct.sort_by_key(|&(id, promise)| {
            (Reverse(promise.terms.dram), self.streams[id].dram.held)
        });

        let mut outcome = Ok(());
        let mut exhausted = BTreeSet::new();
        for (id, old) in direct {
            let disk = self.streams[id].post.disk;
            let is_needless = excess == Blocks::ZERO && !self.streams[id].is_reader();
            if is_needless || exhausted.contains(&disk) {
                continue;
            }
            let mut attempt = draft.clone();
            let moved = self.pencil_buffered(&mut attempt, id, old.pace, now);
            let saving =
                moved.map(|()| old.terms.dram.saturating_sub(attempt.changes[&id].terms.dram));
            if !saving.is_ok_and(|saving| saving > Blocks::ZERO) {
                exhausted.insert(disk);
                outcome = outcome.and(moved);
            } else if self.can_make_the_detour(id, &attempt, now) {
                excess = excess.saturating_sub(saving?);
                *draft = attempt;
                if is_done(excess) {
                    break;
                }
            }
        }
        if excess == Blocks::ZERO { Ok(()) } else { outcome }
    }

    /// The longer route needs the disk's turn sooner, which a stream that is nearly due cannot have.
    fn can_make_the_detour(&self, id: StreamId, draft: &Draft, now: Time) -> bool {
        let (stream, promise) = (&self.streams[id], &draft.changes[&id]);
        let soonest = now + self.lanes[promise.disk.device.0].cycle.horizon() / 2;
        let need = stream.need(Leg::Disk, promise, self.startup, now);
        stream.promise.is_none() || need.is_none_or(|need| need.turn.deadline >= soonest)
    }

    /// Brings buffered streams back to the direct route while DRAM has plenty of room.
    ///
    /// A reader first borrows the DRAM that it will need, and fills it from its stage. It changes
    /// route once that alone can carry it to its next turn on the disk. A writer waits until it has no
    /// more to write than the direct route would let it have.
    pub(super) fn bring_home(&mut self, now: Time) {
        let mut vacancy = if self.surge.is_on() {
            Blocks::ZERO
        } else {
            route::vacancy(self.dram.reserved, self.division.reservable())
        };
        let buffered = self.lanes[self.fast.clone()].iter().flat_map(|lane| &lane.members);
        let mut homing = 0;
        for id in buffered.copied().collect::<Vec<_>>() {
            let stream = &mut self.streams[id];
            let Some(old) = stream.promise.filter(|it| it.fast.is_some() && stream.is_open())
            else {
                continue;
            };
            let window = old.terms.disk.window();
            let growth = window.saturating_sub(old.terms.dram);
            let comes = homing < HOMING_AT_ONCE && growth < vacancy;
            stream.homing = if comes { window } else { Blocks::ZERO };
            if !comes {
                continue;
            }
            (homing, vacancy) = (homing + 1, vacancy - growth);

            let can_turn = if stream.is_reader() {
                let unread = stream.spec.blocks.end.saturating_sub(stream.client);
                let is_stocked = stream.data.len() >= old.terms.disk.low_water.min(unread);
                is_stocked && stream.is_quiet() && stream.clock.running
            } else {
                stream.client - stream[Leg::Disk].done <= old.terms.disk.turn
            };
            let mut draft = self.draft(now);
            let direct = self.promise_via(id, old.pace, None);
            let turned = can_turn
                && self
                    .pencil(&mut draft, id, direct, now)
                    .and_then(|()| self.enact(draft, now))
                    .is_ok();
            if !turned {
                self.refresh(id, now);
            }
        }
    }
}
