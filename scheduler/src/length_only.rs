//! Payloads that are only a length, for runs in which the data does not matter.

use tierstream_policies::array::code::Weight;
use tierstream_tiers::Blocks;

use crate::{Allocator, BlockTag, Payload};

impl Payload for Blocks {
    fn len(&self) -> Blocks {
        *self
    }

    fn contiguous(&self) -> Blocks {
        *self
    }

    fn split_front(&mut self, len: Blocks) -> Self {
        *self -= len;
        len
    }

    fn append(&mut self, other: Self) {
        *self += other;
    }

    fn pack_from(&mut self, _source: &Self, _skip: Blocks) {}

    fn unpack_from(&mut self, _packed: &Self, _skip: Blocks) {}

    fn clear(&mut self) {}

    fn add(&mut self, _term: &Self, _weight: Weight) {}

    fn seal(&mut self, _tag: BlockTag) {}
}

/// Allocates such payloads.
pub struct LengthOnly;

impl Allocator for LengthOnly {
    type Payload = Blocks;

    fn take(&mut self, len: Blocks) -> Blocks {
        len
    }
}
