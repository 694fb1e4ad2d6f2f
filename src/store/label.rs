//! The label at each end of a device, which says what pool it belongs to and as what.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};
use tierstream_config::settings::ArrayLayout;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Extent, Volume};

use super::roster::Roster;
use super::{Host, block};
use crate::error::{Error, Result};
use crate::status::Tier;

/// The version of the disk format that this build writes, and the newest that it reads.
pub(super) const FORMAT_VERSION: u32 = 1;

const MAGIC: &[u8; 12] = b"tierstream\0\0";
const VERSION_AT: usize = MAGIC.len();
const BODY_AT: usize = VERSION_AT + 4;
const SECTOR_BYTES: usize = 512;

/// Left alone at the start of a device, so that its data is aligned to any stripe or erase block.
const RESERVED: Blocks = Blocks(256);

/// More than any disk has.
pub(super) const BOUNDLESS: Blocks = Blocks(1 << 48);

/// What a roster may take up of a label.
const LONGEST_ROSTER_BYTES: usize = 3800;

/// The part of a device of this many `blocks` that holds data.
pub(super) fn data_area(blocks: Blocks) -> Extent {
    Extent { start: RESERVED, len: blocks.saturating_sub(RESERVED + Blocks::ONE) }
}

/// A random number that tells pools, or devices, apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Uid(pub(super) u64);

impl Uid {
    pub(super) fn random(host: &dyn Host) -> io::Result<Self> {
        host.random().map(Self)
    }
}

impl fmt::Display for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// A disk's number in its pool, by which objects name it. It stays whatever its path or its place in
/// the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct DiskNumber(pub(super) u32);

impl fmt::Display for DiskNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Label {
    pub(super) pool: Uid,
    pub(super) device: Uid,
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
        /// The `sequence` at which it joined. Any manifest on it up to that is from an earlier life.
        #[serde(default)]
        since: u64,
        #[serde(flatten)]
        roster: Roster,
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

    pub(super) fn data_area(&self) -> Extent {
        data_area(self.blocks)
    }

    pub(super) fn number(&self) -> Option<DiskNumber> {
        match self.role {
            Role::Disk { number, .. } => Some(number),
            Role::Fast => None,
        }
    }

    pub(super) fn roster(&self) -> Option<&Roster> {
        match &self.role {
            Role::Disk { roster, .. } => Some(roster),
            Role::Fast => None,
        }
    }

    /// Whether, for all that this label knows, its disk is a member.
    pub(super) fn has_joined(&self) -> bool {
        matches!(&self.role, Role::Disk { number, roster, .. } if roster.members.contains(number))
    }

    /// The same label with another roster.
    pub(super) fn with(&self, new: &Roster) -> Self {
        let mut label = self.clone();
        if let Role::Disk { roster, .. } = &mut label.role {
            roster.clone_from(new);
        }
        label
    }

    pub(super) fn is_possible_len(blocks: Blocks) -> bool {
        RESERVED < blocks && blocks <= BOUNDLESS
    }

    pub(super) fn check_room_for(roster: &Roster) -> Result<()> {
        if serde_json::to_vec(roster).is_ok_and(|json| json.len() <= LONGEST_ROSTER_BYTES) {
            return Ok(());
        }
        Err(Error::invalid(
            "the labels have no room for this; let the disks that are leaving leave",
        ))
    }

    /// The newer of the volume's intact labels, if it has one. A device of which only a part is in use
    /// has its spare at the end of that part, for which `configured` is the clue.
    pub(super) fn read(volume: &Volume, configured: Option<Blocks>) -> Result<Option<Self>> {
        if volume.len() <= RESERVED {
            return Ok(None);
        }
        let read = |at| {
            let block = volume.read_block(at).map_err(Error::at(volume.path()))?;
            Self::decode(&block, volume.path())
        };
        let spare_of = |blocks: Blocks| match read(blocks.saturating_sub(Blocks::ONE)) {
            Ok(spare) => Ok(spare.filter(|spare| spare.blocks == blocks)),
            Err(newer @ Error::Setup { .. }) => Err(newer),
            Err(_) => Ok(None),
        };
        let failure = match read(Blocks::ZERO) {
            Ok(Some(front)) => {
                let generation = |label: &Self| label.roster().map(|roster| roster.generation);
                let is_newer = |spare: &Self| {
                    spare.device == front.device && generation(spare) > generation(&front)
                };
                return Ok(Some(spare_of(front.blocks)?.filter(is_newer).unwrap_or(front)));
            }
            Err(newer @ Error::Setup { .. }) => return Err(newer),
            failure => failure,
        };
        for blocks in configured.into_iter().chain([volume.len()]) {
            if let Some(spare) = spare_of(blocks)? {
                tracing::warn!(device = ?volume.path(), "the label is damaged; going by its copy at the end of the device");
                return Ok(Some(spare));
            }
        }
        failure
    }

    /// The label of the volume at `path`, which a running server may have locked.
    pub(super) fn peek(path: &Path) -> Option<Self> {
        let mut block = [0; BLOCK_BYTES];
        File::open(path).and_then(|mut file| file.read_exact(&mut block)).ok()?;
        Self::decode(&block, path).ok()?
    }

