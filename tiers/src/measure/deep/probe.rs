//! Single timed commands, within a time limit and past the drive's cache.
//!
//! The cache cannot be switched off, so the probe keeps count of what it may hold. Before a block
//! that may be in it is read, other places are read until they have taken every segment. A drive
//! reads ahead but seldom behind, so the stages go through neighbouring blocks downwards.

use std::io;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::settings::model::{Finding, ReadCache};

use super::DEEP_TIME_LIMIT;
use super::safe_blocks::SafeBlocks;
use crate::Direction::{Read, Write};
use crate::measure::CHUNK;
use crate::measure::bench::{Bench, Run};
use crate::measure::statistics::median;
use crate::timing::{Seconds, duration};
use crate::{Blocks, Direction, Extent};

/// The landmarks: places that are read to push other blocks out of the drive's cache.
struct ProbeTuning {
    /// How many there are: more than twice the most segments that are looked for.
    landmarks: u64,
    /// How many are read to find the time of a miss.
    timed_landmarks: usize,
    /// The step from one to the next: the golden section of their number, with no factor in common with
    /// it.
    scattering_step: usize,
    /// A quicker access means that there is no head. Half a turn of the fastest platters takes longer.
    least_disk_access: Seconds,
}

const TUNING: ProbeTuning = ProbeTuning {
    landmarks: 160,
    timed_landmarks: 48,
    scattering_step: 61,
    least_disk_access: 0.001,
};

pub(super) const LANDMARK_LEN: Blocks = Blocks(3);

/// Why a stage has no result.
pub(super) enum Stop {
    /// The timings do not show it. The next stage goes ahead.
    Unknown(String),
    OutOfTime,
    Failed(io::Error),
}

pub(super) type Attempt<T> = Result<T, Stop>;

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) fn unknown<T>(reason: impl Into<String>) -> Attempt<T> {
    Err(Stop::Unknown(reason.into()))
}

/// When a command was sent and when it was seen to complete, on the bench's clock.
#[derive(Clone, Copy)]
pub(super) struct Timed {
    pub(super) sent: Seconds,
    pub(super) done: Seconds,
}

impl Timed {
    pub(super) fn latency(self) -> Seconds {
        self.done - self.sent
    }
}

pub(super) struct Probe<'a> {
    bench: &'a mut dyn Bench,
    progress: &'a mut dyn FnMut(f64),
    pub(super) safe_blocks: SafeBlocks,
    pub(super) random: Rng,
    /// The time limits of all stages so far, and when the last of them runs out.
    allowed: Duration,
    deadline: Duration,
    /// Written places, evenly spread, from the end of the device to its start.
    pub(super) landmarks: Vec<Blocks>,
    next_landmark: usize,
    /// The median time of a read that the cache cannot answer.
    access: Option<Seconds>,
    cache: Option<ReadCache>,
    /// Whether the cache holds more places than can be pushed out of it.
    pub(super) cache_is_boundless: bool,
    /// What the cache may hold, each with the count of `segments_taken` at its last use.
    cached: Vec<(Extent, usize)>,
    segments_taken: usize,
}

impl<'a> Probe<'a> {
    pub(super) fn new(
        bench: &'a mut dyn Bench,
        safe_blocks: SafeBlocks,
        progress: &'a mut dyn FnMut(f64),
    ) -> Self {
        Self {
            bench,
            progress,
            random: Rng::with_seed(safe_blocks.len.0),
            safe_blocks,
            allowed: Duration::ZERO,
            deadline: Duration::ZERO,
            landmarks: Vec::new(),
            next_landmark: 0,
            access: None,
            cache: None,
            cache_is_boundless: false,
            cached: Vec::new(),
            segments_taken: 0,
        }
    }

    /// Gives `work` so many seconds. Only a failure of the device is an error.
    pub(super) fn stage<T>(
        &mut self,
        seconds: u64,
        work: impl FnOnce(&mut Self) -> Attempt<T>,
    ) -> io::Result<Finding<T>> {
        self.allowed += Duration::from_secs(seconds);
        self.deadline = self.bench.now() + Duration::from_secs(seconds);
        match work(self) {
            Ok(figure) => Ok(Finding::Found(figure)),
            Err(Stop::Unknown(reason)) => Ok(Finding::Missing(reason)),
            Err(Stop::OutOfTime) => {
                Ok(Finding::Missing(format!("it took more than its {seconds} s")))
            }
            Err(Stop::Failed(error)) => Err(error),
        }
    }

