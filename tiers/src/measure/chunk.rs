//! The best chunk: the smallest command in which a sequential read keeps its rate.
//!
//! A long read can be preempted between its commands, so smaller is better until their overheads
//! leave the medium waiting.

use std::io;
use std::time::Duration;

use super::CHUNK;
use super::bench::{Bench, Run};
use crate::{Blocks, Direction, Extent};

/// How a chunk size is tried.
struct ChunkTuning {
    /// The commands in flight: one transferring and one behind it, which is all that an urgent IO may
    /// find in its way.
    in_flight: usize,
    /// A size passes if it keeps this fraction of the full rate.
    nearly_full: f64,
    /// A hiccup of the host can only make a size look worse, so its best try counts.
    tries: usize,
    /// No command of a try is sent later than this.
    time_per_try: Duration,
}

const TUNING: ChunkTuning = ChunkTuning {
    in_flight: 2,
    nearly_full: 0.95,
    tries: 3,
    time_per_try: Duration::from_millis(120),
};

/// Blocks that hold data, and the seconds that a byte of them takes at the full rate.
pub(super) type Baseline = (Extent, f64);

/// Halves the size until the rate falls. Each try takes the next of `baselines`, so that no cache
/// answers it. `None` if there are none.
pub(super) fn best(bench: &mut dyn Bench, baselines: &[Baseline]) -> io::Result<Option<Blocks>> {
    let (mut turns, mut best) = (baselines.iter().cycle(), CHUNK);
    'sizes: while best > Blocks::ONE {
        for &(extent, full_pace) in turns.by_ref().take(TUNING.tries) {
            let pace = pace(bench, Direction::Read, extent, best / 2)?;
            if pace.is_some_and(|pace| pace * TUNING.nearly_full <= full_pace) {
                best = best / 2;
                continue 'sizes;
            }
        }
        break;
    }
    Ok((!baselines.is_empty()).then_some(best))
}

/// The seconds a byte of `extent` in commands of `chunk`, if enough of them fit in it.
pub(super) fn pace(
    bench: &mut dyn Bench,
    direction: Direction,
    extent: Extent,
    chunk: Blocks,
) -> io::Result<Option<f64>> {
    let extent = Extent { len: chunk * (extent.len.0 / chunk.0), ..extent };
    let limit = TUNING.time_per_try;
    let times = bench.stream(Run { direction, extent, chunk, depth: TUNING.in_flight, limit })?;
    // The first hold the seek, and those after them catch up with what was read ahead meanwhile.
    let steady = &times[times.len() / 4..];
    let [first, .., last] = steady else { return Ok(None) };
    Ok(Some((*last - *first).as_secs_f64() / (chunk * (steady.len() as u64 - 1)).bytes() as f64))
}
