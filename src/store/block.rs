//! The block: 4080 bytes of an object, and a trailer that says whose they are.
//!
//! The trailer travels with the data through DRAM and the fast tier, so one check at the end of any
//! read covers rot, torn writes, stale data and writes that went to the wrong place, with no further IO.

use std::io;
use std::ops::Range;

pub(crate) use tierstream_policies::payload::{
    PAYLOAD_BYTES, block_at, blocks_for, offset_of, pace_for, rate_of,
};
use tierstream_scheduler::{BlockTag, ObjectId};
use tierstream_tiers::{BLOCK_BYTES, Blocks};

const OBJECT: Range<usize> = PAYLOAD_BYTES..PAYLOAD_BYTES + 8;
const NUMBER: Range<usize> = OBJECT.end..OBJECT.end + 4;
const CHECKSUM: Range<usize> = NUMBER.end..BLOCK_BYTES;

/// Set in the block number of a manifest. No payload can forge it, so an object that happens to be an
/// image of a pool is never mistaken for part of this one.
const MANIFEST_FLAG: u32 = 1 << 31;

/// The largest object: 8 TB, which leaves block numbers to spare for its manifest.
pub(crate) const MAX_OBJECT_BYTES: u64 = 8_000_000_000_000;

/// What a block's payload is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Data,
    Manifest,
}

/// Writes the trailer of a block whose payload is in place.
pub(crate) fn seal(block: &mut [u8], object: ObjectId, number: Blocks, kind: Kind) {
    let flag = if kind == Kind::Manifest { MANIFEST_FLAG } else { 0 };
    block[OBJECT].copy_from_slice(&object.0.to_le_bytes());
    block[NUMBER].copy_from_slice(&(number.0 as u32 | flag).to_le_bytes());
    stamp_checksum(block);
}

/// Writes the checksum of the rest of a block into its last four bytes.
pub(super) fn stamp_checksum(block: &mut [u8]) {
    let checksum = checksum(block);
    block[CHECKSUM].copy_from_slice(&checksum);
}

pub(super) fn is_intact(block: &[u8]) -> bool {
    block[CHECKSUM] == checksum(block)
}

/// Whether a block is worth its checksum to somebody who is looking for manifests.
pub(super) fn claims_to_be_manifest(block: &[u8]) -> bool {
    block[NUMBER].try_into().is_ok_and(|number| u32::from_le_bytes(number) & MANIFEST_FLAG != 0)
}

/// What an intact block says that it is.
pub(super) fn identify(block: &[u8]) -> Option<(ObjectId, Blocks, Kind)> {
    let object = ObjectId(u64::from_le_bytes(block[OBJECT].try_into().ok()?));
    let number = u32::from_le_bytes(block[NUMBER].try_into().ok()?);
    let kind = if number & MANIFEST_FLAG == 0 { Kind::Data } else { Kind::Manifest };
    is_intact(block).then_some((object, Blocks((number & !MANIFEST_FLAG).into()), kind))
}

/// Checks that `runs` are the blocks of `object` from `first` on.
pub(crate) fn verify<'a>(
    runs: impl Iterator<Item = &'a [u8]>,
    BlockTag { object, first }: BlockTag,
) -> io::Result<()> {
    for (block, number) in runs.flat_map(|run| run.chunks_exact(BLOCK_BYTES)).zip(first.0..) {
        let problem = match identify(block) {
            Some((owner, found, _)) if (owner, found) == (object, Blocks(number)) => continue,
            Some(_) => "is a block from somewhere else",
            None => "fails its checksum",
        };
        let message =
            format!("the block at byte {} of the object {problem}", offset_of(Blocks(number)));
        return Err(io::Error::new(io::ErrorKind::InvalidData, message));
    }
    Ok(())
}

/// Closes up the payloads of a run of blocks at its front.
pub(crate) fn pack(run: &mut [u8]) {
    for index in 1..run.len() / BLOCK_BYTES {
        let from = index * BLOCK_BYTES;
        run.copy_within(from..from + PAYLOAD_BYTES, index * PAYLOAD_BYTES);
    }
}

/// CRC32C, which is also known by the name of its first user.
fn checksum(block: &[u8]) -> [u8; 4] {
    crc_fast::crc32_iscsi(&block[..CHECKSUM.start]).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    const OURS: ObjectId = ObjectId(0x0807_0605_0403_0201);

    fn sealed(fill: u8, number: u64, kind: Kind) -> Vec<u8> {
        let mut block = vec![fill; BLOCK_BYTES];
        seal(&mut block, OURS, Blocks(number), kind);
        block
    }

    #[test]
    fn the_trailer_is_as_the_format_says() {
        let block = sealed(0, 9, Kind::Manifest);
        assert_eq!(block[4080..4092], [1, 2, 3, 4, 5, 6, 7, 8, 9, 0, 0, 0x80]);
        assert_eq!(identify(&block), Some((OURS, Blocks(9), Kind::Manifest)));
        assert_eq!(crc_fast::crc32_iscsi(b"123456789"), 0xE306_9283);
    }

    #[test]
    fn any_flipped_bit_and_any_misplaced_block_is_caught() {
        let block = sealed(7, 3, Kind::Data);
        let check = |block: &[u8], object, number| {
            verify([block].into_iter(), BlockTag { object, first: Blocks(number) }).is_ok()
        };
        assert!(check(&block, OURS, 3));
        assert!(!check(&block, OURS, 4) && !check(&block, ObjectId(1), 3));
        assert!(!check(&[0; BLOCK_BYTES], ObjectId(0), 0));
        for bit in 0..BLOCK_BYTES * 8 {
            let mut flipped = block.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(!check(&flipped, OURS, 3), "bit {bit}");
        }
    }

    #[test]
    fn packing_leaves_only_the_payloads() {
        let mut run = [1, 2, 3].map(|fill| sealed(fill, 0, Kind::Data)).concat();
        pack(&mut run);
        assert_eq!(
            run[..3 * PAYLOAD_BYTES],
            [[1; PAYLOAD_BYTES], [2; PAYLOAD_BYTES], [3; PAYLOAD_BYTES]].concat()
        );
    }
}
