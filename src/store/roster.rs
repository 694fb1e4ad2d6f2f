//! Which disks make up the pool. Every disk's label has a copy of this, and so has the catalog.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};
use tierstream_tiers::Blocks;

use super::label::{BOUNDLESS, DiskNumber, Label, Role, Uid};

/// No count of changes or of blocks gets this far, and one that is below it can be added to without a check.
pub(super) const MOST_COUNTED: u64 = 1 << 60;

/// Of two copies, the one with the higher `generation` holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Roster {
    pub(super) generation: u64,
    pub(super) members: BTreeSet<DiskNumber>,
    /// The lowest number that no disk has ever had.
    pub(super) next: u32,
    /// The members that are leaving, each with the one that is to take its place.
    pub(super) departures: Vec<(DiskNumber, Option<DiskNumber>)>,
    /// The members that may still have the manifests of objects that are gone.
    pub(super) stale: BTreeSet<DiskNumber>,
    /// For a member that was away when the catalog was rebuilt: up to which `sequence` its manifests
    /// say nothing. The catalog does not know where they are, and so can never erase them.
    pub(super) voids: Vec<(DiskNumber, u64)>,
    /// A `sequence` that has been given out, and that a rebuilt catalog must not fall back behind.
    pub(super) sequence: u64,
}

impl Roster {
    pub(super) fn of(disks: usize) -> Self {
        let next = disks as u32;
        Self { members: (0..next).map(DiskNumber).collect(), next, ..Self::default() }
    }

    /// Whether a pool can have come to this.
    pub(super) fn is_possible(&self) -> bool {
        self.generation.max(self.sequence) <= MOST_COUNTED
            && !self.members.iter().chain([&DiskNumber(self.next)]).any(|disk| disk.is_fast())
    }

    pub(super) fn is_departing(&self, disk: DiskNumber) -> bool {
        self.departures.iter().any(|&(departing, _)| departing == disk)
    }

    pub(super) fn begin_removal(&mut self, disk: DiskNumber, successor: Option<DiskNumber>) {
        if self.members.contains(&disk) && !self.departures.contains(&(disk, successor)) {
            self.departures.retain(|&(departing, _)| departing != disk);
            self.departures.push((disk, successor));
        }
    }

    pub(super) fn remove(&mut self, disk: DiskNumber) {
        self.members.remove(&disk);
        self.stale.remove(&disk);
        self.voids.retain(|&(it, _)| it != disk);
        self.departures.retain(|&(it, _)| it != disk);
        self.departures
            .iter_mut()
            .for_each(|(_, successor)| *successor = successor.filter(|&it| it != disk));
    }

    pub(super) fn void_of(&self, disk: DiskNumber) -> u64 {
        self.voids.iter().find(|(it, _)| *it == disk).map_or(0, |&(_, sequence)| sequence)
    }
}

/// What the catalog knows of the devices.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Registry {
    pub(super) roster: Roster,
    pub(super) addresses: Vec<Address>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) fast: Vec<FastAddress>,
}

/// Where a disk was last seen. It names one that is absent, and finds one that is not configured yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Address {
    pub(super) number: DiskNumber,
    pub(super) path: String,
    pub(super) blocks: Blocks,
    /// The id in its label, by which its profile is found.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) device: Option<Uid>,
    /// Whether the configuration has ever listed it at a start.
    pub(super) was_listed: bool,
}

/// The fast device that was last seen at a path. With this, a place is kept for one that is absent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct FastAddress {
    pub(super) path: String,
    pub(super) blocks: Blocks,
    pub(super) device: Uid,
}

impl FastAddress {
    pub(super) fn label(&self, pool: Uid) -> Label {
        Label { pool, device: self.device, blocks: self.blocks, role: Role::Fast }
    }
}

impl Address {
    pub(super) fn is_at(&self, path: &Path) -> bool {
        self.path == path.to_string_lossy()
    }
}

impl Registry {
    pub(super) fn is_possible(&self) -> bool {
        self.roster.is_possible()
            && self.addresses.iter().all(|it| it.blocks <= BOUNDLESS)
            && self.fast.iter().all(|it| Label::is_possible_len(it.blocks))
    }

    pub(super) fn address(&self, disk: DiskNumber) -> Option<&Address> {
        self.addresses.iter().find(|address| address.number == disk)
    }
}
