//! The label at each end of a device, which says what pool it belongs to and as what.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};
use tierstream_config::settings::ArrayLayout;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Extent, Volume};

use super::{Host, block};
use crate::error::{Error, Result};
use crate::status::Tier;

/// The version of the disk format that this build writes, and the newest that it reads.
pub(super) const FORMAT_VERSION: u32 = 1;

const MAGIC: &[u8; 12] = b"tierstream\0\0";
const VERSION_AT: usize = MAGIC.len();
const BODY_AT: usize = VERSION_AT + 4;

/// Left alone at the start of a device, so that its data is aligned to any stripe or erase block.
const RESERVED: Blocks = Blocks(256);

/// A random number that tells pools, or devices, apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Stamp(pub(super) u64);

impl Stamp {
    pub(super) fn random(host: &dyn Host) -> io::Result<Self> {
        host.random().map(Self)
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// A disk's number in its pool, by which objects name it. It stays whatever its path or its place in
/// the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct DiskNumber(pub(super) u32);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Label {
    pub(super) pool: Stamp,
    pub(super) device: Stamp,
    pub(super) blocks: Blocks,
    #[serde(flatten)]
    pub(super) role: Role,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "tier", rename_all = "kebab-case")]
pub(super) enum Role {
    Disk {
        number: DiskNumber,
        layout: ArrayLayout,
        /// All of the pool's disks, so that any one of them can tell that another is missing.
        members: Vec<DiskNumber>,
    },
    Fast,
}

impl Label {
    pub(super) fn tier(&self) -> Tier {
        match self.role {
            Role::Disk { .. } => Tier::Disk,
            Role::Fast => Tier::Fast,
        }
    }

    /// The part of the device that holds data.
    pub(super) fn data_area(&self) -> Extent {
        Extent { start: RESERVED, len: self.blocks.saturating_sub(RESERVED + Blocks::ONE) }
    }

    /// The volume's label, or `None` if it has no intact one.
    pub(super) fn read(volume: &Volume) -> Result<Option<Self>> {
        if volume.len() <= RESERVED {
            return Ok(None);
        }
        let read = |at| volume.read_block(at).map_err(Error::at(volume.path()));
        let front = read(Blocks::ZERO).and_then(|block| Self::decode(&block, volume.path()));
        if matches!(front, Ok(Some(_)) | Err(Error::Setup { .. })) {
            return front;
        }
        let Some(spare) = Self::decode(&read(volume.len() - Blocks::ONE)?, volume.path())? else {
            return front;
        };
        tracing::warn!(device = ?volume.path(), "the label is damaged; going by its copy at the end of the device");
        Ok(Some(spare))
    }

    /// The label of the volume at `path`, which a running server may have locked.
    pub(super) fn peek(path: &Path) -> Option<Self> {
        let mut block = [0; BLOCK_BYTES];
        File::open(path).and_then(|mut file| file.read_exact(&mut block)).ok()?;
        Self::decode(&block, path).ok()?
    }

    pub(super) fn write(&self, volume: &Volume) -> io::Result<()> {
        let block = self.encode(FORMAT_VERSION)?;
        volume.write_block(Blocks::ZERO, &block)?;
        volume.write_block(self.blocks - Blocks::ONE, &block)?;
        volume.sync()
    }

    /// The places that should hold this label and do not.
    pub(super) fn damaged_copies(&self, volume: &Volume) -> impl Iterator<Item = Blocks> {
        [Blocks::ZERO, self.blocks - Blocks::ONE].into_iter().filter(move |&at| {
            let copy = volume.read_block(at).map(|block| Self::decode(&block, volume.path()));
            !matches!(copy, Ok(Ok(Some(copy))) if copy == *self)
        })
    }

    /// Writes a damaged copy anew. The good one is left alone, so a power cut cannot take both.
    pub(super) fn mend(&self, volume: &Volume) -> io::Result<()> {
        self.damaged_copies(volume).try_for_each(|at| {
            volume.write_block(at, &self.encode(FORMAT_VERSION)?)?;
            volume.sync()
        })
    }

    fn encode(&self, version: u32) -> io::Result<[u8; BLOCK_BYTES]> {
        let mut block = [b' '; BLOCK_BYTES];
        block[..VERSION_AT].copy_from_slice(MAGIC);
        block[VERSION_AT..BODY_AT].copy_from_slice(&version.to_le_bytes());
        serde_json::to_writer(&mut block[BODY_AT..BLOCK_BYTES - 4], self)?;
        block::stamp_checksum(&mut block);
        Ok(block)
    }

    fn decode(block: &[u8; BLOCK_BYTES], path: &Path) -> Result<Option<Self>> {
        if !block.starts_with(MAGIC) || !block::is_intact(block) {
            return Ok(None);
        }
        let version = u32::from_le_bytes(std::array::from_fn(|index| block[VERSION_AT + index]));
        check_version(version.into(), path)?;
        let unreadable = |error| {
            Error::setup(
                path,
                format!("its label cannot be understood ({error}); upgrade tierstream"),
            )
        };
        serde_json::from_slice(&block[BODY_AT..BLOCK_BYTES - 4]).map(Some).map_err(unreadable)
    }
}

/// Refuses what a later release has written at `path`.
pub(super) fn check_version(version: u64, path: &Path) -> Result<()> {
    if version <= FORMAT_VERSION.into() {
        return Ok(());
    }
    let message = format!(
        "it has format version {version}, and this build reads up to {FORMAT_VERSION}; upgrade tierstream"
    );
    Err(Error::setup(path, message))
}

#[cfg(test)]
mod tests {
    use tierstream_config::Size;

    use super::*;

    fn labelled() -> (tempfile::TempDir, Volume, Label) {
        let folder = tempfile::tempdir().unwrap();
        let volume = Volume::create(&folder.path().join("volume"), Size::mib(2), false).unwrap();
        let members = (0..256).map(DiskNumber).collect();
        let role = Role::Disk { number: DiskNumber(3), layout: ArrayLayout::Spread, members };
        let label = Label { pool: Stamp(u64::MAX), device: Stamp(2), blocks: volume.len(), role };
        label.write(&volume).unwrap();
        (folder, volume, label)
    }

    #[test]
    fn either_copy_is_enough() {
        let (_folder, volume, label) = labelled();
        assert_eq!(Label::read(&volume).unwrap().as_ref(), Some(&label));
        volume.write_block(Blocks::ZERO, &[1; BLOCK_BYTES]).unwrap();
        assert_eq!(Label::read(&volume).unwrap().as_ref(), Some(&label));
        volume.write_block(volume.len() - Blocks::ONE, &[1; BLOCK_BYTES]).unwrap();
        assert_eq!(Label::read(&volume).unwrap(), None);
    }

    #[test]
    fn a_newer_format_is_refused() {
        let (_folder, volume, label) = labelled();
        volume.write_block(Blocks::ZERO, &label.encode(FORMAT_VERSION + 1).unwrap()).unwrap();
        assert!(Label::read(&volume).unwrap_err().to_string().contains("upgrade tierstream"));
    }
}
