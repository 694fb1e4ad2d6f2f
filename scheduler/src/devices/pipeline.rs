//! The commands that one device has been given, or is about to be.
//!
//! Steps are issued in order and retired in order, whatever order the device finishes them in. That
//! keeps a long transfer sequential on the platter, and spares streams from having gaps to track.
//!
//! A disk that is given several pieces of one run while its head is elsewhere starts with whichever
//! comes round first, and loses a revolution on each of the others. So on such a device a run begins
//! with a short step, and the rest is held back until the disk must have started on that. It would
//! also rather go on with a run than seek for an interactive request, so nothing follows one of those any
//! sooner.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::time::Duration;

use tierstream_policies::cost_model::CostModel;
use tierstream_policies::seek_curve::SeekCurve;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use crate::step::{Hop, Step, StepNumber};
use crate::tuning::DEVICES;
use crate::{Fault, StreamId};

/// What became of a step.
pub(crate) struct Outcome<P> {
    pub(crate) step: Step,
    pub(crate) payload: P,
    pub(crate) result: Result<(), Fault>,
    /// `None` if another device was asked to do it.
    pub(crate) predicted: Option<Duration>,
    pub(crate) took: Took,
}

/// How long a step took, from when the one before it was done at the earliest.
#[derive(Clone, Copy)]
pub(crate) struct Took {
    /// From when it was wanted. A disk that has had to wait for the fast tier has lost that time as surely as if
    /// it had been slow.
    pub(super) in_all: Duration,
    /// From when the device was given it. Only this says whether the device itself has slowed down.
    pub(super) on_device: Duration,
}

#[derive(Debug)]
pub(crate) enum State<P> {
    /// Its data is still on the fast device.
    Awaiting,
    Ready(P),
    Issued(Time),
    /// It has been taken out of its turn.
    Gone,
    Done {
        done: Time,
        payload: P,
        result: Result<(), Fault>,
    },
}

#[derive(Debug)]
struct Slot<P> {
    step: Step,
    cost: Duration,
    wanted: Time,
    issued: Time,
    /// Whether it goes on where the step before it ended.
    continues: bool,
    /// Whether the device had another command to finish when it was given this one.
    was_queued: bool,
    is_elsewhere: bool,
    /// Whether no later step may overtake it.
    is_guarded: bool,
    state: State<P>,
}

#[derive(Debug, Default)]
pub(crate) struct Pipeline<P> {
    /// Whether the device picks its own order among the commands that it holds.
    reorders: bool,
    slots: VecDeque<Slot<P>>,
    /// The number of the step at the front.
    retired: u64,
    /// A step that starts here, in this direction, needs no access.
    head: Option<(Direction, Blocks)>,
    last_done: Time,
    /// Since when the next step has been waiting for room in transit.
    held_up: Option<Time>,
    /// Commands that the device still has although nobody is waiting for them, by number, each with
    /// when it was issued.
    orphans: BTreeMap<StepNumber, (Step, Time)>,
}

impl<P> Pipeline<P> {
    pub(super) fn new(reorders: bool) -> Self
    where
        P: Default,
    {
        Self { reorders, ..Self::default() }
    }

    /// The part of `extent` that the next step may move.
    pub(crate) fn fit(&self, direction: Direction, extent: Extent) -> Extent {
        let is_lead_in = self.reorders && self.head != Some((direction, extent.start));
        if is_lead_in { Extent { len: extent.len.min(DEVICES.lead_in), ..extent } } else { extent }
    }

    /// Where its latest step ends, if that was its own to do.
    pub(crate) fn head(&self) -> Option<(Direction, Blocks)> {
        self.head
    }

    /// Whose its latest step is, while that has not been retired.
    pub(crate) fn last_stream(&self) -> Option<StreamId> {
        self.slots.back().map(|slot| slot.step.stream)
    }

    /// Whose the step of this number is, while that has not been retired.
    pub(crate) fn stream_of(&self, number: StepNumber) -> Option<StreamId> {
        Some(self.slots.get(number.0.checked_sub(self.retired)? as usize)?.step.stream)
    }

    pub(crate) fn last_done(&self) -> Time {
        self.last_done
    }

    /// Keeps the device from taking any later step before the latest.
    pub(crate) fn guard_last(&mut self) {
        self.slots.back_mut().into_iter().for_each(|slot| slot.is_guarded = true);
    }

    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    /// The device time that all its steps take.
    pub(crate) fn cost(&self) -> Duration {
        self.slots.iter().map(|slot| slot.cost).sum()
    }

