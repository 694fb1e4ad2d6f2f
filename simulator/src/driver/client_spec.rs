//! The description of a client: what it opens, when, and how it moves through the blocks.

use std::time::Duration;

use tierstream_policies::time::Pace;
use tierstream_scheduler::StreamSpec;
use tierstream_scheduler::layout::Content;
use tierstream_tiers::Direction;

/// All that decides what one client does in a run.
#[derive(Clone, Debug)]
pub struct ClientSpec {
    /// The stream that it opens. A writer, like a reader, stops at the end of the stream's blocks.
    pub stream: StreamSpec,
    /// When it first asks for its stream, counted from the start of the run.
    pub arrives: Duration,
    /// When it stops, if it has not come to its end before.
    pub leaves: Duration,
    /// Its pace, seeks and pauses.
    pub behaviour: Behaviour,
    /// Seeds its seeks, pauses and changes of rate.
    pub seed: u64,
}

impl ClientSpec {
    /// Whether it is a viewer or a recorder, and not the writer of a recorder's checks or a client without a rate.
    pub fn is_stream(&self) -> bool {
        self.behaviour.pace.is_some() && self.stream.content == Content::Data
    }

    /// The clients that write the mirror copy or the parity of what this client writes. They write
    /// parity at an even pace, and not at the end of each row.
    pub fn check_writers(&self) -> impl Iterator<Item = Self> + '_ {
        let layout = &self.stream.layout;
        let first = layout.segments().first().filter(|_| !self.is_reader());
        (0..first.map_or(0, |segment| segment.shape.layout.tolerance())).map(|check| {
            let (mut writer, content) = (self.clone(), Content::Check(check));
            let part = layout.len_of(content).0 as f64 / layout.len().0 as f64;
            writer.stream.content = content;
            writer.stream.blocks.end = layout.len_of(content);
            writer.behaviour.pace =
                writer.behaviour.pace.map(|pace| Pace::new(pace.blocks_per_second() * part));
            writer
        })
    }

    /// The disk on which its object begins.
    pub fn first_disk(&self) -> usize {
        self.stream.layout.extents().next().map_or(0, |(disk, _)| disk.0)
    }

    /// Whether it reads, and does not write.
    pub fn is_reader(&self) -> bool {
        self.stream.direction == Direction::Read
    }
}

/// How a client moves through its blocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Behaviour {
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
    /// After a pause of this length it has lost its reservation, and waits to start as it does after a
    /// seek.
    pub long_pause: Option<Duration>,
    /// Whether it begins again whenever it has come to its end.
    pub repeats: bool,
    /// If it is refused, it tries again every second for this long.
    pub patience: Duration,
}
