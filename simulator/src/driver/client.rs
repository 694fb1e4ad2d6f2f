//! One viewer or recorder, in virtual or in real time. It counts its own stalls, as a check on the
//! scheduler's count of underruns.

use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use tierstream_policies::time::{Pace, Time};
use tierstream_scheduler::Resource;
use tierstream_tiers::Blocks;

use super::{ClientSpec, StreamApi, StreamFailed};

/// What all simulated clients have in common.
struct ClientTuning {
    /// How long a refused client waits before it asks again.
    retry_after: Duration,
    /// How long a variable rate stays the same.
    scene: Duration,
    /// What a client without a pace moves at once: 1 MiB.
    unpaced_transfer: Blocks,
}

const TUNING: ClientTuning = ClientTuning {
    retry_after: Duration::from_secs(1),
    scene: Duration::from_secs(1),
    unpaced_transfer: Blocks(256),
};

/// Paces are rounded to nanoseconds in different places by the client and by the scheduler.
const ROUNDING: Duration = Duration::from_micros(10);

const NEVER: Time = Time(Duration::MAX);

/// How a client has fared.
#[derive(Clone, Debug, Default)]
pub struct ClientStats {
    /// When its stream was last opened.
    pub admitted: Option<Time>,
    /// What had run out at its last refusal.
    pub refused: Option<Resource>,
    /// Its longest wait for a first block, after being admitted or after a seek.
    pub startup: Duration,
    /// How often a block came later than it was to be played or recorded.
    pub stalls: u64,
    /// What it has read or written.
    pub moved: Blocks,
    /// When it closed its stream, unless it has begun again.
    pub left: Option<Time>,
    /// Whether a read, a write or a flush ended in an error.
    pub failed: bool,
}

/// A client's state. `S` is the handle that its [`StreamApi`] gives it for an open stream.
pub struct Client<S> {
    spec: ClientSpec,
    stats: ClientStats,
    stream: Option<S>,
    random: Rng,
    position: Blocks,
    /// When it began to wait for its first block.
    asked: Time,
    /// When the block at `position` is to be played, once playing has begun.
    due: Option<Time>,
    /// Whether it has had to wait for that block. On a real clock, a client may also be late by itself.
    has_waited: bool,
    has_lost_reservation: bool,
    /// The pace in force, and when it ends.
    scene: (Option<Pace>, Time),
    next_seek: Time,
    next_pause: Time,
}

impl<S> Client<S> {
    /// A client that has yet to arrive. The first [`poll`](Self::poll) opens its stream.
    pub fn new(spec: ClientSpec) -> Self {
        Self {
            stats: ClientStats::default(),
            stream: None,

            random: Rng::with_seed(spec.seed),
            position: spec.stream.blocks.start,
            asked: Time::default(),
            due: None,
            has_waited: false,
            has_lost_reservation: false,
            scene: (spec.behaviour.pace, Time::default()),
            next_seek: NEVER,
            next_pause: NEVER,
            spec,
        }
    }

    /// What it was told to do.
    pub fn spec(&self) -> &ClientSpec {
        &self.spec
    }

    /// How it has fared so far.
    pub fn stats(&self) -> &ClientStats {
        &self.stats
    }

    /// Its stream, from admission until it leaves.
    pub fn stream(&self) -> Option<&S> {
        self.stream.as_ref()
    }

