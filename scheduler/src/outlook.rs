//! How pressed a device is: what may go before its round.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;

use super::contract::{Payload, StreamId};
use super::lane::Lane;

/// The parts of a cycle that a luxury, and an investment in longer turns, must leave as slack. Slack is
/// also what admits streams: it pays for their first turns, and for the step to a longer cycle.
const LUXURY_CUSHION: f64 = 0.15;
const INVESTMENT_CUSHION: f64 = 0.1;

pub(super) struct Outlook<'a, P> {
    pub(super) lane: &'a Lane<P>,
    pub(super) now: Time,
    /// The first stream of the round, if its turn has to begin within a cycle.
    pub(super) owed: Option<StreamId>,
    /// The rest of an interrupted turn, which goes before the round.
    rest: Option<Turn>,
}

impl<'a, P: Payload> Outlook<'a, P> {
    pub(super) fn new(lane: &'a Lane<P>, now: Time) -> Self {
        let is_owed = |(turn, _): &(Turn, _)| turn.deadline <= now + lane.cycle.horizon();
        let owed = lane.agenda.round().next().filter(is_owed).map(|(_, id)| id);
        Self { lane, now, owed, rest: lane.interrupted.map(|turn| turn.rest) }
    }

    /// The outlook if a turn were interrupted with this `rest`. Only one can be at a time.
    pub(super) fn with_rest(self, rest: Option<Turn>) -> Self {
        Self { rest: rest.or(self.rest), ..self }
    }

    /// Whether work of this cost can go before the round.
    pub(super) fn affords(&self, cost: Duration) -> bool {
        let (lane, agenda) = (self.lane, &self.lane.agenda);
        if self.owed.is_none() && self.rest.is_none() {
            return true;
        }
        let (round, rest) = (lane.round_after(cost, self.now), self.rest);
        let turns = agenda.round().map(|(turn, _)| turn);
        rest.is_none_or(|rest| round.is_on_time([rest], rest.cost))
            && round.after(rest).is_on_time(turns, agenda.round_cost())
    }

    /// Whether a promised turn can go before those that are due sooner.
    pub(super) fn affords_early(&self, early: (Turn, StreamId)) -> bool {
        let (lane, agenda) = (self.lane, &self.lane.agenda);
        let turns = agenda.round().take_while(|&entry| entry != early).map(|(turn, _)| turn);
        self.owed.is_none()
            || lane.round_after(early.0.cost, self.now).is_on_time_within(
                lane.grace(lane.cycle),
                turns,
                agenda.round_cost(),
            )
    }

    pub(super) fn affords_step(&self) -> bool {
        self.affords(self.lane.step_cost)
    }

    pub(super) fn affords_luxury(&self) -> bool {
        self.affords_luxury_of(self.lane.step_cost)
    }

    pub(super) fn affords_luxury_of(&self, cost: Duration) -> bool {
        self.affords(cost + self.lane.cycle.length.mul_f64(LUXURY_CUSHION))
    }

    /// Whether an interactive request can be served: out of the class's reserve, or else out of slack.
    pub(super) fn affords_request(&self, cost: Duration) -> bool {
        if self.lane.is_below_floor(Class::Interactive, self.now) {
            self.affords(cost)
        } else {
            self.affords_luxury_of(cost)
        }
    }

    /// Whether a turn of this cost can go out of its order, which saves part of an access.
    pub(super) fn affords_detour(&self, cost: Duration) -> bool {
        self.affords(cost + self.lane.cycle.length.mul_f64(INVESTMENT_CUSHION))
    }

    /// Whether a visit may go on for another step, which saves an access later.
    pub(super) fn affords_investment(&self) -> bool {
        self.affords_detour(self.lane.step_cost)
    }
}
