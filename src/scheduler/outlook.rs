//! How pressed a device is: what may go before its round.

use std::time::Duration;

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
}

impl<'a, P: Payload> Outlook<'a, P> {
    pub(super) fn new(lane: &'a Lane<P>, now: Time) -> Self {
        let is_owed = |(turn, _): &(Turn, _)| turn.deadline <= now + lane.cycle.horizon();
        Self { lane, now, owed: lane.agenda.round().next().filter(is_owed).map(|(_, id)| id) }
    }

    /// Whether work of this cost can go before the round.
    pub(super) fn affords(&self, cost: Duration) -> bool {
        let agenda = &self.lane.agenda;
        let turns = agenda.round().map(|(turn, _)| turn);
        self.owed.is_none()
            || self.lane.round_after(cost, self.now).is_on_time(turns, agenda.round_cost())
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

    /// Whether a visit may go on for another step, which saves an access later.
    pub(super) fn affords_investment(&self) -> bool {
        self.affords(self.lane.step_cost + self.lane.cycle.length.mul_f64(INVESTMENT_CUSHION))
    }
}
