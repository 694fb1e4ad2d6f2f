//! A timing model as a device to measure, in virtual time.

use std::io;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::settings::Model;

use super::bench::{Bench, Run};
use super::{CHUNK, chunk};
use crate::timing::transfer_time;
use crate::{Blocks, Direction, Extent, Timing};

/// What a host takes to answer a completion with the next chunk. It is what sets the best chunk
/// of a model that has no overheads of its own.
const TURNAROUND: Duration = Duration::from_micros(100);

pub(super) struct ModelBench {
    timing: Timing,
    now: Duration,
    /// Each completion is seen late by an exponential time with this mean and standard deviation.
    noise: Duration,
    random: Rng,
}

impl ModelBench {
    pub(super) fn new(model: &Model, len: Blocks, noise: Duration, seed: u64) -> Self {
        let (timing, random) = (Timing::new(model, len), Rng::with_seed(seed));
        Self { timing, now: Duration::ZERO, noise, random }
    }

    fn see(&mut self, done: Duration) {
        let delay = self.noise.mul_f64(-libm::log(1.0 - self.random.f64()));
        self.now = self.now.max(done + delay);
    }
}

/// The best chunk of a model, found at its start, where it is fastest.
pub(crate) fn best_chunk_of(model: &Model) -> Option<Blocks> {
    if let Model::Flat(flat) = model {
        // A command that continues another costs it nothing, so only the host can fall behind.
        let lasts = |size: &Blocks| transfer_time(size.size(), flat.read.bandwidth) >= TURNAROUND;
        return (0..CHUNK.0.ilog2()).map(|power| Blocks(1 << power)).find(lasts).or(Some(CHUNK));
    }
    let (start, len) = (Blocks::ZERO, CHUNK * 32);
    let (mut bench, extent) =
        (ModelBench::new(model, len * 1024, Duration::ZERO, 0), Extent { start, len });
    let times = bench.run(Direction::Read, extent, 2).ok()?;
    let full_pace = (*times.last()? - times[0]).as_secs_f64() / (len - CHUNK).bytes() as f64;
    let baselines = [1, 2].map(|nth| (Extent { start: len * nth, len }, full_pace));
    chunk::best(&mut bench, &baselines).ok()?
}

impl Bench for ModelBench {
    fn stream(&mut self, run: Run) -> io::Result<Vec<Duration>> {
        let (started, mut times) = (self.now, Vec::new());
        for (index, chunk) in run.chunks().enumerate() {
            let sent = index.checked_sub(run.depth).map(|earlier| times[earlier] + TURNAROUND);
            let sent = sent.unwrap_or_default();
            if sent >= run.limit {
                break;
            }
            let done = self.timing.serve(started + sent, run.direction, chunk);
            self.see(done);
            times.push(self.now - started);
        }
        Ok(times)
    }

    fn settle(&mut self) -> io::Result<()> {
        let done = self.timing.sync(self.now);
        self.see(done);
        Ok(())
    }

    fn now(&self) -> Duration {
        self.now
    }

    fn idle(&mut self, time: Duration) {
        self.now += time;
    }
}
