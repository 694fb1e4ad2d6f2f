//! The IO that measuring does, and its order. It gathers timings, from which `figures` concludes.
//!
//! Every zone is written before any is read back, so that on a large disk the drive's cache has
//! long since forgotten the data. The blocks that give the access time are written before all of that,
//! and lie apart from it.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::CHUNK;
use super::bench::Bench;
use super::chunk::{self, Baseline};
use super::space::Space;
use super::statistics::{cycle_mean, steady_mean};
use crate::Direction::{Read, Write};
use crate::profile::{DEFAULT_QUEUE_DEPTH, Estimates, LISTED_SIZES, MAX_QUEUE_DEPTH};
use crate::{Blocks, Direction, Extent, Profile};

/// How much is timed.
struct SurveyTuning {
    /// A sample is timed in windows of one queue's worth of chunks. A device that serves chunks side by
    /// side completes them in bursts, so a shorter window would mean nothing.
    windows: u64,
    /// With fewer windows a pause of the host cannot be told from the rest.
    min_windows: u64,
    /// The depths that are tried after the default.
    deeper_queues: [usize; 2],
    /// A deeper queue must be faster by this factor, since each chunk in flight costs DRAM and delays
    /// urgent IO.
    min_depth_gain: f64,
    /// Two depths are compared for this long.
    depth_time: Duration,
    /// The fewest rounds of that comparison.
    min_depth_rounds: usize,
    /// The most.
    max_depth_rounds: usize,
    /// How often a short IO is timed where no zone has room for a sample.
    rough_passes: usize,
    /// Neighbouring zones of a platter differ by less than this, and so do two timings of one zone.
    even_factor: f64,
    /// How many short hops are timed, if there are places for them.
    hops: usize,
    /// Fewer give no figure.
    min_hops: usize,
    /// The most sweeps in which they are sought.
    max_sweeps: usize,
    /// Where little may be read, a hop of up to this many short hops stands in for one. It errs on the slow
    /// side.
    longest_hop: f64,
}

const TUNING: SurveyTuning = SurveyTuning {
    windows: 8,
    min_windows: 4,
    deeper_queues: [5, MAX_QUEUE_DEPTH],
    min_depth_gain: 1.15,
    depth_time: Duration::from_millis(500),
    min_depth_rounds: 2,
    max_depth_rounds: 15,
    rough_passes: 5,
    even_factor: 1.06,
    hops: 100,
    min_hops: 32,
    max_sweeps: 16,
    longest_hop: 3.0,
};

/// An access slower than this, in seconds, is taken for a moving head.
pub(super) const SEEKING_ACCESS: f64 = 0.002;

/// What was timed in one direction. A pace is in seconds a byte.
#[derive(Default)]
pub(super) struct Timings {
    /// For each zone, the pace of each window; empty if the zone had no long enough stretch.
    pub(super) zones: Vec<Vec<f64>>,
    /// If the zones were timed twice, the mean fraction by which a timing was slower than its zone's best.
    pub(super) disturbance: f64,
    /// The stretches that gave those paces.
    pub(super) baselines: Vec<Baseline>,
    /// The paces of whole short IOs, access included. Taken only if no zone could be read.
    pub(super) rough: Vec<f64>,
    /// The seconds taken by lone IOs at random places, for those listed sizes that fitted.
    pub(super) by_size: Vec<(Blocks, Vec<f64>)>,
}

impl Timings {
    /// The transfer of one block is left in: it is too short to tell from noise.
    pub(super) fn access(&self) -> Option<Estimates<f64>> {
        let (size, seconds) = self.by_size.first()?;
        (*size == Blocks::ONE).then(|| cycle_mean(seconds))
    }

    fn is_uneven(&self) -> bool {
        let differ =
            |pair: &[Vec<f64>]| is_slower(&pair[0], &pair[1]) || is_slower(&pair[1], &pair[0]);
        self.zones.windows(2).any(differ)
    }
}

/// Whether both have been timed, and the one is clearly the slower.
fn is_slower(one: &[f64], other: &[f64]) -> bool {
    !one.is_empty()
        && !other.is_empty()
        && steady_mean(one) > steady_mean(other) * TUNING.even_factor
}