    /// The bench, for as long as the stage has time left.
    pub(super) fn bench(&mut self) -> Attempt<&mut dyn Bench> {
        let left = self.deadline.checked_sub(self.bench.now()).ok_or(Stop::OutOfTime)?;
        (self.progress)((self.allowed - left).div_duration_f64(DEEP_TIME_LIMIT));
        Ok(self.bench)
    }

    /// One command, wherever it is answered from.
    pub(super) fn send(&mut self, direction: Direction, extent: Extent) -> Attempt<Timed> {
        let bench = self.bench()?;
        let sent = bench.now().as_secs_f64();
        bench.stream(Run {
            direction,
            extent,
            chunk: extent.len,
            depth: 1,
            limit: Duration::MAX,
        })?;
        let done = bench.now().as_secs_f64();
        self.note(direction, extent);
        Ok(Timed { sent, done })
    }

    /// A write to free space, which counts as done when it is on the medium.
    pub(super) fn write_through(&mut self, at: Blocks) -> Attempt<Timed> {
        let Timed { sent, .. } = self.send(Write, block(at))?;
        self.bench.settle()?;
        Ok(Timed { sent, done: self.bench.now().as_secs_f64() })
    }

    /// A read from the medium, of a block that has been prepared.
    pub(super) fn read(&mut self, at: Blocks) -> Attempt<Timed> {
        self.evict(&[at])?;
        self.send(Read, block(at))
    }

    /// The time from the completion of one such read to that of another straight after it.
    pub(super) fn interval(&mut self, first: Blocks, second: Blocks) -> Attempt<Seconds> {
        self.evict(&[first, second])?;
        let first = self.read(first)?;
        Ok(self.read(second)?.done - first.done)
    }

    pub(super) fn idle(&mut self, time: Seconds) {
        self.bench.idle(duration(time));
    }

    /// Waits from `least` to twice as long, so that what follows finds the platters at any angle.
    pub(super) fn idle_at_random(&mut self, least: Seconds) {
        let time = least * (1.0 + self.random.f64());
        self.idle(time);
    }

    /// Makes sure that reads of `extents` will reach the device.
    pub(super) fn prepare(&mut self, extents: impl IntoIterator<Item = Extent>) -> Attempt<()> {
        // Time runs out only between extents, so that none counts as written without being so.
        let mut is_dirty = false;
        for extent in extents {
            self.bench()?;
            let Some(blanks) = self.safe_blocks.claim_blanks(extent) else {
                return unknown("the part of the device that may be probed is too small");
            };
            for blank in blanks {
                self.bench.run(Write, blank, 2)?;
                self.note(Write, blank);
                is_dirty = true;
            }
        }
        Ok(if is_dirty { self.bench.settle() } else { Ok(()) }?)
    }

    /// A random start for `len` blocks.
    pub(super) fn anywhere(&mut self, len: Blocks) -> Blocks {
        let span = self.safe_blocks.span();
        span.start + Blocks(self.random.u64(0..=span.len.saturating_sub(len).0))
    }

    /// Prepares the landmarks, and times reads of some.
    pub(super) fn set_landmarks(&mut self) -> Attempt<()> {
        let span = self.safe_blocks.span();
        let room = span.len / TUNING.landmarks;
        if room < LANDMARK_LEN * 2 {
            return unknown("the part of the device that may be probed is too small");
        }
        let place = |nth| span.start + room * nth + Blocks(self.random.u64(0..room.0 / 2));
        self.landmarks = (0..TUNING.landmarks).rev().map(place).collect();
        let round: Vec<_> = (0..TUNING.landmarks).map(|_| self.next_landmark()).collect();
        self.prepare(round.into_iter().map(|start| Extent { start, len: LANDMARK_LEN }))?;
        let read = |_| {
            let landmark = self.next_landmark();
            Ok(self.send(Read, block(landmark))?.latency())
        };
        let latencies: Attempt<Vec<_>> = (0..TUNING.timed_landmarks).map(read).collect();
        self.access = Some(median(&latencies?));
        Ok(())
    }

