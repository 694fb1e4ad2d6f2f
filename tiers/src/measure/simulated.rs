//! A device in virtual time with known figures, for the tests to measure.
//!
//! It also stands guard: it panics at a write outside the free space, and at a read of blocks
//! that hold nothing.

use std::io;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::bench::{Bench, Run};
use super::figures::{Hints, conclude};
use super::survey::survey;
use crate::{Blocks, Direction, Extent, Profile};

pub(super) struct Simulated {
    pub(super) hints: Hints,
    pub(super) free: Vec<Extent>,
    pub(super) used: Vec<Extent>,
    /// Bytes a second at the edge and at the hub.
    pub(super) rates: (f64, f64),
    /// Where on the platter the volume begins. At the hub it wraps round to the edge.
    pub(super) begins: Blocks,
    /// In seconds. Each access takes from half to one and a half times this.
    pub(super) access: f64,
    /// How much of what it has last moved it can read again with no access.
    pub(super) cache: Blocks,
    /// In seconds: what even the smallest command of a run takes.
    pub(super) least_command: f64,
    /// The time of a write over that of a read.
    pub(super) write_factor: f64,
    /// How many chunks it can move side by side, each at the full rate.
    pub(super) channels: usize,
    /// Every so many chunks, a pause of so many seconds.
    pub(super) pause: Option<(u64, f64)>,
    /// The seconds from the start during which a busy host makes everything take `busy_factor` times as long.
    pub(super) busy: Range<f64>,
    pub(super) busy_factor: f64,
    pub(super) elapsed: Duration,
    written: Vec<Extent>,
    moved: Vec<Extent>,
    chunks: u64,
    random: Rng,
}

impl Simulated {
    /// An empty hard disk.
    pub(super) fn disk(len: Blocks) -> Self {
        let start = Blocks::ZERO;
        Self {
            hints: Hints { drive_len: Some(len), ..Hints::none(len) },
            free: vec![Extent { start, len }],
            used: Vec::new(),
            rates: (240e6, 120e6),
            begins: Blocks::ZERO,
            access: 0.012,
            cache: Blocks::ZERO,
            least_command: 0.0002,
            write_factor: 1.0,
            channels: 1,
            pause: None,
            busy: 0.0..0.0,
            busy_factor: 4.0 / 3.0,
            elapsed: Duration::ZERO,
            written: Vec::new(),
            moved: Vec::new(),
            chunks: 0,
            random: Rng::with_seed(1),
        }
    }

    pub(super) fn rate_at(&self, at: Blocks) -> f64 {
        let ((first, last), len) = (self.rates, self.hints.len.0);
        first + (last - first) * ((self.begins + at).0 % len) as f64 / len as f64
    }

    fn is_cached(&self, extent: Extent) -> bool {
        let mut held = Blocks::ZERO;
        let fits = |it: &&Extent| {
            held += it.len;
            held <= self.cache
        };
        covered(extent, &Vec::from_iter(self.moved.iter().rev().take_while(fits).copied()))
    }

    pub(super) fn measure(&mut self) -> Profile {
        let (hints, free, used) = (self.hints, self.free.clone(), self.used.clone());
        let mut reached = 0.0;
        let mut progress = |fraction: f64| {
            assert!((reached..=1.0).contains(&fraction));
            reached = fraction;
        };
        let findings = survey(self, hints.len, &free, &used, &mut progress).unwrap();
        conclude(&findings, hints)
    }
}

fn covered(extent: Extent, by: &[Extent]) -> bool {
    let mut at = extent.start;
    while let Some(next) = by.iter().find(|it| (it.start..it.end()).contains(&at)) {
        at = next.end();
    }
    at >= extent.end()
}

impl Bench for Simulated {
    fn stream(&mut self, run: Run) -> io::Result<Vec<Duration>> {
        let Run { direction, extent, depth, .. } = run;
        let factor = if direction == Direction::Write {
            assert!(covered(extent, &self.free), "wrote {extent:?}");
            self.written.push(extent);
            self.write_factor
        } else {
            let filled = [&self.used[..], &self.written].concat();
            assert!(covered(extent, &filled), "read {extent:?}");
            1.0
        };
        let is_busy = self.busy.contains(&self.elapsed.as_secs_f64());
        let factor = if is_busy { factor * self.busy_factor } else { factor };
        let is_hit = direction == Direction::Read && self.is_cached(extent);
        let mut now = if is_hit { 0.0 } else { self.access * (0.5 + self.random.f64()) * factor };
        self.moved.push(extent);
        let mut times = Vec::new();
        for (index, chunk) in run.chunks().enumerate() {
            if index >= depth && now >= run.limit.as_secs_f64() {
                break;
            }
            if index.is_multiple_of(depth.min(self.channels)) {
                let transfer = chunk.len.bytes() as f64 / self.rate_at(chunk.start) * factor;
                now += transfer.max(self.least_command);
            }
            self.chunks += 1;
            let pause = self.pause.filter(|&(every, _)| self.chunks.is_multiple_of(every));
            now += pause.map_or(0.0, |(_, seconds)| seconds);
            times.push(Duration::from_secs_f64(now));
        }
        self.elapsed += Duration::from_secs_f64(now);
        Ok(times)
    }

    fn settle(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn now(&self) -> Duration {
        self.elapsed
    }

    fn idle(&mut self, time: Duration) {
        self.elapsed += time;
    }
}
