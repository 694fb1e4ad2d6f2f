//! Beginning to carry a stream's blocks over one hop: making the step, and giving it to its device.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Scheduler;
use super::contract::{
    Action, Allocator, BlockTag, DeviceId, Fault, FaultKind, Job, Payload, StreamId,
};
use super::gathering::Tried;
use super::pipeline::State;
use super::step::{Hop, Step};
use super::stream::Leg;

impl<M: Allocator> Scheduler<M> {
    /// Begins a step of at most `most` blocks, and returns its length and its cost to `device`. Returns
    /// `None` if it would have to cross transit and there is no room there.
    pub(super) fn start_step(
        &mut self,
        device: DeviceId,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Option<(Blocks, Duration)> {
        let leg = self.leg_on(device, id);
        let is_cached = self.streams[id].post.is_cached;
        let shortcut = (leg == Leg::Disk && !is_cached)
            .then(|| self.shortcut(device, id, most, now))
            .flatten();
        let most = match shortcut {
            Some((_, run)) => most.min(run.len),
            None => self.chunked(device, id, most, now),
        };
        let (step, state) = match leg {
            Leg::Disk if is_cached => self.cached_step(device, id, most),
            Leg::Disk => self.disk_step(device, id, most, now)?,
            Leg::Fast => self.near_step(device, id, most),
        };
        if leg == Leg::Disk {
            self.count_reads(id, step.extent.len, now);
            if shortcut.is_none() {
                self.count_source(id, step.extent.len, is_cached);
            }
        }
        let (lane, stream) = (&mut self.lanes[device.0], &mut self.streams[id]);
        stream[leg].issued += step.extent.len;
        stream.in_flight += 1;
        let cost = match (state, shortcut) {
            (State::Ready(payload), Some(copy)) => {
                self.take_shortcut(device, step, payload, copy, now)
            }
            (State::Ready(sum), _) if leg == Leg::Disk && stream.post.gathers => {
                let access = if lane.is_new_visit() {
                    lane.costs.access(step.direction)
                } else {
                    Duration::ZERO
                };
                let cost = access + lane.costs.transfer(step.direction, step.extent);
                self.gather(
                    step,
                    sum,
                    Tried::default(),
                    Fault::new(step.disk, FaultKind::OutOfService),
                    now,
                );
                cost
            }
            (state, _) => {
                let cost = lane.push(step, state, now);
                if stream.class() == Class::Interactive {
                    lane.pipeline.guard_last();
                }
                cost
            }
        };
        Some((step.extent.len, cost))
    }

    fn cached_step(
        &mut self,
        fast: DeviceId,
        id: StreamId,
        most: Blocks,
    ) -> (Step, State<M::Payload>) {
        let (object, first) = (self.streams[id].spec.object, self.streams[id][Leg::Disk].issued);
        let run = self
            .locate(fast, object, first)
            .expect("a stream leaves the post of a cell that has gone");
        let (extent, tag) = (Extent { len: run.len.min(most), ..run }, BlockTag { object, first });
        self.streams[id][Leg::Fast].issued += extent.len;
        self.streams[id].clock.has_hit = true;
        let step = Step {
            stream: id,
            hop: Hop::Cached,
            direction: Direction::Read,
            first,
            disk: fast,
            extent,
            tag,
        };
        (step, self.own_payload(id, extent.len))
    }

    fn near_step(
        &mut self,
        fast: DeviceId,
        id: StreamId,
        most: Blocks,
    ) -> (Step, State<M::Payload>) {
        let stream = &mut self.streams[id];
        let (direction, first) = (stream.spec.direction, stream[Leg::Fast].issued);
        let stage = stream.stage.as_mut().expect("a buffered stream has a stage");
        let extent = match direction {
            Direction::Read => stage.locate(first, most),
            Direction::Write => stage.grow(&mut self.lanes[fast.0].shelf, most),
        };
        let (disk, tag) = (stream.post.disk, BlockTag { object: stream.spec.object, first });
        let step = Step { stream: id, hop: Hop::Near, direction, first, disk, extent, tag };
        (step, self.own_payload(id, extent.len))
    }

    fn disk_step(
        &mut self,
        device: DeviceId,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Option<(Step, State<M::Payload>)> {
        let (lane, stream) = (&self.lanes[device.0], &self.streams[id]);
        let (spec, first, gathers) = (&stream.spec, stream[Leg::Disk].issued, stream.post.gathers);
        let (direction, address) = (spec.direction, spec.address(first));
        let piece = if gathers { spec.piece(address) } else { spec.piece_on(device, address) };
        let mut extent = Extent { len: piece.extent.len.min(most), ..piece.extent };
        if !gathers || lane.is_new_visit() {
            extent = lane.pipeline.fit(direction, extent);
        }
        let step = Step {
            stream: id,
            hop: Hop::Direct,
            direction,
            first,
            disk: piece.disk,
            extent,
            tag: piece.tag,
        };

        let crosses_transit = if stream.is_reader() {
            stream.is_buffered()
        } else {
            first < stream[Leg::Fast].issued
        };
        if crosses_transit && !self.has_transit(step.disk, gathers, most) {
            return None;
        }
        let stream = &mut self.streams[id];
        if !stream.is_reader() {
            stream.unsynced.insert((address.segment, step.disk));
        }
        if crosses_transit {
            return Some(self.start_crossing(step, now));
        }
        stream[Leg::Fast].issued += extent.len;
        Some((step, self.own_payload(id, extent.len)))
    }

    /// The part of the stream's own DRAM that a step fills or empties.
    fn own_payload(&mut self, id: StreamId, len: Blocks) -> State<M::Payload> {
        State::Ready(match self.streams[id].spec.direction {
            Direction::Read => self.take_dram(id, len),
            Direction::Write => self.streams[id].data.split_front(len),
        })
    }

    /// Whether `len` more of `disk`'s blocks fit in transit. Those that are being gathered stay there
    /// until the last of several disks has got to them, and have more room for that.
    pub(super) fn has_transit(&self, disk: DeviceId, gathers: bool, len: Blocks) -> bool {
        let room =
            self.division.transit + if gathers { self.division.gathering } else { Blocks::ZERO };
        self.lanes[disk.0].in_transit + len <= room
            && self.in_transit + len <= self.division.all_transit
    }

    /// Turns a direct step into the disk's half of a chunk's journey to or from the stream's stage.
    fn start_crossing(&mut self, mut step: Step, now: Time) -> (Step, State<M::Payload>) {
        let stream = &mut self.streams[step.stream];
        let staged = stream[Leg::Fast].done;
        let stage = stream.stage.as_mut().expect("only a stream with a stage crosses transit");
        let (fast, len) = (stage.device, step.extent.len);
        let on_stage = match step.direction {
            Direction::Read => stage.grow(&mut self.lanes[fast.0].shelf, len),
            Direction::Write => stage.locate(step.first, len.min(staged - step.first)),
        };
        step.extent.len = on_stage.len;
        self.lanes[step.disk.0].in_transit += on_stage.len;
        self.in_transit += on_stage.len;
        self.peaks.transit = self.peaks.transit.max(self.in_transit);
        let payload = self.memory.take(on_stage.len);
        if step.direction == Direction::Read {
            let hop = Hop::DiskToTransit { stage: fast, at: on_stage.start };
            return (Step { hop, ..step }, State::Ready(payload));
        }
        let hop = Hop::StageToTransit { step: self.lanes[step.disk.0].pipeline.next_number() };
        self.relay(
            fast,
            Step { hop, direction: Direction::Read, extent: on_stage, ..step },
            payload,
            now,
        );
        (Step { hop: Hop::TransitToDisk, ..step }, State::Awaiting)
    }

    /// Queues a chunk for its fast device. Each holds up its disk, so they go in the order of arrival.
    /// But all disks may fill the queue at once, and one whose reader cannot wait for that goes ahead.
    pub(super) fn relay(&mut self, fast: DeviceId, step: Step, payload: M::Payload, now: Time) {
        let disks = self.lanes.len() - self.fast.len();
        let in_turn = now + self.lanes[fast.0].cycle.backlog * disks as u32;
        let wanted = self.streams[step.stream].wants_staged(step.first, now);
        let needed = wanted.map_or(in_turn, |wanted| wanted.min(in_turn));
        let relays = &mut self.lanes[fast.0].relays;
        relays.insert(relays.partition_point(|relay| relay.0 <= needed), (needed, step, payload));
        self.stirred.insert(fast);
    }

    pub(super) fn issue_steps(&mut self, device: DeviceId, now: Time) {
        while let Some((number, step, payload)) = self.lanes[device.0].pipeline.issue(now) {
            let refusal = self.lanes[device.0].refusal(device, step.direction, self.tolerance > 0);
            if let Some(fault) = refusal.or_else(|| self.known_fault(device, &step, now)) {
                self.lanes[device.0].pipeline.complete(number, payload, Err(fault), now);
                self.stirred.insert(device);
                continue;
            }
            let at = step.extent.start;
            let action = match step.direction {
                _ if matches!(step.hop, Hop::Stopover) => Action::Touch { at, into: payload },
                Direction::Read => Action::Read { at, into: payload, tag: step.tag },
                Direction::Write => Action::Write { at, from: payload },
            };
            self.command(device, Job::Step(number), action, now);
        }
    }
}
