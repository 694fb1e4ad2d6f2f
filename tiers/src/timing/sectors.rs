//! Places and lengths in sectors, which is how block traces and mechanical devices count.

use tierstream_config::Size;
use tierstream_config::settings::model::{Model, SECTOR_BYTES};

use crate::Blocks;

/// A number of 512-byte sectors, or a place that many sectors from the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sectors(pub u64);

impl Sectors {
    /// The end of the largest device that a model can time: 2 EiB. Below it, places are exact as
    /// floating-point numbers.
    pub const MAX: Self = Self(1 << 52);

    /// The capacity of the device that `model` describes. A flat model need not have one.
    pub fn in_model(model: &Model) -> Option<Self> {
        let sectors = match model {
            Model::Flat(flat) => Self(flat.capacity?.bytes() / SECTOR_BYTES),
            Model::Disk(disk) => Self(disk.sectors),
            Model::Mems(mems) => Self(mems.sectors()),
            Model::Profile(saved) => Blocks(saved.len_blocks).into(),
        };
        Some(sectors.min(Self::MAX))
    }

    /// The bytes in this many sectors, or the largest size if there are more.
    pub fn size(self) -> Size {
        Size::from_bytes(self.0.saturating_mul(SECTOR_BYTES))
    }
}

impl From<Blocks> for Sectors {
    fn from(blocks: Blocks) -> Self {
        Self(blocks.bytes() / SECTOR_BYTES)
    }
}
