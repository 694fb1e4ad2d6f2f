//! Where the list of holds is kept: in the catalog, and twice on every disk.
//!
//! The disks' copies lie between the watermark and the data area, so a full pool has room for them, and a
//! rebuilt catalog finds them without a search. The store does not look into the list.

use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tierstream_scheduler::DeviceId;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Volume};

use super::catalog::Catalog;
use super::label::Uid;
use super::membership::Membership;
use super::roster::MOST_COUNTED;
use crate::error::{Error, Result};

const NOTE: &str = "holds";

const PLACES: [Blocks; 2] = [Blocks(2), Blocks(129)];
const PLACE_BYTES: usize = 127 * BLOCK_BYTES;

/// The checksum, the pool, the generation and the list's length.
const HEADER_BYTES: usize = 4 + 8 + 8 + 4;

/// The longest list, as JSON.
pub(crate) const MOST_HOLDS_BYTES: usize = PLACE_BYTES - HEADER_BYTES;

/// Of two copies, the one with the higher `generation` holds. That is 0 until the pool's first hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct StoredHolds {
    pub(super) generation: u64,
    json: String,
}

impl StoredHolds {
    fn is_possible(&self) -> bool {
        self.generation <= MOST_COUNTED && self.json.len() <= MOST_HOLDS_BYTES
    }

    /// Writes the copies that differ, one after the other and a damaged one first, so that a power cut
    /// cannot take both.
    pub(super) fn write(&self, volume: &Volume, pool: Uid) -> io::Result<()> {
        let mut copies = PLACES.map(|at| (at, Self::read(volume, at, pool)));
        copies.sort_by_key(|(_, copy)| copy.as_ref().map(|it| it.generation));
        let bytes = self.encode(pool);
        copies.iter().filter(|(_, copy)| copy.as_ref() != Some(self)).try_for_each(|&(at, _)| {
            for (block, number) in bytes.as_chunks().0.iter().zip(at.0..) {
                volume.write_block(Blocks(number), block)?;
            }
            volume.sync()
        })
    }

    fn encode(&self, pool: Uid) -> Vec<u8> {
        let (generation, len) = (self.generation.to_le_bytes(), self.json.len() as u32);
        let body =
            [&pool.0.to_le_bytes(), &generation, &len.to_le_bytes()[..], self.json.as_bytes()];
        let body = body.concat();
        let mut bytes = [&crc_fast::crc32_iscsi(&body).to_le_bytes()[..], &body].concat();
        bytes.resize(bytes.len().next_multiple_of(BLOCK_BYTES), 0);
        bytes
    }

    /// A copy that is torn, unreadable or from the disk's earlier pool says nothing.
    fn read(volume: &Volume, at: Blocks, pool: Uid) -> Option<Self> {
        let first = volume.read_block(at).ok()?;
        let (checksum, rest) = first.split_first_chunk()?;
        let (generation, rest) = rest.strip_prefix(&pool.0.to_le_bytes())?.split_first_chunk()?;
        let end = HEADER_BYTES + u32::from_le_bytes(*rest.first_chunk()?) as usize;
        let mut bytes = (end <= PLACE_BYTES).then(|| first.to_vec())?;
        for number in 1..end.div_ceil(BLOCK_BYTES) as u64 {
            bytes.extend(volume.read_block(at + Blocks(number)).ok()?);
        }
        let json = String::from_utf8(bytes[HEADER_BYTES..end].to_vec()).ok()?;
        let is_intact = *checksum == crc_fast::crc32_iscsi(&bytes[4..end]).to_le_bytes();
        is_intact.then_some(Self { generation: u64::from_le_bytes(*generation), json })
    }
}

/// The stored list of holds, as JSON.
pub(crate) struct HoldList {
    catalog: Arc<Catalog>,
    membership: Arc<Membership>,
    pool: Uid,
}

impl HoldList {
    pub(super) fn new(catalog: Arc<Catalog>, membership: Arc<Membership>, pool: Uid) -> Self {
        Self { catalog, membership, pool }
    }

    /// The newest list that the catalog or any disk has, if there has ever been one. The disks that lack it
    /// get it. This is for the start.
    pub(crate) fn load(&self) -> Result<Option<String>> {
        let volumes = self.membership.volumes();
        let on_disks = volumes.iter().flat_map(|volume| {
            PLACES.into_iter().filter_map(|at| StoredHolds::read(volume, at, self.pool))
        });
        let copies = on_disks.chain(self.catalog.note(NOTE)?).filter(StoredHolds::is_possible);
        let Some(newest) = copies.max_by_key(|copy| copy.generation) else { return Ok(None) };
        let json = newest.json.clone();
        self.membership.set_holds(newest);
        self.membership.replicate_holds(&[]);
        Ok(Some(json))
    }

    /// Replaces the list with `json`, of at most [`MOST_HOLDS_BYTES`]. The change takes effect at once, and
    /// [`publish`](Self::publish) has to follow. Only one call may be under way at a time.
    pub(crate) fn set(&self, json: String) -> Result<()> {
        let new = StoredHolds { generation: self.membership.holds().generation + 1, json };
        self.catalog.set_note(NOTE, || &new)?;
        self.membership.set_holds(new);
        Ok(())
    }

    /// Gives the list to all disks but the `failed`. It fails if not one has it then.
    pub(crate) fn publish(&self, failed: &[DeviceId]) -> Result<()> {
        if self.membership.replicate_holds(failed) {
            return Ok(());
        }
        let message = "no disk of the pool can be written to, so only the catalog has this change of \
            the holds; check the disks, and restart";
        Err(Error::Io(io::Error::other(message)))
    }

    /// The error for a list that cannot be understood. Going on without it would remove held footage.
    pub(crate) fn unreadable(&self, cause: impl std::fmt::Display) -> Error {
        let message =
            format!("the list of holds cannot be understood ({cause}); upgrade tierstream");
        Error::setup(self.catalog.path(), message)
    }
}
