//! Timed IO: the only part of measuring that touches a device or a clock.
//!
//! It goes through the same [`Queue`] as the engine's IO, so the figures include whatever that
//! path costs. Behind a trait, so that tests can measure a simulated disk in virtual time.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{hint, io, thread};

use tierstream_config::settings::Backend;

use super::CHUNK;
use crate::profile::MAX_QUEUE_DEPTH;
use crate::{Blocks, BufferPool, Device, Direction, Extent, Operation, Queue, Request, Volume};

/// The timing of the measuring host itself.
struct BenchTuning {
    /// How long the first chunk of a run goes alone. An idle disk that is handed several at once starts
    /// with whichever the platter brings round first, and comes back for the others in the middle of
    /// the sample.
    head_start: Duration,
    /// A sleep may last this much longer than asked, so the end of a wait is spent awake.
    oversleep: Duration,
}

const TUNING: BenchTuning =
    BenchTuning { head_start: Duration::from_millis(2), oversleep: Duration::from_micros(400) };

/// 8 MiB: all that may be in flight, as chunks or as one command.
pub(super) const LONGEST_COMMAND: Blocks = Blocks(CHUNK.0 * MAX_QUEUE_DEPTH as u64);

/// Consecutive commands that move one extent.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) direction: Direction,
    pub(super) extent: Extent,
    /// The size of each command, and how many are in flight.
    pub(super) chunk: Blocks,
    pub(super) depth: usize,
    /// No command is sent later than this after the first.
    pub(super) limit: Duration,
}

impl Run {
    pub(super) fn chunks(self) -> impl Iterator<Item = Extent> {
        let (Self { extent, chunk, .. }, end) = (self, self.extent.end());
        let starts = (extent.start.0..end.0).step_by(chunk.0 as usize);
        starts.map(Blocks).map(move |start| Extent { start, len: chunk.min(end - start) })
    }
}

pub(super) trait Bench {
    /// Does `run`, starting from an idle device. Returns how long after the start each completion
    /// was seen, in rising order.
    fn stream(&mut self, run: Run) -> io::Result<Vec<Duration>>;

    /// Streams all of `extent` in the engine's chunks.
    fn run(
        &mut self,
        direction: Direction,
        extent: Extent,
        depth: usize,
    ) -> io::Result<Vec<Duration>> {
        self.stream(Run { direction, extent, chunk: CHUNK, depth, limit: Duration::MAX })
    }

    /// Empties write caches, so that they neither answer nor slow down the reads that follow.
    fn settle(&mut self) -> io::Result<()>;

    /// The time since the bench was set up.
    fn now(&self) -> Duration;

    /// Leaves the device alone for `time`, as exactly as can be.
    fn idle(&mut self, time: Duration);
}

pub(super) struct LiveBench {
    epoch: Instant,
    queue: Queue<()>,
    for_reads: BufferPool,
    /// Apart from the other pool, so that stored data is never copied into free space.
    for_writes: BufferPool,
}

impl LiveBench {
    pub(super) fn new(volume: &Arc<Volume>, backend: Backend) -> io::Result<Self> {
        let device = Device { volume: Arc::clone(volume), model: None };
        let (for_reads, for_writes) = (noisy_pool()?, noisy_pool()?);
        Ok(Self {
            epoch: Instant::now(),
            queue: Queue::new(vec![device], &for_reads, backend)?,
            for_reads,
            for_writes,
        })
    }

    fn submit(&mut self, direction: Direction, chunk: Extent) {
        let lend = |pool: &BufferPool| pool.take(chunk.len).expect("sized for the deepest queue");
        let at = chunk.start;
        let operation = match direction {
            Direction::Read => Operation::Read { at, buffer: lend(&self.for_reads) },
            Direction::Write => Operation::Write { at, buffer: lend(&self.for_writes) },
        };
        self.queue.submit(Request { tag: (), device: 0, operation });
    }
}

impl Bench for LiveBench {
    fn stream(&mut self, run: Run) -> io::Result<Vec<Duration>> {
        let mut chunks = run.chunks();
        let (mut times, mut done) = (Vec::new(), Vec::new());
        let started = Instant::now();
        let (mut allowed, mut until) = (1_usize, Some(started + TUNING.head_start));
        loop {
            for chunk in chunks.by_ref().take(allowed.saturating_sub(self.queue.in_flight())) {
                self.submit(run.direction, chunk);
            }
            if self.queue.in_flight() == 0 {
                return Ok(times);
            }
            self.queue.wait(until.take(), &mut done);
            allowed = if started.elapsed() < run.limit { run.depth } else { 0 };
            for completion in done.drain(..) {
                completion.result?;
                times.push(started.elapsed());
            }
        }
    }

    fn settle(&mut self) -> io::Result<()> {
        self.queue.submit(Request { tag: (), device: 0, operation: Operation::Sync });
        let mut done = Vec::new();
        while self.queue.in_flight() > 0 {
            self.queue.wait(None, &mut done);
        }
        done.into_iter().try_for_each(|completion| completion.result)
    }

    fn now(&self) -> Duration {
        self.epoch.elapsed()
    }

    fn idle(&mut self, time: Duration) {
        let until = Instant::now() + time;
        thread::sleep(time.saturating_sub(TUNING.oversleep));
        while Instant::now() < until {
            hint::spin_loop();
        }
    }
}

/// Noise cannot be compressed on its way to the medium, and filling the pool now keeps page
/// faults out of the timings.
fn noisy_pool() -> io::Result<BufferPool> {
    let pool = BufferPool::new(LONGEST_COMMAND)?;
    let mut whole = pool.take(pool.capacity()).expect("the pool is new");
    let mut random = fastrand::Rng::with_seed(0);
    whole.runs_mut().for_each(|run| random.fill(run));
    Ok(pool)
}
