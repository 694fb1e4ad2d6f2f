//! Carrying a stream's blocks over one hop: making the step, and dealing with its outcome.

use std::time::Duration;

use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Scheduler;
use super::contract::{Action, Command, DeviceId, Event, Fault, Memory, Payload, StreamId, Ticket};
use super::pipeline::{Hop, Outcome, State, Step};
use super::stream::{Flush, Leg};

/// How often a reader goes back to its disk for what its fast device has lost, before it leaves it.
const RELAPSES: u32 = 3;

/// How long a fast device that has failed is given no new streams.
const SHUNNED_FOR: Duration = Duration::from_secs(60);

impl<M: Memory> Scheduler<M> {
    /// Adds a step of at most `most` blocks to the device's pipeline, and returns its length and cost.
    /// Returns `None` if it would have to cross transit and there is no room there.
    pub(super) fn start_step(
        &mut self,
        device: DeviceId,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Option<(Blocks, Duration)> {
        let leg = self.lanes[device.0].leg;
        let stream = &self.streams[id];
        let direction = stream.opening.direction;
        let first = stream[leg].issued;
        let crosses_transit = if stream.is_reader() {
            stream.is_buffered()
        } else {
            first < stream[Leg::Fast].issued
        };

        let (hop, extent, state) = match leg {
            Leg::Disk if crosses_transit => self.start_crossing(device, id, most)?,
            Leg::Disk => {
                let extent = stream.opening.layout.locate(first, most);
                let extent = self.lanes[device.0].pipeline.fit(direction, extent);
                self.streams[id][Leg::Fast].issued += extent.len;
                (Hop::Direct, extent, self.own_payload(id, extent.len))
            }
            Leg::Fast => {
                let stage = self.streams[id].stage.as_mut().expect("a buffered stream has a stage");
                let extent = match direction {
                    Direction::Read => stage.locate(first, most),
                    Direction::Write => stage.grow(&mut self.lanes[device.0].shelf, most),
                };
                (Hop::Near, extent, self.own_payload(id, extent.len))
            }
        };
        let (lane, stream) = (&mut self.lanes[device.0], &mut self.streams[id]);
        stream[leg].issued += extent.len;
        stream.in_flight += 1;
        let step = Step { stream: id, hop, direction, first, extent };
        Some((extent.len, lane.pipeline.push(step, state, &lane.tariff, now)))
    }

    /// The part of the stream's own DRAM that a step fills or empties.
    fn own_payload(&mut self, id: StreamId, len: Blocks) -> State<M::Payload> {
        State::Ready(match self.streams[id].opening.direction {
            Direction::Read => self.take_dram(id, len),
            Direction::Write => self.streams[id].data.split_front(len),
        })
    }

    /// Begins a chunk's journey between `disk` and the stream's stage, and returns the disk's half.
    fn start_crossing(
        &mut self,
        disk: DeviceId,
        id: StreamId,
        most: Blocks,
    ) -> Option<(Hop, Extent, State<M::Payload>)> {
        if self.lanes[disk.0].transit < most {
            return None;
        }
        let stream = &mut self.streams[id];
        let (first, staged) = (stream[Leg::Disk].issued, stream[Leg::Fast].done);
        let on_disk = stream.opening.layout.locate(first, most);
        let on_disk = self.lanes[disk.0].pipeline.fit(stream.opening.direction, on_disk);
        let stage = stream.stage.as_mut().expect("only a stream with a stage crosses transit");
        let fast = stage.device;

        let on_stage = match stream.opening.direction {
            Direction::Read => stage.grow(&mut self.lanes[fast.0].shelf, on_disk.len),
            Direction::Write => stage.locate(first, on_disk.len.min(staged - first)),
        };
        let extent = Extent { len: on_stage.len, ..on_disk };
        self.lanes[disk.0].transit -= extent.len;
        self.in_transit += extent.len;
        self.peaks.transit = self.peaks.transit.max(self.in_transit);
        let payload = self.memory.take(extent.len);
        if stream.is_reader() {
            let hop = Hop::DiskToTransit { stage: fast, at: on_stage.start };
            return Some((hop, extent, State::Ready(payload)));
        }
        let hop = Hop::StageToTransit { step: self.lanes[disk.0].pipeline.next_number() };
        self.relay(
            fast,
            Step { stream: id, hop, direction: Direction::Read, first, extent: on_stage },
            payload,
        );
        Some((Hop::TransitToDisk, extent, State::Awaiting))
    }

    fn relay(&mut self, fast: DeviceId, step: Step, payload: M::Payload) {
        self.lanes[fast.0].relays.push_back((step, payload));
        self.stirred.insert(fast);
    }

    pub(super) fn issue_steps(&mut self, device: DeviceId) {
        while let Some((number, step, payload)) = self.lanes[device.0].pipeline.issue() {
            let (at, object) = (step.extent.start, self.streams[step.stream].opening.object);
            let action = match step.direction {
                Direction::Read => Action::Read { at, into: payload, object, first: step.first },
                Direction::Write => Action::Write { at, from: payload },
            };
            self.commands
                .push_back(Command { ticket: Ticket { device, step: Some(number) }, action });
        }
    }

    pub(super) fn retire_steps(&mut self, device: DeviceId, now: Time) {
        while let Some(outcome) = self.lanes[device.0].pipeline.retire() {
            let lane = &mut self.lanes[device.0];
            lane.tally.busy += outcome.actual;
            // A step that had to share the device with a sync says nothing about its profile.
            let undisturbed =
                lane.syncs.running.is_empty() && lane.syncs.last_ended <= now - outcome.actual;
            if outcome.result.is_ok() && undisturbed {
                lane.drift.record(now, outcome.predicted, outcome.actual);
            }
            self.retire(outcome, now);
        }
    }

    fn retire(&mut self, Outcome { step, payload, result, .. }: Outcome<M::Payload>, now: Time) {
        let (id, len) = (step.stream, step.extent.len);
        let disk = self.streams[id].opening.disk;
        if let Hop::StageToTransit { step: waiting } = step.hop {
            self.lanes[disk.0].pipeline.supply(waiting, payload, result, now);
            self.stirred.insert(disk);
            return;
        }
        if let Err(fault) = result {
            self.suffer(id, step.first, fault, now);
        }

        let stream = &mut self.streams[id];
        let wanted = stream.is_open()
            && if stream.is_reader() {
                !stream.rewinding && step.first < stream.opening.blocks.end
            } else {
                stream.fault.is_none()
            };
        let arrived: &[Leg] = match step.hop {
            Hop::DiskToTransit { stage, at } if wanted => {
                let extent = Extent { start: at, len };
                let step =
                    Step { hop: Hop::TransitToStage, direction: Direction::Write, extent, ..step };
                return self.relay(stage, step, payload);
            }
            Hop::Direct => &[Leg::Disk, Leg::Fast],
            Hop::Near => &[Leg::Fast],
            _ => &[Leg::Disk],
        };
        stream.in_flight -= 1;
        if wanted {
            arrived.iter().for_each(|&leg| stream[leg].done += len);
        }
        match step.hop {
            Hop::Direct | Hop::Near if wanted && stream.is_reader() => stream.data.append(payload),
            Hop::Direct | Hop::Near => self.free_dram(id, len),
            _ => {
                self.lanes[disk.0].transit += len;
                self.in_transit -= len;
                self.stirred.insert(disk);
            }
        }
        self.refresh(id, now);
    }

    pub(super) fn end_sync(&mut self, device: DeviceId, result: Result<(), Fault>, now: Time) {
        let syncs = &mut self.lanes[device.0].syncs;
        syncs.last_ended = now;
        syncs.failed = syncs.failed.take().or(result.err());
        let failed = syncs.failed.clone();
        for id in std::mem::take(&mut syncs.running) {
            let stream = &mut self.streams[id];
            stream.in_flight -= 1;
            stream.flush = Flush::SyncedTo(stream.client);
            stream.fault = stream.fault.take().or(failed.clone());
            self.events.push_back(Event::Ready(id));
            self.refresh(id, now);
        }
    }

    /// Deals with the loss of the stream's blocks from `first` on.
    fn suffer(&mut self, id: StreamId, first: Blocks, fault: Fault, now: Time) {
        let (lane, stream) = (&mut self.lanes[fault.device.0], &mut self.streams[id]);
        if !stream.is_reader() {
            if lane.leg == Leg::Fast {
                lane.shunned_until = now + SHUNNED_FOR;
            }
            stream.fault.get_or_insert(fault);
            return self.events.push_back(Event::Ready(id));
        }
        if !stream.is_open() || stream.rewinding || first >= stream.opening.blocks.end {
            return;
        }
        if lane.leg == Leg::Disk {
            stream.opening.blocks.end = first;
            stream.fault = Some(fault);
            return;
        }

        // The disk still has everything that the fast device has lost.
        stream.rewinding = true;
        stream.relapses += 1;
        if stream.relapses > RELAPSES || lane.shunned_until > now {
            stream.relapses = 0;
            lane.shunned_until = now + SHUNNED_FOR;
            self.displace(id);
        } else {
            stream[Leg::Disk].primed = false;
            self.allow_restart(id, now);
        }
    }
}
