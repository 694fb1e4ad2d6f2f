//! The streams that are waiting for one device.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;

use super::contract::StreamId;

/// A place on the agenda.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    /// A promised stream's next turn. It is `prompt` if the client can do nothing until it is given.
    Promised { turn: Turn, prompt: bool },
    /// A stream without a promise, which waits in line with its class.
    Unpromised { class: Class, since: Time },
}

/// Only streams that have room for a turn are here. Any other has at least a horizon of lead, so its
/// turn fits after all of these.
#[derive(Debug, Default)]
pub(super) struct Agenda {
    round: BTreeSet<(Turn, StreamId)>,
    round_cost: Duration,
    round_excess: Duration,
    prompt: BTreeSet<(Turn, StreamId)>,
    lines: BTreeMap<Class, BTreeSet<(Time, StreamId)>>,
}

impl Agenda {
    pub(super) fn insert(&mut self, id: StreamId, entry: Entry) {
        match entry {
            Entry::Promised { turn, prompt } => {
                self.round.insert((turn, id));
                self.round_cost += turn.cost;
                self.round_excess += turn.excess;
                self.prompt.extend(prompt.then_some((turn, id)));
            }
            Entry::Unpromised { class, since } => {
                self.lines.entry(class).or_default().insert((since, id));
            }
        }
    }

    pub(super) fn remove(&mut self, id: StreamId, entry: Entry) {
        match entry {
            Entry::Promised { turn, .. } => {
                self.round.remove(&(turn, id));
                self.round_cost -= turn.cost;
                self.round_excess -= turn.excess;
                self.prompt.remove(&(turn, id));
            }
            Entry::Unpromised { class, since } => {
                self.lines.entry(class).or_default().remove(&(since, id));
            }
        }
    }

    /// The promised turns, earliest deadline first.
    pub(super) fn round(&self) -> impl Iterator<Item = (Turn, StreamId)> + '_ {
        self.round.iter().copied()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.round.is_empty() && self.lines.values().all(BTreeSet::is_empty)
    }

    pub(super) fn round_cost(&self) -> Duration {
        self.round_cost
    }

    pub(super) fn round_excess(&self) -> Duration {
        self.round_excess
    }

    pub(super) fn first_prompt(&self) -> Option<(Turn, StreamId)> {
        self.prompt.first().copied()
    }

    pub(super) fn first_of(&self, class: Class) -> Option<StreamId> {
        self.lines.get(&class)?.first().map(|&(_, id)| id)
    }
}
