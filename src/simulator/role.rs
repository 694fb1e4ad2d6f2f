//! The part that one client plays in a run.

use std::time::Duration;

use tierstream_policies::time::Pace;
use tierstream_tiers::Direction;

use crate::layout::Track;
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
    /// Whether it is a viewer or a recorder, and not the writer of a recorder's checks or a client without a rate.
    pub(crate) fn is_stream(&self) -> bool {
        self.habit.pace.is_some() && self.opening.track == Track::Data
    }

    /// The roles that write the checks of what this one writes. A parity comes here at an even pace, and
    /// not at the end of each row.
    pub(crate) fn checks(&self) -> impl Iterator<Item = Self> + '_ {
        let layout = &self.opening.layout;
        let first = layout.segments().first().filter(|_| !self.is_reader());
        (0..first.map_or(0, |segment| segment.shape.layout.tolerance())).map(|check| {
            let (mut role, track) = (self.clone(), Track::Check(check));
            let part = layout.len_of(track).0 as f64 / layout.len().0 as f64;
            role.opening.track = track;
            role.opening.blocks.end = layout.len_of(track);
            role.habit.pace =
                role.habit.pace.map(|pace| Pace::new(pace.blocks_per_second() * part));
            role
        })
    }

    /// The disk on which its object begins.
    pub(crate) fn first_disk(&self) -> usize {
        self.opening.layout.extents().next().map_or(0, |(disk, _)| disk.0)
    }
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
    /// After a pause of this length it has lost its place, and waits to start as it does after a seek.
    pub(crate) long_pause: Option<Duration>,
    /// Whether it begins again whenever it has come to its end.
    pub(crate) repeats: bool,
    /// If it is refused, it tries again every second for this long.
    pub(crate) patience: Duration,
}
