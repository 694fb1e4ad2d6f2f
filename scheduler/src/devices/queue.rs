//! The streams that are waiting for one device.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tierstream_config::{Class, Priority};
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;
use tierstream_policies::yields;

use crate::streams::Target;
use crate::tuning::DEVICES;
use crate::{DeviceId, StreamId};

/// Where a stream is waiting, and for what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) device: DeviceId,
    pub(crate) entry: Entry,
}

impl Place {
    /// Whether it is so like `new` that the stream need not be moved.
    pub(super) fn can_stand_for(self, new: Self) -> bool {
        let is_alike = match (self.entry, new.entry) {
            (Entry::Unreserved(_), Entry::Unreserved(_)) => true,
            (
                Entry::Reserved { turn: old, is_urgent: was },
                Entry::Reserved { turn, is_urgent },
            ) => {
                let tolerated = old.deadline..=old.deadline + DEVICES.deadline_tolerance;
                tolerated.contains(&turn.deadline)
                    && (old.cost, old.excess, was) == (turn.cost, turn.excess, is_urgent)
            }
            _ => false,
        };
        is_alike && self.device == new.device
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    /// A turn that a reservation pays for. It is urgent if the client can do nothing until it is given.
    Reserved { turn: Turn, is_urgent: bool },
    /// Work that waits in line with other work of its class and priority.
    Unreserved(Wait),
}

impl Entry {
    pub(crate) fn is_reserved(self) -> bool {
        matches!(self, Self::Reserved { .. })
    }
}

/// How unreserved work stands in its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Wait {
    /// What the line is in order of.
    pub(crate) due: Time,
    /// Whether that is so soon that the work goes when it is first, wherever its blocks lie.
    pub(crate) is_pressed: bool,
    pub(crate) since: Time,
    pub(crate) class: Class,
    pub(crate) priority: Priority,
}

/// A target is known only on a disk that orders its work by place.
pub(super) type Line = BTreeMap<(Wait, StreamId), Option<Target>>;

/// The reserved turns by deadline, which make up the round, and a line for each class and priority.
///
/// Only streams that have room for a turn are here. Any other has at least a horizon of lead, so its turn
/// fits after all of these.
#[derive(Debug, Default)]
pub(crate) struct DeadlineQueue {
    round: BTreeMap<(Turn, StreamId), Option<Target>>,
    round_cost: Duration,
    round_excess: Duration,
    urgent: BTreeSet<(Turn, StreamId)>,
    /// None is empty.
    lines: BTreeMap<(Class, Priority), Line>,
}

impl DeadlineQueue {
    pub(super) fn insert(&mut self, id: StreamId, entry: Entry, target: Option<Target>) {
        match entry {
            Entry::Reserved { turn, is_urgent } => {
                self.round.insert((turn, id), target);
                self.round_cost += turn.cost;
                self.round_excess += turn.excess;
                self.urgent.extend(is_urgent.then_some((turn, id)));
            }
            Entry::Unreserved(wait) => {
                let line = self.lines.entry((wait.class, wait.priority)).or_default();
                line.insert((wait, id), target);
            }
        }
    }

    pub(super) fn remove(&mut self, id: StreamId, entry: Entry) {
        match entry {
            Entry::Reserved { turn, .. } => {
                self.round.remove(&(turn, id));
                self.round_cost -= turn.cost;
                self.round_excess -= turn.excess;
                self.urgent.remove(&(turn, id));
            }
            Entry::Unreserved(wait) => {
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

    pub(crate) fn is_empty(&self) -> bool {
        self.round.is_empty() && self.lines.is_empty()
    }

    /// The reserved turns, earliest deadline first.
    pub(crate) fn round(&self) -> impl Iterator<Item = (Turn, StreamId)> + '_ {
        self.round.keys().copied()
    }

    /// The same, with where each lies.
    pub(super) fn round_targets(
        &self,
    ) -> impl Iterator<Item = (&(Turn, StreamId), &Option<Target>)> + Clone {
        self.round.iter()
    }

    pub(super) fn round_cost(&self) -> Duration {
        self.round_cost
    }

    pub(crate) fn round_excess(&self) -> Duration {
        self.round_excess
    }

    pub(crate) fn first_urgent(&self) -> Option<(Turn, StreamId)> {
        self.urgent.first().copied()
    }

    /// The line of `class` whose first has the strongest claim.
    pub(super) fn foremost(&self, class: Class, now: Time) -> Option<&Line> {
        let claim = |line: &&Line| {
            let first = line.keys().next();
            first.map_or(0.0, |(wait, _)| yields::claim(wait.priority, now.since(wait.since)))
        };
        self.lines_of(class).max_by(|a, b| claim(a).total_cmp(&claim(b)))
    }

    pub(crate) fn count(&self, class: Class) -> usize {
        self.lines_of(class).map(Line::len).sum()
    }

    /// Whether any stream but `id` is waiting in `class`.
    pub(crate) fn has_other(&self, class: Class, id: StreamId) -> bool {
        self.lines_of(class).flat_map(Line::keys).any(|&(_, other)| other != id)
    }

    fn lines_of(&self, class: Class) -> impl Iterator<Item = &Line> {
        self.lines.range((class, Priority::MIN)..=(class, Priority::MAX)).map(|(_, line)| line)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (StreamId, Entry)> {
        let reserved = |(turn, id)| {
            (id, Entry::Reserved { turn, is_urgent: self.urgent.contains(&(turn, id)) })
        };
        let in_lines = self.lines.values().flat_map(Line::keys);
        self.round().map(reserved).chain(in_lines.map(|&(wait, id)| (id, Entry::Unreserved(wait))))
    }

    /// Panics unless its sums are those of its turns.
    pub(super) fn check_sums(&self) {
        let sum = |part: fn(Turn) -> Duration| self.round().map(|(turn, _)| part(turn)).sum();
        assert_eq!(self.round_cost, sum(|turn| turn.cost));
        assert_eq!(self.round_excess, sum(|turn| turn.excess));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, film, streams};

    fn reserved(deadline: f64, is_urgent: bool) -> Entry {
        let turn = Turn { deadline: at(deadline), cost: at(0.02).0, excess: Duration::ZERO };
        Entry::Reserved { turn, is_urgent }
    }

    #[test]
    fn turns_come_by_deadline_and_leave_no_trace() {
        let (mut streams, mut queue) = (streams(), DeadlineQueue::default());
        let entries = [reserved(3.0, true), reserved(1.0, false), reserved(2.0, false)];
        let ids = entries.map(|entry| {
            let id = streams.insert(film(), at(0.0));
            queue.insert(id, entry, None);
            id
        });
        assert!(queue.round().map(|(_, id)| id).eq([ids[1], ids[2], ids[0]]));
        assert_eq!(queue.first_urgent().map(|(_, id)| id), Some(ids[0]));
        assert_eq!(queue.round_cost(), at(0.06).0);
        ids.into_iter().zip(entries).for_each(|(id, entry)| queue.remove(id, entry));
        assert!(queue.is_empty() && queue.round_cost().is_zero() && queue.first_urgent().is_none());
    }

    #[test]
    fn a_queued_deadline_may_be_a_little_early_but_never_late() {
        let place = |deadline| Place { device: DeviceId(0), entry: reserved(deadline, false) };
        let stands = [0.999, 1.001, 1.003].map(|new| place(1.0).can_stand_for(place(new)));
        assert_eq!(stands, [false, true, false]);
    }
}
