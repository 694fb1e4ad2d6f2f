//! Finding the boundaries of tracks in one neighbourhood.
//!
//! Along a track each block comes round a constant time after the one before. The next track is
//! turned by a skew, so the first block that reaches into it comes late. That places a boundary
//! within a block of eight sectors. But eight tracks are a whole number of blocks, as many as one
//! track has sectors, so nine boundaries in a row give the size exactly.

use std::ops::Range;

use tierstream_config::settings::model::SECTOR_BYTES;

use super::probe::{Attempt, Probe, Stop, unknown};
use super::rotation::Spin;
use crate::measure::statistics::median;
use crate::timing::Seconds;
use crate::{BLOCK_BYTES, Blocks, Extent};

pub(super) const BLOCK_SECTORS: u64 = BLOCK_BYTES as u64 / SECTOR_BYTES;

/// How the boundaries of tracks are told from noise.
struct BoundaryTuning {
    /// A skew shows if it is this share of a rotation.
    least_skew: f64,
    /// It must also be this many times the noise.
    least_skew_over_noise: f64,
    /// In blocks: a sixteenth of a track of 16 MiB.
    longest_stride: u64,
    /// How many strides give the time of one block.
    strides_timed: u64,
    /// Strides that are read on either side of those in question, to tell a skew from a late host.
    fringe: u64,
}

const TUNING: BoundaryTuning = BoundaryTuning {
    least_skew: 0.04,
    least_skew_over_noise: 6.0,
    longest_stride: 256,
    strides_timed: 11,
    fringe: 2,
};

/// A boundary can be tested if this many blocks on either side of it can be read.
pub(super) const TEST_MARGIN: Blocks = Blocks(TUNING.fringe + 1);

/// Equal tracks, of which nine boundaries have been seen.
pub(super) struct TrackRun {
    pub(super) sectors_per_track: u64,
    /// The sectors at which the first boundary may lie. There are several if the size is even,
    /// but they all put every boundary in the same block.
    pub(super) first: Range<u64>,
    pub(super) block_time: Seconds,
}

pub(super) struct Finder<'p, 'a> {
    pub(super) probe: &'p mut Probe<'a>,
    spin: Spin,
    least_skew: Seconds,
}

impl<'p, 'a> Finder<'p, 'a> {
    pub(super) fn new(probe: &'p mut Probe<'a>, spin: Spin) -> Attempt<Self> {
        probe.require_eviction()?;
        let least_skew =
            (spin.period * TUNING.least_skew).max(spin.noise * TUNING.least_skew_over_noise);
        if least_skew > spin.period / 4.0 {
            let noise = spin.noise * 1e6;
            return unknown(format!("completions vary by {noise:.0} µs, which would hide a skew"));
        }
        Ok(Self { probe, spin, least_skew })
    }

    /// The tracks that follow `from`.
    pub(super) fn track_run(&mut self, from: Blocks) -> Attempt<TrackRun> {
        let from = from + TEST_MARGIN;
        let block_time = self.block_time(from)?;
        let track = self.spin.period / block_time;
        let stride = (track as u64 / 8).max(1);
        let (start, strides) =
            (from + Blocks(stride * TUNING.fringe), (2.3 * track) as u64 / stride + 1);
        let [first, second, ..] = self.skews(start, strides, stride, block_time)?[..] else {
            return unknown("blocks come round evenly, with no skew to mark the end of a track");
        };
        let mut seen = Vec::new();
        for near in [first, second] {
            seen.push(self.only_skew(near, stride, block_time)?);
        }
        for index in 1..BLOCK_SECTORS as usize {
            // Spacings differ by a block at most.
            let near = seen[index] + (seen[1] - seen[0]) - Blocks(2);
            seen.push(self.only_skew(near, 3, block_time)?);
        }

        let sectors_per_track = (seen[BLOCK_SECTORS as usize] - seen[0]).0;
        let earliest = (0..)
            .zip(&seen)
            .map(|(nth, block)| (block.0 * BLOCK_SECTORS).saturating_sub(nth * sectors_per_track));
        let (low, high) =
            earliest.fold((u64::MAX, 0), |(low, high), it| (low.min(it), high.max(it)));
        let first = high..low + BLOCK_SECTORS;
        if first.is_empty() {
            return irregular();
        }
        Ok(TrackRun { sectors_per_track, first, block_time })
    }