    /// Whether an intact label of this `device` can be read at either end of `volume`.
    pub(super) fn is_on(volume: &Volume, device: Uid) -> bool {
        let places = [Blocks::ZERO, volume.len().saturating_sub(Blocks::ONE)];
        places.into_iter().any(|at| Self::at(volume, at).is_some_and(|it| it.device == device))
    }

    /// Whether either place has no intact label of this device.
    pub(super) fn has_damaged_copy(&self, volume: &Volume) -> bool {
        let is_own = |copy: &Self| copy.device == self.device;
        !self.copies(volume).iter().all(|(_, copy)| copy.as_ref().is_some_and(is_own))
    }

    /// Writes the copies that differ from this label, one after the other and a damaged one first, so
    /// that a power cut cannot take both.
    pub(super) fn write(&self, volume: &Volume) -> io::Result<()> {
        let mut copies = self.copies(volume);
        copies.sort_by_key(|(_, copy)| copy.is_some());
        copies.iter().filter(|(_, copy)| copy.as_ref() != Some(self)).try_for_each(|&(at, _)| {
            volume.write_block(at, &self.encode(FORMAT_VERSION)?)?;
            volume.sync()
        })
    }

    /// Whether `block` is what a power cut leaves of a short label that was being written over zeros.
    pub(super) fn is_torn(block: &[u8; BLOCK_BYTES]) -> bool {
        let is_zero = |sector: &[u8]| sector.iter().all(|&byte| byte == 0);
        let is_filling = |sector: &[u8]| sector[..SECTOR_BYTES - 4].iter().all(|&it| it == b' ');
        let mut sectors = block.chunks(SECTOR_BYTES);
        sectors.clone().any(is_zero)
            && sectors.all(|it| is_zero(it) || is_filling(it) || it.starts_with(MAGIC))
    }

    fn copies(&self, volume: &Volume) -> [(Blocks, Option<Self>); 2] {
        [Blocks::ZERO, self.blocks - Blocks::ONE].map(|at| (at, Self::at(volume, at)))
    }

    fn at(volume: &Volume, place: Blocks) -> Option<Self> {
        Self::decode(&volume.read_block(place).ok()?, volume.path()).ok()?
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
        let label: Self =
            serde_json::from_slice(&block[BODY_AT..BLOCK_BYTES - 4]).map_err(unreadable)?;
        // A copy that says what no device can have is damaged, whatever its checksum says.
        let has_room = Self::is_possible_len(label.blocks);
        Ok((has_room && label.roster().is_none_or(Roster::is_possible)).then_some(label))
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
        let role = Role::Disk {
            number: DiskNumber(3),
            layout: ArrayLayout::DoubleParity,
            since: u64::MAX,
            roster: Roster::of(4),
        };
        let label = Label { pool: Uid(u64::MAX), device: Uid(u64::MAX), blocks: Blocks(400), role };
        label.write(&volume).unwrap();
        (folder, volume, label)
    }

    fn read(volume: &Volume) -> Option<Label> {
        Label::read(volume, Some(Blocks(400))).unwrap()
    }

    #[test]
    fn either_copy_is_enough_on_a_device_that_is_used_in_part() {
        let (_folder, volume, label) = labelled();
        assert_eq!(read(&volume).as_ref(), Some(&label));
        volume.write_block(Blocks::ZERO, &[1; BLOCK_BYTES]).unwrap();
        assert_eq!(read(&volume).as_ref(), Some(&label));
        volume.write_block(Blocks(399), &[1; BLOCK_BYTES]).unwrap();
        assert_eq!(read(&volume), None);
    }

    #[test]
    fn the_newer_copy_wins() {
        for at in [Blocks::ZERO, Blocks(399)] {
            let (_folder, volume, label) = labelled();
            let newer = label.with(&Roster { generation: 1, ..Roster::of(5) });
            volume.write_block(at, &newer.encode(FORMAT_VERSION).unwrap()).unwrap();
            assert_eq!(read(&volume), Some(newer));
        }
    }

    #[test]
    fn a_roster_of_the_most_disks_fits_and_so_does_any_that_is_let_through() {
        let (_folder, _, label) = labelled();
        let members: std::collections::BTreeSet<_> = (9000..9256).map(DiskNumber).collect();
        let mut roster = Roster { stale: members.clone(), members, ..Roster::of(0) };
        while Label::check_room_for(&roster).is_ok() {
            label.with(&roster).encode(FORMAT_VERSION).unwrap();
            roster.departures.push((DiskNumber(9000), Some(DiskNumber(9001))));
        }
        assert!(roster.departures.len() > 64);
    }

    #[test]
    fn a_newer_format_is_refused() {
        let (_folder, volume, label) = labelled();
        volume.write_block(Blocks::ZERO, &label.encode(FORMAT_VERSION + 1).unwrap()).unwrap();
        assert!(Label::read(&volume, None).unwrap_err().to_string().contains("upgrade tierstream"));
    }

    #[test]
    fn a_copy_with_an_impossible_length_counts_as_damaged() {
        for blocks in [0, 1, u64::MAX].map(Blocks) {
            let (_folder, volume, label) = labelled();
            let wrong = Label { blocks, ..label.clone() }.encode(FORMAT_VERSION).unwrap();
            volume.write_block(Blocks::ZERO, &wrong).unwrap();
            assert_eq!(read(&volume), Some(label));
        }
    }
}
