//! The part that one client plays in a run.

use std::time::Duration;

use tierstream_policies::time::Pace;
use tierstream_tiers::Direction;

use crate::scheduler::Opening;

#[derive(Clone, Debug)]
pub(crate) struct Role {
    /// What it opens. A writer, too, stops at the end of its blocks.
    pub(crate) opening: Opening,
    pub(crate) arrives: Duration,
    /// When it stops, if it has not come to its end before.
    pub(crate) leaves: Duration,
    pub(crate) habit: Habit,
    pub(crate) seed: u64,
}

impl Role {
    pub(crate) fn is_reader(&self) -> bool {
        self.opening.direction == Direction::Read
    }
}

/// How a client moves through its blocks.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Habit {
    /// The mean pace at which it plays or records. Without one it goes as fast as it can, and never stalls.
    pub(crate) pace: Option<Pace>,
    /// The fraction by which each second's pace may be above or below the mean.
    pub(crate) variation: f64,
    /// How far it tries to keep ahead of its pace, in a buffer of its own.
    pub(crate) buffer: Duration,
    /// The playing time that it moves at once.
    pub(crate) grain: Duration,
    /// The mean time between a reader's seeks.
    pub(crate) seeks_every: Option<Duration>,
    /// The mean time between its pauses, and their mean length.
    pub(crate) pauses: Option<(Duration, Duration)>,
    /// Whether it begins again whenever it has come to its end.
    pub(crate) repeats: bool,
    /// If it is refused, it tries again every second for this long.
    pub(crate) patience: Duration,
}
