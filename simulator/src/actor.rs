//! A client that plays its role, in virtual or in real time, and judges for itself whether it was stalled.

use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use tierstream_policies::time::{Pace, Time};
use tierstream_scheduler::Resource;
use tierstream_tiers::Blocks;

use super::{Failed, Role, Venue};

const RETRY_AFTER: Duration = Duration::from_secs(1);

/// How long a variable rate stays the same.
const SCENE: Duration = Duration::from_secs(1);

/// What a client without a pace moves at once.
const GULP: Blocks = Blocks(256);

/// Paces are rounded to nanoseconds in different places by the client and by the scheduler.
const ROUNDING: Duration = Duration::from_micros(10);

const NEVER: Time = Time(Duration::MAX);

/// How a client has fared.
#[derive(Clone, Debug, Default)]
pub struct Experience {
    pub admitted: Option<Time>,
    /// What had run out at its last refusal.
    pub refused: Option<Resource>,
    /// Its longest wait for a first block, after being admitted or after a seek.
    pub startup: Duration,
    /// How often a block came later than it was to be played or recorded.
    pub stalls: u64,
    pub moved: Blocks,
    pub left: Option<Time>,
    pub failed: bool,
}

/// `S` is what its venue knows an open stream by.
pub struct Actor<S> {
    pub role: Role,
    pub experience: Experience,
    pub stream: Option<S>,
    /// The time for which it has asked to be prompted.
    pub(super) cue: Option<Time>,
    random: Rng,
    position: Blocks,
    /// When it began to wait for its first block.
    asked: Time,
    /// When the block at `position` is to be played, once playing has begun.
    due: Option<Time>,
    /// Whether it has had to wait for that block. On a real clock, a client may also be late by itself.
    has_waited: bool,
    has_lost_place: bool,
    /// The pace in force, and when it ends.
    scene: (Option<Pace>, Time),
    next_seek: Time,
    next_pause: Time,
}

impl<S> Actor<S> {
    pub fn new(role: Role) -> Self {
        Self {
            experience: Experience::default(),
            stream: None,
            cue: Some(Time(role.arrives)),
            random: Rng::with_seed(role.seed),
            position: role.spec.blocks.start,
            asked: Time::default(),
            due: None,
            has_waited: false,
            has_lost_place: false,
            scene: (role.habit.pace, Time::default()),
            next_seek: NEVER,
            next_pause: NEVER,
            role,
        }
    }

    /// Does what it can at `now`. Returns when to prompt it again, if its stream does not first.
    pub fn act(&mut self, venue: &mut impl Venue<Stream = S>, now: Time) -> Option<Time> {
        if self.experience.left.is_some() {
            return None;
        }
        if self.stream.is_none() && self.arrive(venue, now).is_none() {
            let gives_up = Time(self.role.arrives) + self.role.habit.patience;
            return Some(now + RETRY_AFTER).filter(|&retry| retry <= gives_up);
        }
        let (leaves, blocks) = (Time(self.role.leaves), self.role.spec.blocks.clone());
        loop {
            if now >= leaves || self.position == blocks.end {
                self.leave(venue, now)?;
                if !self.role.habit.repeats || now >= leaves || self.experience.failed {
                    return None;
                }
                (self.position, self.experience.left) = (blocks.start, None);
                self.arrive(venue, now)?;
            }
            if now >= self.next_seek {
                self.position = Blocks(self.random.u64(blocks.start.0..blocks.end.0));
                venue.seek(self.stream.as_mut()?, self.position..blocks.end);
                (self.asked, self.due) = (now, None);
                self.next_seek = now + self.about(self.role.habit.seeks_every);
            }
            if let (Some((every, length)), Some(due)) = (self.role.habit.pauses, self.due)
                && now >= self.next_pause
            {
                let length = self.about(Some(length));
                self.due = Some(due + length);
                self.has_lost_place = self.role.habit.long_pause.is_some_and(|long| length >= long);
                self.next_pause = now + length + self.about(Some(every));
            }
            if let Some(wanted) =
                self.due.map(|due| due - self.role.habit.buffer).filter(|&wanted| wanted > now)
            {
                return Some(wanted.min(leaves).min(self.next_seek));
            }

            if std::mem::take(&mut self.has_lost_place) {
                (self.asked, self.due) = (now, None);
            }
            let grain =
                self.role.habit.pace.map_or(GULP, |pace| pace.blocks_in(self.role.habit.grain));
            let most = grain.clamp(Blocks::ONE, blocks.end - self.position);
            match venue.transfer(self.stream.as_ref()?, &self.role.spec, self.position, most) {
                Poll::Pending => {
                    self.has_waited = true;
                    return Some(leaves).filter(|&leaves| leaves < NEVER);
                }
                Poll::Ready(Ok(len)) => self.advance(len, now),
                Poll::Ready(Err(Failed)) => {
                    (self.position, self.experience.failed) = (blocks.end, true)
                }
            }
        }
    }

    fn arrive(&mut self, venue: &mut impl Venue<Stream = S>, now: Time) -> Option<()> {
        let opened = venue.open(&self.role.spec);
        let stream =
            opened.inspect_err(|&shortage| self.experience.refused = Some(shortage)).ok()?;
        (self.stream, self.experience.admitted, self.asked) = (Some(stream), Some(now), now);
        self.next_seek = now + self.about(self.role.habit.seeks_every);
        self.next_pause = now + self.about(self.role.habit.pauses.map(|(every, _)| every));
        Some(())
    }

    /// `None` while a writer is still waiting for its blocks to be stored.
    fn leave(&mut self, venue: &mut impl Venue<Stream = S>, now: Time) -> Option<()> {
        if !self.role.is_reader() {
            let Poll::Ready(flushed) = venue.flush(self.stream.as_ref()?) else { return None };
            self.experience.failed |= flushed.is_err();
        }
        venue.close(self.stream.take()?);
        self.experience.left = Some(now);
        Some(())
    }

    fn advance(&mut self, len: Blocks, now: Time) {
        self.position += len;
        self.experience.moved += len;
        let has_waited = std::mem::take(&mut self.has_waited);
        match self.due {
            None => self.experience.startup = self.experience.startup.max(now.since(self.asked)),
            Some(due) => {
                let is_late = has_waited && now > due + ROUNDING;
                self.experience.stalls += u64::from(is_late && self.role.habit.pace.is_some())
            }
        }
        let due = self.due.map_or(now, |due| due.max(now));
        let habit = &self.role.habit;
        if habit.variation > 0.0 && due >= self.scene.1 {
            let factor = 1.0 + habit.variation * (2.0 * self.random.f64() - 1.0);
            self.scene =
                (habit.pace.map(|mean| Pace::new(mean.blocks_per_second() * factor)), due + SCENE);
        }
        self.due = Some(due + self.scene.0.map_or(Duration::ZERO, |pace| pace.time_for(len)));
    }

    /// A time drawn from the exponential distribution with this mean; without one, for ever.
    fn about(&mut self, mean: Option<Duration>) -> Duration {
        mean.map_or(Duration::MAX, |mean| mean.mul_f64(-(1.0 - self.random.f64()).ln()) + ROUNDING)
    }
}