    /// Does what it can at `now`. Returns when to poll it again, if its stream is not ready before.
    pub fn poll(&mut self, api: &mut impl StreamApi<Stream = S>, now: Time) -> Option<Time> {
        if self.stats.left.is_some() {
            return None;
        }
        if self.stream.is_none() && self.arrive(api, now).is_none() {
            let gives_up = Time(self.spec.arrives) + self.spec.behaviour.patience;
            return Some(now + TUNING.retry_after).filter(|&retry| retry <= gives_up);
        }
        let (leaves, blocks) = (Time(self.spec.leaves), self.spec.stream.blocks.clone());
        loop {
            if now >= leaves || self.position == blocks.end {
                self.leave(api, now)?;
                if !self.spec.behaviour.repeats || now >= leaves || self.stats.failed {
                    return None;
                }
                (self.position, self.stats.left) = (blocks.start, None);
                self.arrive(api, now)?;
            }
            if now >= self.next_seek {
                self.position = Blocks(self.random.u64(blocks.start.0..blocks.end.0));
                api.seek(self.stream.as_mut()?, self.position..blocks.end);
                (self.asked, self.due) = (now, None);
                self.next_seek = now + self.draw_interval(self.spec.behaviour.seeks_every);
            }
            if let (Some((every, length)), Some(due)) = (self.spec.behaviour.pauses, self.due)
                && now >= self.next_pause
            {
                let length = self.draw_interval(Some(length));
                self.due = Some(due + length);
                self.has_lost_reservation =
                    self.spec.behaviour.long_pause.is_some_and(|long| length >= long);
                self.next_pause = now + length + self.draw_interval(Some(every));
            }
            if let Some(wanted) =
                self.due.map(|due| due - self.spec.behaviour.buffer).filter(|&wanted| wanted > now)
            {
                return Some(wanted.min(leaves).min(self.next_seek));
            }

            if std::mem::take(&mut self.has_lost_reservation) {
                (self.asked, self.due) = (now, None);
            }
            let grain =
                self.spec.behaviour.pace.map_or(TUNING.unpaced_transfer, |pace| {
                    pace.blocks_in(self.spec.behaviour.grain)
                });
            let most = grain.clamp(Blocks::ONE, blocks.end - self.position);
            match api.transfer(self.stream.as_ref()?, &self.spec.stream, self.position, most) {
                Poll::Pending => {
                    self.has_waited = true;
                    return Some(leaves).filter(|&leaves| leaves < NEVER);
                }
                Poll::Ready(Ok(len)) => self.record_transfer(len, now),
                Poll::Ready(Err(StreamFailed)) => {
                    (self.position, self.stats.failed) = (blocks.end, true)
                }
            }
        }
    }

    fn arrive(&mut self, api: &mut impl StreamApi<Stream = S>, now: Time) -> Option<()> {
        let opened = api.open(&self.spec.stream);
        let stream = opened.inspect_err(|&shortage| self.stats.refused = Some(shortage)).ok()?;
        (self.stream, self.stats.admitted, self.asked) = (Some(stream), Some(now), now);
        self.next_seek = now + self.draw_interval(self.spec.behaviour.seeks_every);
        self.next_pause =
            now + self.draw_interval(self.spec.behaviour.pauses.map(|(every, _)| every));
        Some(())
    }

    /// `None` while a writer is still waiting for its blocks to be stored.
    fn leave(&mut self, api: &mut impl StreamApi<Stream = S>, now: Time) -> Option<()> {
        if !self.spec.is_reader() {
            let Poll::Ready(flushed) = api.flush(self.stream.as_ref()?) else { return None };
            self.stats.failed |= flushed.is_err();
        }
        api.close(self.stream.take()?);
        self.stats.left = Some(now);
        Some(())
    }

    fn record_transfer(&mut self, len: Blocks, now: Time) {
        self.position += len;
        self.stats.moved += len;
        let has_waited = std::mem::take(&mut self.has_waited);
        match self.due {
            None => self.stats.startup = self.stats.startup.max(now.since(self.asked)),
            Some(due) => {
                let is_late = has_waited && now > due + ROUNDING;
                self.stats.stalls += u64::from(is_late && self.spec.behaviour.pace.is_some())
            }
        }
        let due = self.due.map_or(now, |due| due.max(now));
        let behaviour = &self.spec.behaviour;
        if behaviour.variation > 0.0 && due >= self.scene.1 {
            let factor = 1.0 + behaviour.variation * (2.0 * self.random.f64() - 1.0);
            self.scene = (
                behaviour.pace.map(|mean| Pace::new(mean.blocks_per_second() * factor)),
                due + TUNING.scene,
            );
        }
        self.due = Some(due + self.scene.0.map_or(Duration::ZERO, |pace| pace.time_for(len)));
    }

    /// A time from the exponential distribution with this mean. Without a mean it is endless.
    fn draw_interval(&mut self, mean: Option<Duration>) -> Duration {
        mean.map_or(Duration::MAX, |mean| mean.mul_f64(-(1.0 - self.random.f64()).ln()) + ROUNDING)
    }
}