pub(super) struct Findings {
    pub(super) queue_depth: usize,
    pub(super) best_chunk: Option<Blocks>,
    pub(super) read: Timings,
    pub(super) write: Timings,
    /// The seconds taken by reads of one block after a short hop. Empty if there were too few places.
    pub(super) hops: Vec<f64>,
    /// Free blocks that have been written, and so can be read.
    pub(super) written: Vec<Extent>,
}

pub(super) fn survey(
    bench: &mut dyn Bench,
    len: Blocks,
    free: &[Extent],
    used: &[Extent],
    progress: &mut dyn FnMut(f64),
) -> io::Result<Findings> {
    let mut survey =
        Survey { bench, progress, depth: DEFAULT_QUEUE_DEPTH, random: Rng::with_seed(len.0) };
    let (mut read, mut write) = (Timings::default(), Timings::default());
    let (free_space, used_space) = (Space::new(len, free), Space::new(len, used));
    let whole = Space::new(len, &[used, free].concat());
    let scattered = survey.scatter(&whole, &free_space)?;
    let sweeps = sweeps(&whole, len, &mut Rng::with_seed(!len.0));
    survey.fill(&sweeps.concat(), &free_space)?;
    survey.choose_depth(&free_space, &used_space)?;

    let zones = 0..free_space.zone_count();
    let wanted = sample_len(survey.depth, TUNING.windows);
    let to_write: Vec<_> = zones.map(|zone| free_space.stretch_in(zone, wanted)).collect();
    write.zones = survey.zones(Write, &to_write, 0.05..0.33)?;
    survey.bench.settle()?;

    // The file system answers for blocks that were never written without troubling the disk.
    let written: Vec<_> = to_write.iter().flatten().copied().collect();
    let readable = Space::new(len, &[used, &written].concat());
    let writable = Space::new(len, &written);
    let zones = 0..readable.zone_count();
    let to_read: Vec<_> = zones.map(|zone| readable.stretch_in(zone, wanted)).collect();
    read.zones = survey.zones(Read, &to_read, 0.33..0.6)?;
    if read.zones.iter().all(Vec::is_empty) {
        read.rough = survey.rough(Read, &readable)?;
        write.rough = survey.rough(Write, &writable)?;
        survey.bench.settle()?;
    }

    read.by_size = survey.sizes(Read, scattered, &readable, 0.6..0.87)?;
    let hops = survey.hops(&sweeps)?;
    survey.repeat_if_uneven(&mut read, &to_read, 0.87)?;
    (read.baselines, write.baselines) =
        (baselines(&to_read, &read.zones), baselines(&to_write, &write.zones));
    let best_chunk = chunk::best(survey.bench, &read.baselines)?;

    let count = (2 * writable.zone_count()).max(32);
    let blocks = writable.random_places(Blocks::ONE, count, &mut survey.random);
    write.by_size = survey.sizes(Write, blocks, &writable, 0.87..0.99)?;
    survey.bench.settle()?;
    Ok(Findings { queue_depth: survey.depth, best_chunk, read, write, hops, written })
}

/// Series of blocks, each a short hop beyond the one before it. There are none if `space` has too few hops.
fn sweeps(space: &Space, len: Blocks, random: &mut Rng) -> Vec<Vec<Extent>> {
    let longest = Blocks((len.0 as f64 * Profile::SHORT_HOP * TUNING.longest_hop) as u64);
    let (mut sweeps, mut seen, mut hops) = (Vec::new(), BTreeSet::new(), 0);
    for _ in 0..TUNING.max_sweeps {
        let mut blocks = space.sweep(random);
        // The drive's cache would answer for a block that is read again.
        blocks.retain(|&block| seen.insert(block));
        for series in blocks.chunk_by(|from, to| to.start - from.start <= longest) {
            let taken = (series.len() - 1).min(TUNING.hops - hops);
            sweeps.extend((taken > 0).then(|| series[..=taken].to_vec()));
            hops += taken;
        }
    }
    if hops < TUNING.min_hops { Vec::new() } else { sweeps }
}

