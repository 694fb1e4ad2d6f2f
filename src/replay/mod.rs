//! A block trace played on a device model, in virtual time.
//!
//! The trace is read a line at a time and the times go into histograms, so memory does not grow
//! with its length. `formats` settles what a line means, and `trace` which lines are data. `player`
//! knows only the requests that come out.

mod formats;
mod player;
mod report;
mod tally;
mod trace;

use std::io::Read;

use tierstream_config::settings::Model;

pub(crate) use self::formats::TraceFormat;
use self::player::Player;
pub(crate) use self::report::{Latency, Report};
use self::trace::Trace;
use crate::traces::error::TraceError;

/// How to play a trace.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Options {
    /// With none, the trace's first lines tell.
    pub(crate) format: Option<TraceFormat>,
    /// Ignores the trace's clock, and sends each request when the one before it completes.
    pub(crate) back_to_back: bool,
    /// Sends the requests of all the trace's devices to one, and not each to its own.
    pub(crate) one_device: bool,
}

/// Plays the whole of `input` on `model`.
pub(crate) fn replay(
    input: impl Read,
    model: &Model,
    options: Options,
) -> Result<Report, TraceError> {
    let mut player = Player::new(model, options);
    let format = Trace::read(input, options.format, |request| player.play(request))?;
    let empty = TraceError::Empty { lacks: "reads or writes", kind: "block trace" };
    format.and_then(|format| player.finish(format)).ok_or(empty)
}
