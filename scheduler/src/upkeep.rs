//! The scheduler's one timer. Turns need none, since a device idles for a hungry stream only to time
//! a seek; this is for the things that happen by nothing happening.

use std::time::Duration;

use tierstream_config::settings::Buffering;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::admission::Growth;
use super::contract::{Allocator, Purpose, StreamId};
use super::stream::Phase;

const INTERVAL: Duration = Duration::from_millis(250);
const INTERVAL_WHILE_STARVED: Duration = Duration::from_millis(25);

/// While others starve, a stream without a promise loses its memory after this long a silence.
const SILENCE_WHILE_STARVED: Duration = Duration::from_millis(500);

impl<M: Allocator> Scheduler<M> {
    /// When [`handle_timeout`](Self::handle_timeout) is next due. An idle scheduler needs no call.
    pub fn poll_timeout(&self) -> Option<Time> {
        let (expiry, departure) = (self.expiries.first(), self.departures.first());
        let (expiry, departure) = (expiry.map(|it| it.0), departure.map(|it| it.0));
        [self.next_upkeep(), self.next_watch(), self.next_sweep(), expiry, departure]
            .into_iter()
            .flatten()
            .min()
    }

    fn next_upkeep(&self) -> Option<Time> {
        if !self.starved.is_empty() {
            return Some(self.last_upkeep + INTERVAL_WHILE_STARVED);
        }
        let is_stretched =
            || self.lanes.iter().any(|lane| lane.cycle.length > lane.limits.shortest);
        (self.promised > 0
            || is_stretched()
            || !self.places.waiting.is_empty()
            || self.cache_needs_tending())
        .then(|| self.last_upkeep + INTERVAL)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.expire_reads(now);
        self.depart(now);
        if self.next_watch().is_some_and(|due| due <= now) {
            self.watch_disks(now);
        }
        self.time_out_readers(now);
        if self.next_upkeep().is_none_or(|due| now < due) {
            return;
        }
        self.last_upkeep = now;
        self.end_lingering(now, |end, _| end <= now);

        let starved = std::mem::take(&mut self.starved);
        let open = self.streams.iter().filter(|(_, stream)| stream.is_open());
        for id in open.map(|(id, _)| id).collect::<Vec<_>>() {
            self.look_after(id, !starved.is_empty(), now);
        }
        for id in starved {
            if self.streams.contains_key(id) {
                self.refresh(id, now);
            }
        }

        self.spare_recorders(INTERVAL, now);
        self.rest_crawler(now);
        self.watch_for_surge(now);
        self.retune(Growth::ByShortfall(INTERVAL), now);
        self.retry_waiting(now);
        if self.buffering == Buffering::Auto {
            self.bring_home(now);
        }
        self.tend_cache(now);
        self.reckon_wear();
        self.nudge_disks(now);
    }

    /// Works out anew what the buffered streams have still to write to each device that wears.
    fn reckon_wear(&mut self) {
        for lane in self.lanes[self.fast.clone()].iter_mut() {
            let members = lane.members.iter().take_while(|_| lane.shelf.wear.daily.is_some());
            let buffered = members.map(|&id| &self.streams[id]).filter(|it| it.is_buffered());
            lane.shelf.wear.owed =
                buffered.filter_map(|it| Some(it.writes_to_come(it.promise?.pace))).sum();
        }
    }

    fn look_after(&mut self, id: StreamId, others_starve: bool, now: Time) {
        if self.streams[id].blocked && self.streams[id].probation.is_some() {
            self.review_probation(id, now);
            self.refresh(id, now);
        }
        let stream = &self.streams[id];
        let patience = if others_starve && stream.promise.is_none() {
            SILENCE_WHILE_STARVED
        } else {
            self.pause_after + stream.natural_silence()
        };
        let is_silent =
            !stream.blocked && !stream.is_flushing() && now.since(stream.clock.due) >= patience;
        if stream.phase == Phase::Active && is_silent && stream.spec.purpose != Purpose::Promotion {
            self.put_to_sleep(id);
        }

        let stream = &self.streams[id];
        if stream.phase == Phase::Dormant
            && (stream.dram.held > Blocks::ZERO || stream.stage.is_some())
        {
            self.trim(id, Blocks::ZERO, Blocks::ZERO, now);
            self.refresh(id, now);
        } else if others_starve {
            self.trim_to_limits(id, now);
            self.refresh(id, now);
        } else {
            self.answer_client(id, now);
        }
    }
}
