//! Which cells are worth a write, and which go first.

use std::cmp::Reverse;

use tierstream_config::settings::Promotion;

use super::Cell;
use super::popularity::Plays;

/// A cell that has been played only once is never promoted, so a scan writes nothing.
const WARM: Plays = Plays(2);

/// A cell's place in the order of eviction, the lowest first.
///
/// A cell that is not warm is *transient*: it is there only because it was buffered, and leaves in the
/// order in which it came. Warm cells of one count leave a title at a time and from its end, since a
/// whole title frees the disks and a start is what most viewers watch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    plays: Plays,
    tie: u64,
    index: Reverse<u64>,
}

impl Rank {
    /// Above every transient cell, and below every warm one.
    pub(super) const LOWEST_WARM: Self = Self { plays: WARM, tie: 0, index: Reverse(u64::MAX) };

    /// `used` orders the moments at which cells were last stored or played.
    pub(super) fn new(policy: Promotion, cell: Cell, plays: Plays, used: u64) -> Self {
        let (plays, tie) = match policy {
            Promotion::Lru => (WARM, used),
            Promotion::Frequency if plays < WARM => (Plays(0), used),
            Promotion::Frequency => (plays, cell.title.0),
        };
        Self { plays, tie, index: Reverse(cell.index) }
    }

    /// Whether the cell has been played often enough to be kept.
    pub(super) fn is_warm(self) -> bool {
        self >= Self::LOWEST_WARM
    }
}

/// Whether a cell with these `plays` is worth writing, in free space or in place of `victim`.
///
/// It must be clearly ahead. Counts near the edge of the cache differ mostly by chance, and swapping
/// such cells wears the device and gains nothing.
pub(super) fn deserves(policy: Promotion, plays: Plays, victim: Option<Rank>) -> bool {
    match (policy, victim) {
        (Promotion::Lru, _) => plays > Plays(0),
        (Promotion::Frequency, None) => plays >= WARM,
        (Promotion::Frequency, Some(Rank { plays: Plays(held), .. })) => {
            plays.0 >= held + 2 + held / 4
        }
    }
}