    /// The number that the next step will have.
    pub(crate) fn next_number(&self) -> StepNumber {
        StepNumber(self.retired + self.slots.len() as u64)
    }

    /// Notes that a step is wanted and cannot be made yet. The wait counts as time that the step takes.
    pub(crate) fn hold_up(&mut self, now: Time) {
        self.held_up.get_or_insert(now);
    }

    /// Notes that no step is wanted.
    pub(crate) fn clear_hold_up(&mut self) {
        self.held_up = None;
    }

    /// Adds a step, and returns its cost.
    pub(super) fn push(
        &mut self,
        step: Step,
        state: State<P>,
        costs: &CostModel,
        curve: Option<SeekCurve>,
        now: Time,
    ) -> Duration {
        let Step { direction, extent, .. } = step;
        let mut cost = costs.transfer(direction, extent);
        let head = self.head.replace((direction, extent.end()));
        let continues = head == Some((direction, extent.start));
        // The step after a stopover pays for the whole seek.
        if !continues && !matches!(step.hop, Hop::Stopover) {
            let mean = costs.access(direction);
            let by_distance =
                |(curve, (_, head)): (SeekCurve, _)| curve.access(mean, head, extent.start);
            cost += curve.zip(head).map_or(mean, by_distance);
        }
        let wanted = self.held_up.take().unwrap_or(now);
        self.slots.push_back(Slot {
            step,
            cost,
            wanted,
            issued: now,
            continues,
            was_queued: false,
            is_elsewhere: false,
            is_guarded: false,
            state,
        });
        cost
    }

    /// Adds a step that another device is asked to do in this one's place, and returns its number.
    pub(crate) fn push_elsewhere(&mut self, step: Step, cost: Duration, now: Time) -> StepNumber {
        let (number, state, wanted) = (self.next_number(), State::Awaiting, now);
        (self.head, self.held_up) = (None, None);
        self.slots.push_back(Slot {
            step,
            cost,
            wanted,
            issued: now,
            continues: false,
            was_queued: false,
            is_elsewhere: true,
            is_guarded: false,
            state,
        });
        number
    }

    /// Ends the wait of a step for another device: it is done, or is ready for this one.
    pub(super) fn resolve(&mut self, number: StepNumber, state: State<P>) {
        self.slot(number).state = state;
    }

    /// Takes the next step that can go to the device, with its number.
    pub(super) fn issue(&mut self, now: Time) -> Option<(StepNumber, Step, P)> {
        let unissued = |slot: &Slot<P>| matches!(slot.state, State::Awaiting | State::Ready(_));
        let index = self.slots.iter().position(unissued)?;
        let is_out = |slot: &Slot<P>| matches!(slot.state, State::Issued(_));
        if self.reorders
            && index > 0
            && (self.slots[index].continues || self.slots[index - 1].is_guarded)
        {
            let before = &self.slots[index - 1];
            let has_begun = before.was_queued && !self.slots.range(..index - 1).any(is_out);
            if !before.continues && is_out(before) && !has_begun {
                return None;
            }
        }
        let was_queued = self.slots.range(..index).any(is_out);
        let slot = &mut self.slots[index];
        (slot.was_queued, slot.issued) = (was_queued, now);
        match mem::replace(&mut slot.state, State::Issued(now)) {
            State::Ready(payload) => {
                Some((StepNumber(self.retired + index as u64), slot.step, payload))
            }
            awaiting => {
                slot.state = awaiting;
                None
            }
        }
    }

    /// Returns the step, and when it was issued.
    pub(super) fn complete(
        &mut self,
        number: StepNumber,
        payload: P,
        result: Result<(), Fault>,
        now: Time,
    ) -> (Step, Time) {
        if let Some(orphan) = self.orphans.remove(&number) {
            return orphan;
        }
        let slot = self.slot(number);
        match mem::replace(&mut slot.state, State::Done { done: now, payload, result }) {
            State::Issued(at) => (slot.step, at),
            _ => unreachable!("only a step that has been issued completes"),
        }
    }

    /// When the device was given the oldest command that is still waited for.
    pub(super) fn oldest_issue(&self) -> Option<Time> {
        self.slots.iter().find_map(|slot| match slot.state {
            State::Issued(at) => Some(at),
            _ => None,
        })
    }

    pub(super) fn has_orphans(&self) -> bool {
        !self.orphans.is_empty()
    }

