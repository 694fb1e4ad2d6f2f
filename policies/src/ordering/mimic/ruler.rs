//! What a distance is measured in.
//!
//! The paper counts blocks. But two pairs of blocks that are equally far apart can have a track or a cylinder
//! more or less between them, whose skew is as long as a well-chosen access. No number of timings makes up for
//! that. So where the layout is known, a distance is how far the arm goes and how far the platter turns. What
//! either takes is still measured.

use serde::{Deserialize, Serialize};
use tierstream_tiers::{Blocks, Mechanics, Profile};

use super::Distance;

/// The parts of a turn that are told apart.
const ANGLES: i32 = 128;

/// Moves of the arm are told apart by so many bits after their first. A table then holds 500,000 cylinders.
const MOVE_BITS: u32 = 4;

/// To go on where the last command ended, which a drive does without waiting.
const ONWARDS: Distance = Distance(-1);

/// How a table measures distances.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ruler {
    /// By the difference of the addresses.
    Blocks,
    /// By cylinders, then by whether the surface changes, and then by angle.
    Geometry,
}

impl Ruler {
    /// The better one that `profile` allows.
    pub fn for_disk(profile: &Profile) -> Self {
        match profile.mechanics() {
            Some(mechanics) if mechanics.margin() < mechanics.rotation() => Self::Geometry,
            _ => Self::Blocks,
        }
    }

    /// From a command that ended before `end` to one that begins at `start`.
    pub(in crate::ordering) fn measure(
        self,
        profile: &Profile,
        end: Blocks,
        start: Blocks,
    ) -> Distance {
        match (self, profile.mechanics()) {
            (Self::Geometry, Some(mechanics)) => by_geometry(mechanics, end, start),
            _ => Distance::between(end, start),
        }
    }
}

fn by_geometry(mechanics: &Mechanics, end: Blocks, start: Blocks) -> Distance {
    if end == start {
        return ONWARDS;
    }
    let (steps, switches) = mechanics.travel(end, start);
    let arm = 2 * rank_of_move(steps) + i32::from(switches);
    let turn = mechanics.passes_after(end, start).div_duration_f64(mechanics.rotation());
    Distance(arm * ANGLES + (turn * f64::from(ANGLES)) as i32)
}

/// Rises by one for each short move, and ever more slowly for the long ones.
fn rank_of_move(steps: u64) -> i32 {
    let dropped = steps.max(1).ilog2().saturating_sub(MOVE_BITS);
    (dropped << MOVE_BITS) as i32 + (steps >> dropped) as i32
}
