//! A client that plays its role against the scheduler, and judges for itself whether it was stalled.

use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Direction};

use super::{Role, World};
use crate::error::Resource;
use crate::scheduler::{Fault, Memory, Payload, Scheduler, StreamId};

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
pub(crate) struct Experience {
    pub(crate) admitted: Option<Time>,
    /// What had run out at its last refusal.
    pub(crate) refused: Option<Resource>,
    /// Its longest wait for a first block, after being admitted or after a seek.
    pub(crate) startup: Duration,
    /// How often a block came later than it was to be played or recorded.
    pub(crate) stalls: u64,
    pub(crate) moved: Blocks,
    pub(crate) left: Option<Time>,
    pub(crate) failed: bool,
}

pub(super) struct Actor {
    pub(super) role: Role,
    pub(super) experience: Experience,
    pub(super) stream: Option<StreamId>,
    /// The time for which it has asked to be prompted.
    pub(super) cue: Option<Time>,
    random: Rng,
    position: Blocks,
    /// When it began to wait for its first block.
    asked: Time,
    /// When the block at `position` is to be played, once playing has begun.
    due: Option<Time>,
    /// The pace in force, and when it ends.
    scene: (Option<Pace>, Time),
    next_seek: Time,
    next_pause: Time,
}

impl Actor {
    pub(super) fn new(role: Role) -> Self {
        Self {
            experience: Experience::default(),
            stream: None,
            cue: Some(Time(role.arrives)),
            random: Rng::with_seed(role.seed),
            position: role.opening.blocks.start,
            asked: Time::default(),
            due: None,
            scene: (role.habit.pace, Time::default()),
            next_seek: NEVER,
            next_pause: NEVER,
            role,
        }
    }

    /// Does what it can at `now`. Returns when to prompt it again, if its stream does not first.
    pub(super) fn act<W: World>(
        &mut self,
        scheduler: &mut Scheduler<W::Memory>,
        world: &mut W,
        now: Time,
    ) -> Option<Time> {
        if self.experience.left.is_some() {
            return None;
        }
        let Some(mut id) = self.stream.or_else(|| self.arrive(scheduler, now)) else {
            let gives_up = Time(self.role.arrives) + self.role.habit.patience;
            return Some(now + RETRY_AFTER).filter(|&retry| retry <= gives_up);
        };
        let (leaves, blocks) = (Time(self.role.leaves), self.role.opening.blocks.clone());
        loop {
            if now >= leaves || self.position == blocks.end {
                self.leave(scheduler, id, now);
                let goes_on = self.role.habit.repeats && now < leaves && !self.experience.failed;
                if !goes_on || self.experience.left.take().is_none() {
                    return None;
                }
                self.position = blocks.start;
                id = self.arrive(scheduler, now)?;
            }
            if now >= self.next_seek {
                self.position = Blocks(self.random.u64(blocks.start.0..blocks.end.0));
                id = scheduler.seek(id, self.position..blocks.end, now);
                (self.stream, self.asked, self.due) = (Some(id), now, None);
                self.next_seek = now + self.about(self.role.habit.seeks_every);
            }
            if let (Some((every, length)), Some(due)) = (self.role.habit.pauses, self.due)
                && now >= self.next_pause
            {
                let length = self.about(Some(length));
                self.due = Some(due + length);
                self.next_pause = now + length + self.about(Some(every));
            }
            if let Some(wanted) =
                self.due.map(|due| due - self.role.habit.buffer).filter(|&wanted| wanted > now)
            {
                return Some(wanted.min(leaves).min(self.next_seek));
            }

            let grain =
                self.role.habit.pace.map_or(GULP, |pace| pace.blocks_in(self.role.habit.grain));
            let most = grain.clamp(Blocks::ONE, blocks.end - self.position);
            match self.transfer(scheduler, world, id, most, now) {
                Poll::Pending => return Some(leaves).filter(|&leaves| leaves < NEVER),
                Poll::Ready(Ok(len)) => self.advance(len, now),
                Poll::Ready(Err(_)) => (self.position, self.experience.failed) = (blocks.end, true),
            }
        }
    }

    fn arrive<M: Memory>(&mut self, scheduler: &mut Scheduler<M>, now: Time) -> Option<StreamId> {
        let opened = scheduler.open(self.role.opening.clone(), now);
        self.stream = opened.inspect_err(|&shortage| self.experience.refused = Some(shortage)).ok();
        self.stream?;
        (self.experience.admitted, self.asked) = (Some(now), now);
        self.next_seek = now + self.about(self.role.habit.seeks_every);
        self.next_pause = now + self.about(self.role.habit.pauses.map(|(every, _)| every));
        self.stream
    }

    fn leave<M: Memory>(&mut self, scheduler: &mut Scheduler<M>, id: StreamId, now: Time) {
        if self.role.opening.direction == Direction::Write {
            let Poll::Ready(flushed) = scheduler.flush(id, now) else { return };
            self.experience.failed |= flushed.is_err();
        }
        scheduler.close(id, now);
        self.experience.left = Some(now);
    }

    fn transfer<W: World>(
        &self,
        scheduler: &mut Scheduler<W::Memory>,
        world: &mut W,
        id: StreamId,
        most: Blocks,
        now: Time,
    ) -> Poll<Result<Blocks, Fault>> {
        let object = self.role.opening.object;
        match self.role.opening.direction {
            Direction::Read => scheduler.take(id, most, now).map_ok(|blocks| {
                let blocks = blocks.expect("it asks for nothing beyond its end");
                let len = blocks.len();
                world.consume(blocks, object, self.position);
                len
            }),
            Direction::Write => scheduler.claim(id, most, now).map_ok(|mut blocks| {
                let len = blocks.len();
                world.produce(&mut blocks, object, self.position);
                scheduler.push(id, blocks, now);
                len
            }),
        }
    }

    fn advance(&mut self, len: Blocks, now: Time) {
        self.position += len;
        self.experience.moved += len;
        match self.due {
            None => self.experience.startup = self.experience.startup.max(now.since(self.asked)),
            Some(due) => {
                self.experience.stalls +=
                    u64::from(self.role.habit.pace.is_some() && now > due + ROUNDING)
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