    /// The steps that the device has or is about to be given, and those that wait to be retired behind
    /// them, each with its number.
    pub(crate) fn pending(&self) -> impl Iterator<Item = (StepNumber, &Step)> {
        let slots = (self.retired..).zip(&self.slots);
        slots
            .filter(|(_, slot)| !matches!(slot.state, State::Gone | State::Awaiting))
            .map(|(number, slot)| (StepNumber(number), &slot.step))
    }

    /// Takes out a [pending](Self::pending) step. It comes with its payload unless the device has that,
    /// and with its result if it has one.
    pub(crate) fn abandon(&mut self, number: StepNumber) -> (Option<P>, Option<Result<(), Fault>>) {
        let slot = self.slot(number);
        match (mem::replace(&mut slot.state, State::Gone), slot.step) {
            (State::Ready(payload), _) => (Some(payload), None),
            (State::Done { payload, result, .. }, _) => (Some(payload), Some(result)),
            (State::Issued(at), step) => {
                self.orphans.insert(number, (step, at));
                (None, None)
            }
            (State::Gone | State::Awaiting, _) => unreachable!("the step is pending"),
        }
    }

    /// Takes the step at the front, if it is done.
    pub(super) fn retire(&mut self) -> Option<Outcome<P>> {
        self.slots.front().filter(|slot| matches!(slot.state, State::Done { .. } | State::Gone))?;
        self.retired += 1;
        match self.slots.pop_front()? {
            Slot {
                step,
                cost,
                wanted,
                issued,
                is_elsewhere,
                state: State::Done { done, payload, result },
                ..
            } => {
                let [in_all, on_device] =
                    [wanted, issued].map(|it| done.since(it.max(self.last_done)));
                self.last_done = self.last_done.max(done);
                Some(Outcome {
                    step,
                    payload,
                    result,
                    predicted: (!is_elsewhere).then_some(cost),
                    took: Took { in_all, on_device },
                })
            }
            _gone => self.retire(),
        }
    }

    fn slot(&mut self, number: StepNumber) -> &mut Slot<P> {
        &mut self.slots[(number.0 - self.retired) as usize]
    }
}

#[cfg(test)]
mod tests {
    use tierstream_config::settings::AdmissionMode;
    use tierstream_tiers::Profile;

    use super::*;
    use crate::{BlockTag, DeviceId, ObjectId};

    fn push(pipeline: &mut Pipeline<()>, start: u64) -> u64 {
        let (direction, whole) =
            (Direction::Read, Extent { start: Blocks(start), len: Blocks(256) });
        let (stream, extent) = (StreamId::default(), pipeline.fit(direction, whole));
        let (first, disk) = (Blocks::ZERO, DeviceId(0));
        let tag = BlockTag { object: ObjectId(0), first };
        let step = Step { stream, hop: Hop::Direct, direction, first, disk, extent, tag };
        let costs = CostModel::new(
            Profile::zoned(
                Blocks(1 << 20),
                Duration::from_millis(13),
                &["200 MB/s".parse().unwrap()],
            ),
            AdmissionMode::Conservative,
        );
        pipeline.push(step, State::Ready(()), &costs, None, Time::default());
        extent.end().0
    }

    fn issued(pipeline: &mut Pipeline<()>) -> Vec<u64> {
        std::iter::from_fn(|| Some(pipeline.issue(Time::default())?.0.0)).collect()
    }

    #[test]
    fn a_disk_is_never_left_to_choose_among_the_pieces_of_a_run() {
        let mut pipeline = Pipeline::new(true);
        for start in [0, 9000] {
            let next = push(&mut pipeline, start);
            assert_eq!(push(&mut pipeline, next), start + 32 + 256);
        }
        assert_eq!(issued(&mut pipeline), [0]);
        pipeline.complete(StepNumber(0), (), Ok(()), Time::default());
        assert_eq!(issued(&mut pipeline), [1, 2]);
        pipeline.complete(StepNumber(1), (), Ok(()), Time::default());
        assert_eq!(issued(&mut pipeline), [3]);
    }

    #[test]
    fn nor_between_an_interactive_request_and_the_run_that_it_interrupts() {
        let mut pipeline = Pipeline::new(true);
        let next = push(&mut pipeline, 0);
        push(&mut pipeline, 9000);
        pipeline.guard_last();
        push(&mut pipeline, next);
        assert_eq!(issued(&mut pipeline), [0, 1]);
        pipeline.complete(StepNumber(0), (), Ok(()), Time::default());
        assert_eq!(issued(&mut pipeline), [2]);
    }
}
