//! The Disk Mimic: how long a disk takes over a one-block command, by its distance from the command before.
//!
//! Against distance the time is a sawtooth, with a tooth for each track, and a large disk has millions
//! of them. So the `detail` follows the teeth outwards for as far as its room lasts, and the `outline`
//! gives their mean at any distance. Only the `ruler` may know of tracks, and every time is measured,
//! by `probing` or by learning.

mod detail;
mod line;
mod mean;
mod modelled;
mod outline;
mod probing;
mod ruler;
mod saved;
#[cfg(test)]
mod tests;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tierstream_tiers::{Blocks, Direction, Profile};

use self::detail::Detail;
use self::outline::Outline;
pub use self::probing::{Effort, TimedCommand};
pub use self::ruler::Ruler;
use self::saved::Saved;

/// The distances that a table keeps for each [`DirectionPair`]. A point takes at most 32 bytes.
pub const MOST_POINTS: usize = 1 << 16;

/// From the end of one command to the start of the next, by some [`Ruler`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Distance(i32);

impl Distance {
    /// In blocks, and negative towards the start of the disk. All beyond 8 TiB count as that.
    fn between(end: Blocks, start: Blocks) -> Self {
        let len = i32::try_from(start.0.abs_diff(end.0)).unwrap_or(i32::MAX);
        Self(if start < end { -len } else { len })
    }

    fn units(self) -> i64 {
        self.0.into()
    }
}

/// The directions of two commands in a row. Settling, read-ahead and the write cache set the four apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DirectionPair {
    /// That of the first.
    pub before: Direction,
    /// That of the second, which is timed.
    pub now: Direction,
}

impl DirectionPair {
    /// A read after a read.
    pub const READS: Self = Self::ALL[0];

    /// All four.
    pub const ALL: [Self; 4] = {
        use Direction::{Read, Write};
        [
            Self { before: Read, now: Read },
            Self { before: Read, now: Write },
            Self { before: Write, now: Read },
            Self { before: Write, now: Write },
        ]
    };

    fn index(self) -> usize {
        2 * usize::from(self.before == Direction::Write) + usize::from(self.now == Direction::Write)
    }
}

/// One disk's table. Deserialising checks every figure, so a damaged file is an error.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Saved", into = "Saved")]
pub struct Mimic {
    len: Blocks,
    ruler: Ruler,
    curves: [Curve; 4],
    samples_learned: u64,
}

#[derive(Clone, Debug, PartialEq)]
struct Curve {
    outline: Outline,
    detail: Detail,
}

impl Mimic {
    /// An empty table for a disk of `len` blocks.
    pub fn new(len: Blocks, ruler: Ruler) -> Self {
        Self::with_room(len, ruler, MOST_POINTS)
    }

    /// The same with another limit than [`MOST_POINTS`], for study. A larger table cannot be read back.
    pub fn with_room(len: Blocks, ruler: Ruler, points: usize) -> Self {
        let curve = |_| Curve { outline: Outline::default(), detail: Detail::new(points) };
        Self { len, ruler, curves: DirectionPair::ALL.map(curve), samples_learned: 0 }
    }

    /// Whether it is of the length and the ruler that a new table for `profile` would have.
    pub fn matches(&self, profile: &Profile) -> bool {
        (self.len, self.ruler) == (profile.len(), Ruler::for_disk(profile))
    }

    /// How it measures distances.
    pub fn ruler(&self) -> Ruler {
        self.ruler
    }

    /// How many commands it has learned from. A change in it means that there is something new to save.
    pub fn samples_learned(&self) -> u64 {
        self.samples_learned
    }

    /// How many distances it keeps.
    pub fn points(&self) -> usize {
        self.curves.iter().map(|curve| curve.detail.points.len()).sum()
    }

    /// How many it would have to keep without interpolation.
    pub fn distances(&self) -> u64 {
        self.curves.iter().map(|curve| curve.detail.distances()).sum()
    }

    pub(super) fn time(&self, pair: DirectionPair, distance: Distance) -> Option<Duration> {
        let Curve { outline, detail } = &self.curves[pair.index()];
        let seconds = detail.time(distance).or_else(|| outline.time(distance))?;
        Some(Duration::from_nanos((seconds * 1e9) as u64))
    }

    /// Whether the detail lacks `distance`, and has room for it.
    pub(super) fn would_learn(&self, pair: DirectionPair, distance: Distance) -> bool {
        let detail = &self.curves[pair.index()].detail;
        detail.time(distance).is_none() && detail.has_room_for(distance)
    }

    pub(super) fn learn(&mut self, pair: DirectionPair, distance: Distance, took: Duration) {
        let Curve { outline, detail } = &mut self.curves[pair.index()];
        // A known distance was chosen for being quick, and would bias its band's mean.
        if detail.time(distance).is_none() {
            outline.add(distance, took);
        }
        detail.learn(distance, took);
        self.samples_learned = self.samples_learned.wrapping_add(1);
    }
}
