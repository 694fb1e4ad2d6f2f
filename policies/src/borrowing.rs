//! How DRAM is divided, and how much of the unreserved part one stream may borrow.
//!
//! A reservation is the least that keeps the promise. Borrowing beyond it makes IOs longer, which
//! saves the device accesses and leaves it time for other work.

use tierstream_config::Size;
use tierstream_config::settings::ArrayLayout;
use tierstream_tiers::{Blocks, Direction, Estimate, Extent, Profile};

/// The longest single command: 1 MiB.
const LONGEST_CHUNK: Blocks = Blocks(256);

/// The chunks that may be on their way between one disk and the fast tier: enough to keep both busy.
const CHUNKS_IN_TRANSIT: u64 = 6;

/// A fast device that is this many times as fast as a disk can take what that sends, whatever else it
/// is doing.
const AMPLE_SPEED: u64 = 3;

/// The window that every stream may have, however many there are: 64 KiB.
pub const SMALLEST_WINDOW: Blocks = Blocks(16);

/// About what a stream takes up outside the pool, with its connection and what its socket holds: 32 KiB.
const OVERHEAD: Blocks = Blocks(8);

/// The fixed parts into which the scheduler's DRAM is cut.
#[derive(Clone, Copy, Debug)]
pub struct DramSplit {
    /// The longest command.
    pub chunk: Blocks,
    /// For each disk, the room for chunks on their way to or from the fast tier.
    pub transit: Blocks,
    /// The further room there for a disk that is being read around.
    pub reconstruction: Blocks,
    /// The room there for all disks together.
    pub all_transit: Blocks,
    /// The room for the terms from which lost blocks are being reconstructed.
    pub scratch: Blocks,
    /// The room for all streams' windows.
    pub windows: Blocks,
    /// The part of `windows` that is never reserved, so that work without a rate always has room.
    pub spare: Blocks,
}

impl DramSplit {
    /// Divides `dram`, with transit room for `buffered_disks` disks, each of which sends in bursts that
    /// leave a [`surplus`].
    pub fn new(dram: Blocks, buffered_disks: usize, surplus: Blocks) -> Self {
        let disks = buffered_disks as u64;
        let allowance = dram / 8 / disks.max(1);
        let chunk = (allowance / CHUNKS_IN_TRANSIT).clamp(Blocks::ONE, LONGEST_CHUNK);
        let transit = (chunk * CHUNKS_IN_TRANSIT).max(surplus).min(allowance).max(chunk);
        let spare = (dram / 16).min(LONGEST_CHUNK * 64);
        let (all_transit, none) = (transit * disks, Blocks::ZERO);
        let windows = dram.saturating_sub(all_transit);
        Self { chunk, transit, reconstruction: none, all_transit, scratch: none, windows, spare }
    }

    /// Sets aside what it takes to read around failures in an array of `disks` disks, each of which is
    /// given `depth` commands at a time. A hung disk keeps the buffers of that many.
    pub fn for_array(self, layout: ArrayLayout, disks: usize, depth: usize) -> Self {
        let [disks, depth, tolerance] = [disks, depth, layout.tolerance()].map(|it| it as u64);
        if tolerance == 0 {
            return self;
        }
        let (dram, commands) = (self.windows + self.all_transit, (disks + tolerance) * depth);
        let chunk = (dram / 12 / commands).clamp(Blocks::ONE, self.chunk);
        let reconstructs = layout.has_parity() && self.all_transit > Blocks::ZERO;
        let reconstruction =
            if reconstructs { (dram / 12).min(LONGEST_CHUNK * 64) } else { Blocks::ZERO };
        Self {
            chunk,
            reconstruction,
            all_transit: self.all_transit + reconstruction,
            scratch: chunk * (disks * depth),
            windows: self.windows.saturating_sub(reconstruction + chunk * commands),
            ..self
        }
    }

    /// The most that all reservations may come to.
    pub fn reservable(&self) -> Blocks {
        self.windows.saturating_sub(self.spare)
    }

    /// What the streams with a rate may borrow between them while `reserved` is reserved. The other
    /// half of the unreserved room goes, with the spare, to readers without a rate.
    pub fn lendable(&self, reserved: Blocks) -> Blocks {
        self.reservable().saturating_sub(reserved) / 2
    }
}

/// The DRAM that is neither lent nor used as a cache, to make up for what `streams` take up elsewhere.
pub fn overhead(streams: usize) -> Blocks {
    OVERHEAD * streams as u64
}

/// The part of `dram` that may be out with clients, and that the scheduler therefore never has.
pub fn lent_to_clients(dram: Blocks) -> Blocks {
    (dram / 16).min(LONGEST_CHUNK * 32)
}

/// What has to rest in transit so that `disk` need not wait for `fast`. Where that is not much the faster
/// of the two, it is what passes between them in a quarter of a second.
pub fn surplus(disk: &Profile, fast: &Profile) -> Blocks {
    let whole = Extent { start: Blocks::ZERO, len: fast.len() };
    let intake = fast.slowest_rate(Direction::Write, Estimate::Slow, whole).bytes_per_second();
    let output = disk.rate_at(Direction::Read, Estimate::Typical, Blocks::ZERO).bytes_per_second();
    if intake >= output * AMPLE_SPEED {
        return Blocks::ZERO;
    }
    Blocks::within(Size::from_bytes(output.min(intake) / 4))
}

/// The most that a stream may borrow when it has `moved` so much, and `streams` share `pool`.
///
/// The limit starts small and grows with what the client has shown it wants, because players open
/// many requests that they drop after a few kilobytes.
pub fn limit(moved: Blocks, pool: Blocks, streams: usize) -> Blocks {
    (SMALLEST_WINDOW * 4 + moved * 4).min(pool / streams.max(1) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_never_come_to_more_than_the_whole() {
        for dram in [900, 16_384, 1 << 24].map(Blocks) {
            for disks in [0, 1, 8, 256] {
                let parts = DramSplit::new(dram, disks, Blocks(20_000));
                assert_eq!(parts.windows + parts.transit * disks as u64, dram);
                assert!(parts.chunk <= parts.transit && parts.reservable() >= dram / 2);
            }
        }
    }

    #[test]
    fn a_limit_grows_with_use_up_to_a_fair_share() {
        let limits = [0, 100, 10_000].map(|moved| limit(Blocks(moved), Blocks(4000), 4).0);
        assert_eq!(limits, [64, 464, 1000]);
    }
}
