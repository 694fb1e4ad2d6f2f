//! The watermark: a block on each disk that exposes a catalog older than the disk, such as one from a backup.
//!
//! Such a catalog takes the newer objects for free space. A start cannot look for their manifests, so the
//! `sequence` of a recent one is also kept in a fixed place. It is written as that manifest's last block, and
//! so costs no sync.

use tierstream_tiers::{Blocks, Extent};

use super::block::{self, PAYLOAD_BYTES};
use super::device::Device;
use super::label::{DiskNumber, Uid};
use super::roster::MOST_COUNTED;

/// Just behind the label.
pub(crate) const PLACE: Extent = Extent { start: Blocks::ONE, len: Blocks::ONE };

/// What is wrong with a catalog whose `sequence` is below a watermark's.
pub(super) const OLD_CATALOG: &str = "the catalog is older than the disks, as one from a backup is, and would have newer objects overwritten";

/// Formatting erases nothing, and a disk that comes back to a pool gets a new number.
fn heading(pool: Uid, disk: DiskNumber) -> Vec<u8> {
    [&pool.0.to_le_bytes()[..], &disk.0.to_le_bytes()].concat()
}

/// The payload of `disk`'s watermark at `sequence`.
pub(super) fn payload(pool: Uid, disk: DiskNumber, sequence: u64) -> Vec<u8> {
    let mut payload = heading(pool, disk);
    payload.extend(sequence.to_le_bytes());
    payload.resize(PAYLOAD_BYTES, 0);
    payload
}

/// A `sequence` that the pool's catalog has reached. A watermark that is torn or unreadable says nothing.
pub(super) fn highest<'a>(disks: impl IntoIterator<Item = &'a Device>) -> u64 {
    let read = |Device { volume, label, .. }: &Device| {
        let block = volume.read_block(PLACE.start).ok().filter(|it| block::is_intact(it))?;
        let rest = block.strip_prefix(&*heading(label.pool, label.number()?))?;
        Some(u64::from_le_bytes(*rest.first_chunk()?)).filter(|&it| it <= MOST_COUNTED)
    };
    disks.into_iter().filter_map(read).max().unwrap_or_default()
}
