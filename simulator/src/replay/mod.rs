//! A block trace played on a device model, in virtual time.
//!
//! The trace is read a line at a time and the times go into histograms, so memory does not grow
//! with its length. `formats` settles what a line means, and `trace` which lines are data. `player`
//! knows only the requests that come out, and there is one for each ordering.

mod device;
mod formats;
mod player;
mod probing;
mod report;
mod speed;
mod statistics;
mod trace;

use std::io::Read;

use tierstream_config::settings::{Model, Ordering};

pub use self::formats::TraceFormat;
use self::player::Player;
pub use self::report::{Counts, Latency, OrderingReport, Report, TableSize};
pub use self::speed::Speed;
use self::trace::Trace;
pub use crate::traces::error::{LineError, TraceError};

/// How many requests an ordering may choose from, unless the options say.
pub const DEFAULT_QUEUE_DEPTH: usize = 64;

/// How to play a trace.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// With none, the trace's first lines tell.
    pub format: Option<TraceFormat>,
    /// Ignores the trace's clock, and sends each request when the one before it completes.
    pub back_to_back: bool,
    /// Sends the requests of all the trace's devices to one, and not each to its own.
    pub one_device: bool,
    /// How much faster than it was recorded the trace's clock runs.
    pub speed: Speed,
    /// How many requests an ordering may choose from. Back to back, each device is kept at that many.
    pub queue_depth: Option<usize>,
    /// How many reads and writes at the start are played but not timed.
    pub warm_up: u64,
    /// Where SMTF's table comes from: probing the model beforehand, or learning from the trace.
    pub mimic: MimicSource,
    /// Measures the table's distances in blocks, even if the model has a geometry.
    pub mimic_by_blocks: bool,
    /// How many distances that table keeps for each pair of directions.
    pub mimic_points: usize,
}

/// Where SMTF's table comes from: probing the model beforehand, or learning from the trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[allow(missing_docs, reason = "clap would print a variant's comment in the help")]
pub enum MimicSource {
    Probed,
    Learned,
}

/// Plays the whole of `input` on `model`, in each of `orderings`.
pub fn replay(
    input: impl Read,
    model: &Model,
    orderings: &[Ordering],
    options: Options,
) -> Result<Vec<OrderingReport>, TraceError> {
    let mut players: Vec<_> = orderings.iter().map(|&it| Player::new(model, it, options)).collect();
    let format = Trace::read(input, options.format, |request| {
        players.iter_mut().try_for_each(|player| player.play(request))
    })?;
    let lacks =
        if options.warm_up > 0 { "reads or writes after the warm-up" } else { "reads or writes" };
    let played: Option<_> = players.into_iter().map(|player| player.finish(format?)).collect();
    played.ok_or(TraceError::Empty { lacks, kind: "block trace" })
}
