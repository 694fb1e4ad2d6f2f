//! Whose turn it is. [`Dispatch::decide`] lists the kinds of work in order of precedence.

use tierstream_config::Class;

use super::sweeping::Rest;
use super::{Decision, Dispatch};
use crate::devices::Slack;
use crate::step::Hop;
use crate::tuning::DISPATCH;
use crate::{Allocator, StreamId};

impl<M: Allocator> Dispatch<'_, M> {
    pub(crate) fn decide(&self) -> Decision {
        let (device, slack) = (self.device, self.slack());
        if let Some(decline) = self.hit_to_decline(&slack) {
            return decline;
        }
        let visited =
            device.visits().current().and_then(|it| Some((it, self.streams.get(it.stream)?)));
        let visited = visited.filter(|(_, stream)| stream.is_at(device.id()));
        if let Some((visit, stream)) = visited
            && stream[device.leg_of(stream)].is_in_turn()
        {
            return self.go_on(&visit);
        }
        if self.can_reconstruct() {
            return Decision::Reconstruct;
        }
        if device.visits().interrupted().is_some() {
            return self.next_interrupter(&slack).map_or(Decision::Resume, Decision::Visit);
        }
        if self.decodes_next(&slack) {
            return Decision::Decode;
        }
        // A disk is waiting for these, and reservations hang on it.
        let has_relays = device.relays().len() > 0;
        if has_relays && slack.affords_step() {
            return Decision::Relay;
        }
        // A stream that is starting or finishing jumps the queue. If it cannot yet, the round or the sweep goes on
        // and earns the slack for it.
        if let Some((turn, id)) = device.queue().first_urgent() {
            let next = slack.owed().filter(|_| !slack.affords_early((turn, id))).unwrap_or(id);
            return Decision::Visit(self.unobstructed(next, &slack));
        }
        if let Some(decision) = self.urgent_in_sweep(&slack) {
            return decision;
        }
        if device.syncs().is_due() && slack.affords(device.timing().sync_cost()) {
            return Decision::Sync;
        }
        if device.has_fills() && !has_relays && slack.affords_optional_step() {
            return Decision::Fill;
        }
        match visited.filter(|(visit, _)| self.may_stay(visit, &slack)) {
            Some((visit, _)) => self.go_on(&visit),
            None => self.next_visit(&slack),
        }
    }

    /// The stream to visit when nothing is urgent: classes that are below their floors, then requests and the
    /// best-effort share as slack allows, then the round or the sweep, and last whatever else there is.
    fn next_visit(&self, slack: &Slack<M::Payload>) -> Decision {
        let (device, visits) = (self.device, self.device.visits());
        let first_of = |class| {
            Some(device.next_in_line(class, self.now)?.1).filter(|&id| self.others_have_time(id))
        };
        let is_below_floor = |class| visits.is_below_floor(class, self.now);
        let for_floor = |class| {
            is_below_floor(class).then(|| first_of(class))?.filter(|_| slack.affords_step())
        };
        let (interactive, best_effort) =
            (first_of(Class::Interactive), first_of(Class::BestEffort));
        let request = interactive.filter(|&id| slack.affords_request(self.request_cost(id)));
        let has_share = || {
            interactive.is_none()
                && visits.sharing().best_effort_is_next()
                && slack.affords_optional_step()
        };
        let read_ahead = || {
            let (_, id) = device.queue().round().next()?;
            (device.is_fast() || self.others_have_time(id)).then_some(id)
        };
        let before_sweep = (request.filter(|_| is_below_floor(Class::Interactive)))
            .or_else(|| for_floor(Class::BestEffort))
            .or_else(|| for_floor(Class::Background))
            .or(request)
            .or_else(|| best_effort.filter(|_| has_share()))
            .or_else(|| self.next_owed(slack))
            .or_else(read_ahead);
        if let Some(id) = before_sweep {
            return Decision::Visit(id);
        }
        self.next_stop(slack, false).map_or_else(
            |Rest(until)| {
                let last = interactive.or(best_effort).or_else(|| first_of(Class::Background));
                last.filter(|_| {
                    slack.affords(device.timing().step_cost + device.time_for_newcomer())
                })
                .map_or(Decision::Idle(until), Decision::Visit)
            },
            Decision::Sweep,
        )
    }

    /// Of the turns that are owed: the one on the disk's way if the round can spare the time, or else the first.
    fn next_owed(&self, slack: &Slack<M::Payload>) -> Option<StreamId> {
        let first = slack.owed()?;
        let nearest = self.device.nearest_owed_turn(self.now);
        let nearest = nearest
            .filter(|&(turn, id)| id == first || slack.affords_saving(turn.cost + turn.excess));
        Some(self.unobstructed(nearest.map_or(first, |(_, id)| id), slack))
    }

    /// `first`, unless chunks are queueing for its fast device and a later turn, which has the slack to go
    /// before, would find fewer.
    pub(super) fn unobstructed(&self, first: StreamId, slack: &Slack<M::Payload>) -> StreamId {
        let queue = |id: StreamId| {
            self.streams[id].stage().map_or(0, |it| self.devices[it.device()].relays().len())
        };
        if self.device.is_fast() || queue(first) <= DISPATCH.short_relay_queue {
            return first;
        }
        let soon = self.device.queue().round().take(DISPATCH.turns_to_choose_from);
        let best = soon.min_by_key(|&(_, id)| queue(id));
        let best =
            best.filter(|&(turn, id)| queue(id) < queue(first) && slack.affords_early((turn, id)));
        best.map_or(first, |(_, id)| id)
    }

    /// A cache hit that a fast device no longer has the time for. A disk would stand still behind it until the
    /// round had earned that time, which may take all of a cycle.
    ///
    /// Or the next of its relays, if that has lost its cell. Nothing holds the cell of a queued hit, and a write to
    /// its room may have gone ahead.
    fn hit_to_decline(&self, slack: &Slack<M::Payload>) -> Option<Decision> {
        let (index, step, waiting) =
            self.device.relays().enumerate().find_map(|(index, step)| match step.hop {
                Hop::CacheHit { waiting } => Some((index, step, waiting)),
                _ => None,
            })?;
        let is_stale =
            index == 0 && !self.cache.still_has(self.memory.fast(), self.device.id(), step);
        (is_stale || !slack.affords_step()).then_some(Decision::DeclineHit { index, waiting })
    }
}
