//! The streams that are waiting for one device.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tierstream_config::{Class, Priority};
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;
use tierstream_policies::yields;
use tierstream_tiers::{Direction, Extent};

use super::contract::StreamId;

/// A place on the agenda.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    /// A promised stream's next turn. It is `prompt` if the client can do nothing until it is given.
    Promised { turn: Turn, prompt: bool },
    /// A stream without a promise, which waits in line with others of its class and priority.
    Unpromised(Wait),
}

/// How a stream without a promise stands in its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Wait {
    /// What the line is in order of.
    pub(super) due: Time,
    /// Whether that is so soon that it goes when it is first, wherever its blocks lie.
    pub(super) is_pressed: bool,
    pub(super) since: Time,
    pub(super) class: Class,
    pub(super) priority: Priority,
}

/// What a stream will have a disk do first. Only a disk that goes by place is told.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    pub(super) direction: Direction,
    pub(super) extent: Extent,
}

pub(super) type Line = BTreeMap<(Wait, StreamId), Option<Target>>;

/// Only streams that have room for a turn are here. Any other has at least a horizon of lead, so its
/// turn fits after all of these.
#[derive(Debug, Default)]
pub(super) struct Agenda {
    round: BTreeMap<(Turn, StreamId), Option<Target>>,
    round_cost: Duration,
    round_excess: Duration,
    prompt: BTreeSet<(Turn, StreamId)>,
    /// None is empty.
    lines: BTreeMap<(Class, Priority), Line>,
}

impl Agenda {
    pub(super) fn insert(&mut self, id: StreamId, entry: Entry, target: Option<Target>) {
        match entry {
            Entry::Promised { turn, prompt } => {
                self.round.insert((turn, id), target);
                self.round_cost += turn.cost;
                self.round_excess += turn.excess;
                self.prompt.extend(prompt.then_some((turn, id)));
            }
            Entry::Unpromised(wait) => {
                let line = self.lines.entry((wait.class, wait.priority)).or_default();
                line.insert((wait, id), target);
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
            Entry::Unpromised(wait) => {
                let key = (wait.class, wait.priority);
                if let Some(line) = self.lines.get_mut(&key) {
                    line.remove(&(wait, id));
                    if line.is_empty() {
                        self.lines.remove(&key);
                    }
                }
            }
        }
    }

    /// The promised turns, earliest deadline first.
    pub(super) fn round(&self) -> impl Iterator<Item = (Turn, StreamId)> + '_ {
        self.round.keys().copied()
    }

    /// The same, with where each lies.
    pub(super) fn targets(
        &self,
    ) -> impl Iterator<Item = (&(Turn, StreamId), &Option<Target>)> + Clone {
        self.round.iter()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.round.is_empty() && self.lines.is_empty()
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

    /// The line of `class` whose first has the strongest claim.
    pub(super) fn foremost(&self, class: Class, now: Time) -> Option<&Line> {
        let claim = |line: &&Line| {
            let first = line.keys().next();
            first.map_or(0.0, |(wait, _)| yields::claim(wait.priority, now.since(wait.since)))
        };
        self.lines_of(class).max_by(|a, b| claim(a).total_cmp(&claim(b)))
    }

    pub(super) fn count(&self, class: Class) -> usize {
        self.lines_of(class).map(Line::len).sum()
    }

    /// Whether any stream but `id` is waiting in `class`.
    pub(super) fn has_other(&self, class: Class, id: StreamId) -> bool {
        self.lines_of(class).flat_map(Line::keys).any(|&(_, other)| other != id)
    }

    fn lines_of(&self, class: Class) -> impl Iterator<Item = &Line> {
        self.lines.range((class, Priority::MIN)..=(class, Priority::MAX)).map(|(_, line)| line)
    }
}
