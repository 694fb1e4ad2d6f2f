//! The part that one client plays in a run.

use std::time::Duration;

use tierstream_policies::time::Pace;
use tierstream_scheduler::StreamSpec;
use tierstream_scheduler::layout::Content;
use tierstream_tiers::Direction;

#[derive(Clone, Debug)]
pub struct Role {
    /// What it opens. A writer, too, stops at the end of its blocks.
    pub spec: StreamSpec,
    pub arrives: Duration,
    /// When it stops, if it has not come to its end before.
    pub leaves: Duration,
    pub habit: Habit,
    pub seed: u64,
}

impl Role {
    /// Whether it is a viewer or a recorder, and not the writer of a recorder's checks or a client without a rate.
    pub fn is_stream(&self) -> bool {
        self.habit.pace.is_some() && self.spec.content == Content::Data
    }

    /// The roles that write the checks of what this one writes. A parity comes here at an even pace, and
    /// not at the end of each row.
    pub fn checks(&self) -> impl Iterator<Item = Self> + '_ {
        let layout = &self.spec.layout;
        let first = layout.segments().first().filter(|_| !self.is_reader());
        (0..first.map_or(0, |segment| segment.shape.layout.tolerance())).map(|check| {
            let (mut role, content) = (self.clone(), Content::Check(check));
            let part = layout.len_of(content).0 as f64 / layout.len().0 as f64;
            role.spec.content = content;
            role.spec.blocks.end = layout.len_of(content);
            role.habit.pace =
                role.habit.pace.map(|pace| Pace::new(pace.blocks_per_second() * part));
            role
        })
    }

    /// The disk on which its object begins.
    pub fn first_disk(&self) -> usize {
        self.spec.layout.extents().next().map_or(0, |(disk, _)| disk.0)
    }
    pub fn is_reader(&self) -> bool {
        self.spec.direction == Direction::Read
    }
}

/// How a client moves through its blocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Habit {
    /// The mean pace at which it plays or records. Without one it goes as fast as it can, and never stalls.
    pub pace: Option<Pace>,
    /// The fraction by which each second's pace may be above or below the mean.
    pub variation: f64,
    /// How far it tries to keep ahead of its pace, in a buffer of its own.
    pub buffer: Duration,
    /// The playing time that it moves at once.
    pub grain: Duration,
    /// The mean time between a reader's seeks.
    pub seeks_every: Option<Duration>,
    /// The mean time between its pauses, and their mean length.
    pub pauses: Option<(Duration, Duration)>,
    /// After a pause of this length it has lost its place, and waits to start as it does after a seek.
    pub long_pause: Option<Duration>,
    /// Whether it begins again whenever it has come to its end.
    pub repeats: bool,
    /// If it is refused, it tries again every second for this long.
    pub patience: Duration,
}