    /// Whether a track begins in the block of each of these sectors, which fall.
    pub(super) fn all_begin_tracks(
        &mut self,
        sectors: &[u64],
        block_time: Seconds,
    ) -> Attempt<bool> {
        let before = |sector: &u64| Blocks(sector / BLOCK_SECTORS).saturating_sub(Blocks::ONE);
        self.probe.prepare(sectors.iter().map(|it| with_fringes(before(it), 1, 1)))?;
        for block in sectors.iter().map(before) {
            let mut shows = || Ok::<_, Stop>(!self.skews(block, 1, 1, block_time)?.is_empty());
            if !(shows()? || shows()?) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The time in which one block passes the head, from strides so short that few cross a track.
    fn block_time(&mut self, from: Blocks) -> Attempt<Seconds> {
        for stride in (0..=TUNING.longest_stride.ilog2()).map(|power| 1 << power) {
            let extent = Extent { start: from, len: Blocks(stride * TUNING.strides_timed + 1) };
            let time = median(&self.steps(extent, stride)?);
            if time >= self.spin.period / 16.0 {
                return Ok(time / stride as f64);
            }
        }
        unknown("neighbouring blocks do not come round one after the other")
    }

    /// The one block among the `len` after `from` that reaches into a new track.
    fn only_skew(&mut self, from: Blocks, len: u64, block_time: Seconds) -> Attempt<Blocks> {
        match self.skews(from, len, 1, block_time)?[..] {
            [before] => Ok(before + Blocks::ONE),
            _ => irregular(),
        }
    }

    /// The start of each of so many strides after `from` in which a skew lies.
    ///
    /// A completion that is seen late lengthens one step and shortens the next by as much, and a
    /// slow bus spreads a skew over two. So neighbouring odd steps are judged by their sum.
    fn skews(
        &mut self,
        from: Blocks,
        strides: u64,
        stride: u64,
        block_time: Seconds,
    ) -> Attempt<Vec<Blocks>> {
        let extent = with_fringes(from, strides, stride);
        let steps = self.steps(extent, stride)?;
        let excess = |step: &Seconds| self.spin.wrap(step - block_time * stride as f64);
        let is_odd = |excess: Seconds| self.spin.wrap(excess).abs() > self.least_skew;
        let (mut found, mut at) = (Vec::new(), extent.start);
        for group in steps.chunk_by(|one, next| is_odd(excess(one)) && is_odd(excess(next))) {
            let is_asked = (from..from + Blocks(strides * stride)).contains(&at);
            if is_asked && is_odd(group.iter().map(excess).sum()) {
                found.push(at);
            }
            at += Blocks(stride) * group.len() as u64;
        }
        Ok(found)
    }

    /// How much later each block of `extent`, so many apart, comes round than the one before it.
    fn steps(&mut self, extent: Extent, stride: u64) -> Attempt<Vec<Seconds>> {
        self.probe.prepare([extent])?;
        let blocks =
            Vec::from_iter((extent.start.0..extent.end().0).step_by(stride as usize).map(Blocks));
        self.probe.evict(&blocks)?;
        let times = blocks.iter().rev().map(|&at| Ok(self.probe.read(at)?.done));
        let times = times.collect::<Attempt<Vec<_>>>()?;
        Ok(times.windows(2).rev().map(|pair| self.spin.wrap(pair[0] - pair[1])).collect())
    }
}

fn with_fringes(from: Blocks, strides: u64, stride: u64) -> Extent {
    let start = from.saturating_sub(Blocks(TUNING.fringe * stride));
    Extent { start, len: Blocks((strides + 2 * TUNING.fringe) * stride + 1) }
}

fn irregular<T>() -> Attempt<T> {
    unknown("the jumps in the blocks' angles are not evenly spaced, as the ends of tracks would be")
}