    /// The landmarks in turn, each far from the last few.
    pub(super) fn next_landmark(&mut self) -> Blocks {
        self.landmark_after(TUNING.scattering_step)
    }

    fn landmark_after(&mut self, step: usize) -> Blocks {
        self.next_landmark = (self.next_landmark + step) % self.landmarks.len();
        self.landmarks[self.next_landmark]
    }

    /// The time of a read at a random place, if it is long enough for a head to be moving.
    pub(super) fn disk_access(&self) -> Attempt<Seconds> {
        match self.access {
            Some(access) if access >= TUNING.least_disk_access => Ok(access),
            Some(access) => unknown(format!(
                "a read at a random place takes {:.2} ms, which is too quick for a moving head",
                access * 1e3
            )),
            None => unknown("no reads at random places could be timed"),
        }
    }

    /// From now on, reads get round a cache of this shape.
    pub(super) fn know_cache(&mut self, cache: Option<ReadCache>) {
        self.cache = cache;
    }

    /// Refuses a stage that has to read the same place twice, if it cannot be done.
    pub(super) fn require_eviction(&self) -> Attempt<()> {
        if self.cache_is_boundless {
            return unknown("the drive's cache answers reads that should reach the platters");
        }
        Ok(())
    }

    /// Pushes `blocks` out of the drive's cache, as far as that is known.
    pub(super) fn evict(&mut self, blocks: &[Blocks]) -> Attempt<()> {
        let mut passed_over = 0;
        while blocks.iter().any(|&at| self.may_hold(block(at))) {
            let decoy = block(self.landmark_after(1));
            let reach = self.reach(decoy);
            if !self.may_hold(reach) && !blocks.iter().any(|&at| meet(reach, block(at))) {
                self.send(Read, decoy)?;
                passed_over = 0;
            } else if passed_over < self.landmarks.len() {
                passed_over += 1;
            } else {
                return unknown("the device is too small to push anything out of its cache");
            }
        }
        Ok(())
    }

    fn may_hold(&self, extent: Extent) -> bool {
        self.cached.iter().any(|&(held, _)| meet(held, extent))
    }

    /// What a read of `extent` can bring into the cache.
    fn reach(&self, extent: Extent) -> Extent {
        let ahead = Blocks(self.cache.map_or(0, |it| it.read_ahead_blocks + 1));
        let reads_behind = self.cache.is_some_and(|it| it.reads_behind);
        let start =
            extent.start.saturating_sub(if reads_behind { ahead.max(CHUNK) } else { Blocks::ZERO });
        Extent { start, len: extent.end() + ahead - start }
    }

    /// Only a read far from all that is cached is sure to take a segment from something else.
    fn note(&mut self, direction: Direction, extent: Extent) {
        let Some(ReadCache { segments, .. }) = self.cache else { return };
        let held = if direction == Read { self.reach(extent) } else { extent };
        self.segments_taken += usize::from(direction == Read && !self.may_hold(held));
        self.cached.retain(|&(_, used)| self.segments_taken - used <= segments);
        self.cached.push((held, self.segments_taken));
    }
}

pub(super) fn block(start: Blocks) -> Extent {
    Extent { start, len: Blocks::ONE }
}

fn meet(one: Extent, other: Extent) -> bool {
    one.start < other.end() && other.start < one.end()
}

/// The largest number up to `most` that `holds`, given that `known` does and that none holds
/// above one that does not. It strides out from `known`, so it asks little about numbers far above.
pub(super) fn largest(
    known: u64,
    most: u64,
    mut holds: impl FnMut(u64) -> Attempt<bool>,
) -> Attempt<u64> {
    let (mut good, mut bad, mut stride) = (known, most + 1, 1);
    while good + 1 < bad {
        let next = if bad > most { most.min(good + stride) } else { good.midpoint(bad) };
        *(if holds(next)? { &mut good } else { &mut bad }) = next;
        stride *= 2;
    }
    Ok(good)
}
