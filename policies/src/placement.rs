//! Where the `spread` layout puts an object, and in what pieces it grows.

use tierstream_tiers::Blocks;

/// How full one disk is.
#[derive(Clone, Copy, Debug)]
pub struct Level {
    /// The blocks that no object uses.
    pub free: Blocks,
    /// The blocks that objects may use.
    pub capacity: Blocks,
}

/// The disks with room for `needed`, emptiest first. Going by the fraction that is free keeps disks of
/// different sizes level.
pub fn by_preference(disks: &[Level], needed: Blocks) -> Vec<usize> {
    let emptiness =
        |&disk: &usize| disks[disk].free.0 as f64 / disks[disk].capacity.0.max(1) as f64;
    let mut order: Vec<_> = (0..disks.len()).filter(|&disk| disks[disk].free >= needed).collect();
    order.sort_by(|a, b| emptiness(b).total_cmp(&emptiness(a)));
    order
}

/// How much more to set aside for an object of unknown length that has filled `held`, with `free`
/// left on its disk.
///
/// Doubling from 1 MiB keeps the extents few. Stopping at 256 MiB, and at a part of what is left,
/// keeps room that may never be used from being denied to other writers.
pub fn growth(held: Blocks, free: Blocks) -> Blocks {
    held.clamp(Blocks(256), Blocks(65_536)).min(free / 8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_emptiest_disk_with_room_comes_first() {
        let level = |(free, capacity)| Level { free: Blocks(free), capacity: Blocks(capacity) };
        let disks = [(500, 1000), (90, 100), (3000, 4000)].map(level);
        assert_eq!(by_preference(&disks, Blocks(10)), [1, 2, 0]);
        assert_eq!(by_preference(&disks, Blocks(100)), [2, 0]);
    }

    #[test]
    fn a_hundred_gigabytes_grow_in_a_few_hundred_pieces() {
        let (mut held, mut pieces) = (Blocks::ZERO, 0);
        while held.bytes() < 100_000_000_000 {
            held += growth(held, Blocks(1 << 30));
            pieces += 1;
        }
        assert!(pieces < 400, "{pieces} pieces");
    }
}
