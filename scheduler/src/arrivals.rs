//! Dealing with the outcome of a step.

use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Scheduler;
use super::contract::{Allocator, DeviceId, Event, Fault, StreamId};
use super::gathering::Tried;
use super::pipeline::Outcome;
use super::step::{Hop, Step};
use super::stream::{Arrival, Leg};
use crate::Health;

/// How often a reader goes back to its disk for what its fast device has lost, before it leaves it.
const RELAPSES: u32 = 3;

impl<M: Allocator> Scheduler<M> {
    pub(super) fn retire_steps(&mut self, device: DeviceId, now: Time) {
        while let Some(outcome) = self.lanes[device.0].pipeline.retire() {
            let Outcome { step, payload, result, predicted, actual } = outcome;
            let lane = &mut self.lanes[device.0];
            if let Some(predicted) = predicted {
                lane.counters.busy += actual;
                if result.is_ok() {
                    self.flow.count(&step, lane.leg);
                }
                // A step that had to wait for a sync or a spindle says nothing about the profile.
                let undisturbed = lane.syncs.began.is_none()
                    && lane.syncs.last_ended.max(lane.spindle.woke) <= now - actual;
                if result.is_ok() && undisturbed && lane.vitals.health == Health::Sound {
                    lane.drift.record(now, predicted, actual);
                    if let Some(sequencer) = &mut lane.sequencer {
                        sequencer.served(step.direction, step.extent, actual, now);
                    }
                }
            }
            self.retire(device, step, payload, result, now);
        }
    }

    /// Passes a step that has left `device` on to whatever is waiting for it.
    pub(super) fn retire(
        &mut self,
        device: DeviceId,
        step: Step,
        payload: M::Payload,
        result: Result<(), Fault>,
        now: Time,
    ) {
        match (step.hop, result) {
            (Hop::StageToTransit { step: waiting }, result) => {
                self.lanes[step.disk.0].pipeline.supply(waiting, payload, result, now);
                self.stirred.insert(step.disk);
            }
            (Hop::Shortcut { step: waiting }, result) => {
                self.end_shortcut(step, waiting, payload, result, now)
            }
            (Hop::Stopover, _) => self.nudges -= step.extent.len,
            (Hop::Fill, result) => self.end_fill(device, step, payload, result, now),
            (Hop::Cached, Err(fault)) => {
                self.distrust(step.stream, step.first, &fault, now);
                self.streams[step.stream].rewinding = true;
                self.conclude(step, payload, Ok(()), now);
            }
            (Hop::Errand { gather, weight }, result) => {
                self.scratch -= step.extent.len;
                self.stirred.append(&mut self.deferred);
                match result {
                    Ok(()) => self.end_errand(gather, payload, weight, now),
                    Err(fault) => self.regather(gather, fault, now),
                }
            }
            (_, Err(fault)) if step.reads_disk() => {
                self.gather(step, payload, Tried::default().with(&fault), fault, now)
            }
            (_, result) => self.conclude(step, payload, result, now),
        }
    }

    /// Gives the stream the last word on one of its steps.
    pub(super) fn conclude(
        &mut self,
        step: Step,
        payload: M::Payload,
        result: Result<(), Fault>,
        now: Time,
    ) {
        let (id, len) = (step.stream, step.extent.len);
        if let Err(fault) = result {
            self.suffer(id, step.first, fault, now);
        }
        let stream = &mut self.streams[id];
        let wanted = stream.is_open()
            && if stream.is_reader() {
                !stream.rewinding && step.first < stream.spec.blocks.end
            } else {
                stream.fault.is_none()
            };
        let legs: &[Leg] = match step.hop {
            Hop::DiskToTransit { stage, at } if wanted => {
                let extent = Extent { start: at, len };
                let step =
                    Step { hop: Hop::TransitToStage, direction: Direction::Write, extent, ..step };
                return self.relay(stage, step, payload, now);
            }
            Hop::Direct | Hop::Cached => &[Leg::Disk, Leg::Fast],
            Hop::Near => &[Leg::Fast],
            _ => &[Leg::Disk],
        };
        stream.in_flight -= 1;
        let mut data = M::Payload::default();
        match step.hop {
            Hop::Direct | Hop::Cached | Hop::Near if wanted && stream.is_reader() => {
                self.keep_hot(id, step.first, &payload);
                data = payload;
            }
            Hop::Direct | Hop::Cached | Hop::Near => {
                drop(payload);
                self.free_dram(id, len)
            }
            _ => {
                drop(payload);
                self.lanes[step.disk.0].in_transit -= len;
                self.in_transit -= len;
                self.stirred.insert(step.disk);
            }
        }
        if wanted {
            let before = self.streams[id][Leg::Disk].done;
            self.streams[id].receive(step.first, Arrival { len, legs, data });
            self.adopt(id, before..self.streams[id][Leg::Disk].done);
        }
        self.refresh(id, now);
    }

    /// Deals with the loss of the stream's blocks from `first` on.
    fn suffer(&mut self, id: StreamId, first: Blocks, fault: Fault, now: Time) {
        let leg = self.leg_on(fault.device, id);
        let (lane, stream) = (&mut self.lanes[fault.device.0], &mut self.streams[id]);
        if !stream.is_reader() {
            if leg == Leg::Fast {
                lane.shun(now);
                stream.fault.get_or_insert(fault);
            } else {
                stream.leave_hole(stream.spec.address(first).segment, &fault);
            }
            return self.events.push_back(Event::Ready(id));
        }
        if !stream.is_open() || stream.rewinding || first >= stream.spec.blocks.end {
            return;
        }
        if leg == Leg::Disk {
            stream.spec.blocks.end = first;
            stream.fault = Some(fault);
            return;
        }

        // The disk still has everything that the fast device has lost.
        self.lose_cell(id, fault.device, first);
        let (lane, stream) = (&mut self.lanes[fault.device.0], &mut self.streams[id]);
        stream.rewinding = true;
        stream.relapses += 1;
        if stream.relapses > RELAPSES || lane.shunned_until > now {
            stream.relapses = 0;
            lane.shun(now);
            self.displace(id);
        } else {
            stream[Leg::Disk].primed = false;
            self.allow_restart(id, now);
        }
    }
}
