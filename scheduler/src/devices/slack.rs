//! How pressed a device is: what may go before its round, or its sweep.

use std::cell::OnceCell;
use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::round::{Round, Turn};
use tierstream_policies::sweep::Timetable;
use tierstream_policies::time::Time;

use super::Device;
use crate::tuning::DISPATCH;
use crate::{Payload, StreamId};

pub(crate) struct Slack<'a, P> {
    device: &'a Device<P>,
    now: Time,
    owed: Option<StreamId>,
    /// The rest of an interrupted turn, which goes before the round.
    rest: Option<Turn>,
    timetable: OnceCell<Timetable>,
}

impl<'a, P: Payload> Slack<'a, P> {
    pub(super) fn new(device: &'a Device<P>, now: Time) -> Self {
        let is_owed = |&(turn, _): &(Turn, _)| device.is_owed(turn, now);
        let owed = device.queue.round().next().filter(is_owed).map(|(_, id)| id);
        Self { device, now, owed, rest: device.visits().interrupted(), timetable: OnceCell::new() }
    }

    /// The slack if a turn were interrupted with this `rest`. Only one can be at a time.
    pub(crate) fn with_rest(self, rest: Option<Turn>) -> Self {
        Self { rest: rest.or(self.rest), ..self }
    }

    /// The first stream of the round, if its turn has to begin within a cycle.
    pub(crate) fn owed(&self) -> Option<StreamId> {
        self.owed
    }

    pub(crate) fn timetable(&self) -> &Timetable {
        self.timetable.get_or_init(|| self.device.timetable(None, self.now))
    }

    /// Whether work of this cost can go before the round, or the sweep.
    pub(crate) fn affords(&self, cost: Duration) -> bool {
        if !self.sweep_affords(cost) {
            return false;
        }
        if self.owed.is_none() && self.rest.is_none() {
            return true;
        }
        let (queue, round) = (&self.device.queue, self.round_after(cost));
        let turns = queue.round().map(|(turn, _)| turn);
        self.rest.is_none_or(|rest| round.is_on_time([rest], rest.cost))
            && round.after(self.rest).is_on_time(turns, queue.round_cost())
    }

    fn sweep_affords(&self, cost: Duration) -> bool {
        self.device.sweep.is_empty() || {
            let (table, rest) = (self.timetable(), self.rest.map_or(Duration::ZERO, |it| it.cost));
            let time = (cost + rest).mul_f64(self.device.schedule.slowdown(self.now));
            table.slack().is_some_and(|slack| slack >= time)
        }
    }

    /// Whether a reserved turn can go before those that are due sooner.
    pub(crate) fn affords_early(&self, early: (Turn, StreamId)) -> bool {
        let (device, queue) = (self.device, &self.device.queue);
        let sooner = queue.round().take_while(|&entry| entry != early).map(|(turn, _)| turn);
        let grace = device.schedule.grace(device.cycle());
        self.owed.is_none()
            || self.round_after(early.0.cost).is_on_time_within(grace, sooner, queue.round_cost())
    }

    pub(crate) fn affords_step(&self) -> bool {
        self.affords(self.device.timing().step_cost)
    }

    /// Whether a step can go that nobody is owed.
    pub(crate) fn affords_optional_step(&self) -> bool {
        self.affords_optional(self.device.timing().step_cost)
    }

    pub(crate) fn affords_optional(&self, cost: Duration) -> bool {
        self.affords(cost + self.device.cushion(DISPATCH.optional_cushion))
    }

    /// Whether work can go that saves an access later, or a part of one.
    pub(crate) fn affords_saving(&self, cost: Duration) -> bool {
        self.affords(cost + self.device.cushion(DISPATCH.saving_cushion))
    }

    /// Whether an interactive request can be served: out of the class's floor, or else as optional work.
    pub(crate) fn affords_request(&self, cost: Duration) -> bool {
        if self.device.visits().is_below_floor(Class::Interactive, self.now) {
            self.affords(cost)
        } else {
            self.affords_optional(cost)
        }
    }

    /// How the round would run after the work in hand and `other` work.
    fn round_after(&self, other: Duration) -> Round {
        let device = self.device;
        let other = other + device.queue.round_excess();
        device.round_of(device.load(), device.cycle(), other, self.now)
    }
}