fn baselines(stretches: &[Option<Extent>], zones: &[Vec<f64>]) -> Vec<Baseline> {
    let timed = stretches.iter().zip(zones).filter(|(_, paces)| !paces.is_empty());
    timed.filter_map(|(stretch, paces)| Some(((*stretch)?, steady_mean(paces)))).collect()
}

/// One window more than are timed: the first holds the seek.
fn sample_len(depth: usize, windows: u64) -> Blocks {
    CHUNK * depth as u64 * (windows + 1)
}

struct Survey<'a> {
    bench: &'a mut dyn Bench,
    progress: &'a mut dyn FnMut(f64),
    depth: usize,
    random: Rng,
}

impl Survey<'_> {
    /// Picks blocks from all over `whole` to time lone reads on, and writes those of them that are `free`.
    fn scatter(&mut self, whole: &Space, free: &Space) -> io::Result<Vec<Extent>> {
        let count = (8 * whole.zone_count()).max(64);
        let blocks = whole.random_places(Blocks::ONE, count, &mut self.random);
        self.fill(&blocks, free)?;
        Ok(blocks)
    }

    /// Writes those of `blocks` that are `free`, so that reading them takes the disk.
    fn fill(&mut self, blocks: &[Extent], free: &Space) -> io::Result<()> {
        let in_order = BTreeSet::from_iter(blocks.iter().filter(|block| free.holds(block.start)));
        in_order.into_iter().try_for_each(|&block| self.lone(Write, block).map(drop))
    }

    /// The first read of each series only brings the head there.
    fn hops(&mut self, sweeps: &[Vec<Extent>]) -> io::Result<Vec<f64>> {
        let mut seconds = Vec::new();
        for series in sweeps {
            self.lone(Read, series[0])?;
            for &block in &series[1..] {
                seconds.push(self.lone(Read, block)?.as_secs_f64());
            }
        }
        Ok(seconds)
    }

    fn choose_depth(&mut self, free: &Space, used: &Space) -> io::Result<()> {
        let wanted = sample_len(MAX_QUEUE_DEPTH, TUNING.windows);
        let find = |space: &Space| space.longest_stretch(wanted).filter(|it| it.len == wanted);
        let start = match (find(used), find(free)) {
            (Some(stored), _) => stored.start,
            (None, Some(blank)) => {
                self.bench.run(Write, blank, self.depth)?;
                self.bench.settle()?;
                blank.start
            }
            (None, None) => return Ok(()),
        };
        for deeper in TUNING.deeper_queues {
            if !self.gains_by(deeper, start)? {
                break;
            }
            self.depth = deeper;
        }
        Ok(())
    }

    /// Whether the deeper queue wins most rounds. One on flash is so short that a pause spoils it.
    fn gains_by(&mut self, deeper: usize, start: Blocks) -> io::Result<bool> {
        let (until, mut rounds, mut won) = (self.bench.now() + TUNING.depth_time, 0, 0);
        while rounds < TUNING.min_depth_rounds
            || (rounds < TUNING.max_depth_rounds && self.bench.now() < until)
        {
            // The deeper queue goes first, so that a warm cache favours the shallower.
            let deeper_pace = self.read_pace(start, deeper)?;
            won += usize::from(
                self.read_pace(start, self.depth)? >= deeper_pace * TUNING.min_depth_gain,
            );
            rounds += 1;
        }
        Ok(won * 2 > rounds)
    }

    fn read_pace(&mut self, start: Blocks, depth: usize) -> io::Result<f64> {
        let len = sample_len(depth, TUNING.windows);
        let paces = self.window_paces(Read, Extent { start, len }, depth)?;
        Ok(steady_mean(&paces))
    }

    fn zones(
        &mut self,
        direction: Direction,
        stretches: &[Option<Extent>],
        stage: Range<f64>,
    ) -> io::Result<Vec<Vec<f64>>> {
        let mut zones = vec![Vec::new(); stretches.len()];
        for (zone, stretch) in stretches.iter().enumerate() {
            self.report(&stage, zone, stretches.len());
            if let Some(stretch) = *stretch {
                zones[zone] = self.window_paces(direction, stretch, self.depth)?;
            }
        }
        Ok(zones)
    }

    /// A busy host makes a disk miss rotations, and a zone that is timed just then would be priced too
    /// high for good. All zones are read again, and not just that one, which the drive's cache may
    /// still hold.
    fn repeat_if_uneven(
        &mut self,
        read: &mut Timings,
        stretches: &[Option<Extent>],
        done: f64,
    ) -> io::Result<()> {
        if read.access().is_none_or(|access| access.typical <= SEEKING_ACCESS) || !read.is_uneven()
        {
            return Ok(());
        }
        let again = self.zones(Read, stretches, done..done)?;
        let mut losses = Vec::new();
        for (kept, again) in read.zones.iter_mut().zip(again).filter(|(_, it)| !it.is_empty()) {
            let paces = [steady_mean(kept), steady_mean(&again)];
            losses.extend(paces.map(|pace| pace / paces[0].min(paces[1]) - 1.0));
            if is_slower(kept, &again) {
                *kept = again;
            }
        }
        read.disturbance = losses.iter().sum::<f64>() / losses.len() as f64;
        Ok(())
    }

    /// Moves all of `stretch`, even if it is too short to give any paces.
    fn window_paces(
        &mut self,
        direction: Direction,
        stretch: Extent,
        depth: usize,
    ) -> io::Result<Vec<f64>> {
        let mut times = self.bench.run(direction, stretch, depth)?;
        if stretch.len < sample_len(depth, TUNING.min_windows) {
            return Ok(Vec::new());
        }
        times.truncate((stretch.len.0 / CHUNK.0) as usize);
        let ends: Vec<_> = times.chunks_exact(depth).map(|window| window[depth - 1]).collect();
        let window = CHUNK * depth as u64;
        let paces = ends.windows(2).map(|ends| pace(ends[1] - ends[0], window));
        Ok(paces.collect())
    }

    fn rough(&mut self, direction: Direction, space: &Space) -> io::Result<Vec<f64>> {
        let longest = space.longest_stretch(sample_len(self.depth, TUNING.min_windows));
        // Anything shorter than a chunk shows the access time and nothing else.
        let Some(stretch) = longest.filter(|stretch| stretch.len >= CHUNK) else {
            return Ok(Vec::new());
        };
        (0..TUNING.rough_passes)
            .map(|_| Ok(pace(self.lone(direction, stretch)?, stretch.len)))
            .collect()
    }

    /// The single `blocks` give the access time, which admission rests on. The longer IOs, in `space`, are
    /// for display.
    fn sizes(
        &mut self,
        direction: Direction,
        blocks: Vec<Extent>,
        space: &Space,
        stage: Range<f64>,
    ) -> io::Result<Vec<(Blocks, Vec<f64>)>> {
        let count = (space.zone_count() / 4).max(3);
        let longer = LISTED_SIZES.into_iter().filter(|&size| size > Blocks::ONE);
        let mut sets = vec![blocks];
        sets.extend(longer.map(|size| space.random_places(size, count, &mut self.random)));
        sets.retain(|places| !places.is_empty());

        let (total, mut done) = (sets.iter().map(Vec::len).sum(), 0);
        let mut by_size = Vec::new();
        for places in sets {
            let mut seconds = Vec::new();
            for &place in &places {
                self.report(&stage, done, total);
                seconds.push(self.lone(direction, place)?.as_secs_f64());
                done += 1;
            }
            by_size.push((places[0].len, seconds));
        }
        Ok(by_size)
    }

    fn lone(&mut self, direction: Direction, extent: Extent) -> io::Result<Duration> {
        let times = self.bench.run(direction, extent, self.depth)?;
        Ok(times.last().copied().unwrap_or_default())
    }

    fn report(&mut self, stage: &Range<f64>, done: usize, total: usize) {
        (self.progress)(stage.start + (stage.end - stage.start) * done as f64 / total as f64);
    }
}

/// Never zero, even on a coarse clock, because paces are divided by.
fn pace(time: Duration, len: Blocks) -> f64 {
    time.max(Duration::from_nanos(1)).as_secs_f64() / len.bytes() as f64
}
