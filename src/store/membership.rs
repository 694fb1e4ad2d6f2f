//! Which disks make up an open pool, and changing that.
//!
//! A change takes effect when the catalog has it. The labels follow one by one, and the next start brings up
//! to date any that did not. Every verb that writes takes the disks that have `failed`, and skips their labels.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use tierstream_policies::free_space::FreeSpace;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Volume;

use super::absence::Absence;
use super::catalog::Catalog;
use super::device::Device;
use super::disk_numbers::DiskNumbers;
use super::header::HeaderWriter;
use super::holds::StoredHolds;
use super::inventory::{Inventory, Slot};
use super::label::{DiskNumber, Label};
use super::roster::{Address, Registry, Roster};
use super::sequence::Sequence;
use super::{Member, Space};
use crate::error::{Error, Result};
use crate::status::Tier;

/// The configured fast devices of which too little is known to list them even as absent members.
pub(crate) type LeftOut = Vec<(PathBuf, Absence)>;

type Headers = BTreeMap<DeviceId, HeaderWriter>;

pub(crate) struct Membership {
    catalog: Arc<Catalog>,
    sequence: Arc<Sequence>,
    numbers: Arc<DiskNumbers>,
    space: Arc<Space>,
    registry: RwLock<Registry>,
    /// The list of holds that every member should have. A disk gets it when it joins or comes back.
    holds: RwLock<Arc<StoredHolds>>,
    /// One for each disk that is present. Locked throughout a change.
    headers: Mutex<Headers>,
    /// How often each disk has been marked stale since the start. It grows only during a change.
    missed_erasures: Mutex<BTreeMap<DiskNumber, u64>>,
    left_out: LeftOut,
}

impl Membership {
    pub(super) fn new(
        catalog: Arc<Catalog>,
        sequence: Arc<Sequence>,
        numbers: Arc<DiskNumbers>,
        space: Arc<Space>,
        Inventory { registry, disks, .. }: Inventory,
        left_out: LeftOut,
    ) -> Self {
        let header = |Slot { number, device, .. }| {
            let Device { volume, label, .. } = device.ok()?;
            Some((numbers.device_of(number)?, HeaderWriter::new(volume, label)))
        };
        let headers = Mutex::new(disks.into_iter().filter_map(header).collect());
        let (registry, (holds, missed_erasures)) = (RwLock::new(registry), Default::default());
        Self {
            catalog,
            sequence,
            numbers,
            space,
            registry,
            holds,
            headers,
            missed_erasures,
            left_out,
        }
    }

    /// The pool's disks, with those that are absent or leaving.
    pub(crate) fn disks(&self) -> Vec<DeviceId> {
        let registry = self.registry.read();
        registry.roster.members.iter().filter_map(|&it| self.numbers.device_of(it)).collect()
    }

    /// The member that has this number.
    pub(crate) fn disk_numbered(&self, number: u32) -> Option<DeviceId> {
        self.numbers.device_of(DiskNumber(number)).filter(|disk| self.disks().contains(disk))
    }

    /// The disks that are leaving, each with the disk that should take its columns if it can.
    pub(crate) fn departures(&self) -> BTreeMap<DeviceId, Option<DeviceId>> {
        let device = |number| self.numbers.device_of(number);
        let devices =
            |&(disk, successor): &(_, Option<_>)| Some((device(disk)?, successor.and_then(device)));
        self.registry.read().roster.departures.iter().filter_map(devices).collect()
    }

    /// The fast devices that are present and have a landing zone.
    pub(crate) fn landing_zones(&self) -> impl Iterator<Item = DeviceId> + '_ {
        self.numbers.landing_zones().values().copied().filter(|&fast| !self.space.is_stranded(fast))
    }

    pub(crate) fn left_out(&self) -> &LeftOut {
        &self.left_out
    }

    pub(super) fn roster(&self) -> Roster {
        self.registry.read().roster.clone()
    }

    /// Durably uses up a disk number, so that no two labels can ever have it.
    pub(super) fn allocate_number(&self, failed: &[DeviceId]) -> Result<DiskNumber> {
        let mut number = DiskNumber(0);
        let written = self.update(failed, |Registry { roster, .. }| {
            number = DiskNumber(roster.next);
            roster.next += 1;
        });
        // With every disk dead, the catalog's copy has to be enough.
        let is_in_catalog = self.registry.read().roster.next > number.0;
        if !(is_in_catalog && self.disks().iter().all(|disk| failed.contains(disk))) {
            written?;
        }
        Ok(number)
    }

    /// Makes a disk that is labelled and measured a member, as the device `id`.
    pub(super) fn add(
        &self,
        id: DeviceId,
        Device { config, volume, label }: Device,
        member: &Member,
        failed: &[DeviceId],
    ) -> Result<()> {
        let (number, blocks) = (label.number().expect("only a disk can join"), label.blocks);
        let device = Some(label.device);
        self.headers.lock().insert(id, HeaderWriter::new(volume, label));
        let path = config.path.to_string_lossy().into_owned();
        self.update(failed, |Registry { roster, addresses, .. }| {
            roster.members.insert(number);
            addresses.push(Address { number, path, blocks, device, was_listed: false });
        })?;
        // No object may lie on the disk until the labels list it.
        self.space.add_disk(id, member, FreeSpace::new(member.area));
        self.numbers.add_disk(number, id);
        Ok(())
    }

    /// From now on nothing new goes to `disk`, and its data is to move to `successor` or to the others.
    /// It stays a member for as long as anything lies on it.
    pub(crate) fn begin_removal(
        &self,
        disk: DeviceId,
        successor: Option<DeviceId>,
        failed: &[DeviceId],
    ) -> Result<()> {
        let number = |disk| self.numbers.number_of(disk);
        let (disk, successor) = (number(disk), successor.map(number));
        self.update(failed, |registry| registry.roster.begin_removal(disk, successor))
    }

    /// Does nothing to a disk that is not leaving.
    pub(crate) fn cancel_removal(&self, disk: DeviceId, failed: &[DeviceId]) -> Result<()> {
        let disk = self.numbers.number_of(disk);
        self.update(failed, |registry| registry.roster.departures.retain(|it| it.0 != disk))
    }

    /// Removes `disk` if no object, reader or writer has a block of it. Returns whether it has gone.
    pub(crate) fn finish_removal(&self, disk: DeviceId, failed: &[DeviceId]) -> Result<bool> {
        if !self.space.withdraw(disk) {
            return Ok(false);
        }
        let number = self.numbers.number_of(disk);
        self.update(failed, |registry| registry.roster.remove(number))?;
        self.headers.lock().remove(&disk);
        Ok(true)
    }

    /// Closes the store's side of a device that has gone away. It stays a member.
    pub(crate) fn detach(&self, id: DeviceId, member: &Member) {
        match member.tier {
            Tier::Fast => self.space.set_stranded(id, true),
            _ => drop(self.headers.lock().remove(&id)),
        }
    }

    /// Counts a device as present again. A disk stops being stale if its strays were all erased when it had
    /// missed `clean_at` erasures, and it has missed none since.
    pub(super) fn attach(
        &self,
        id: DeviceId,
        Device { volume, label, .. }: Device,
        clean_at: Option<u64>,
        failed: &[DeviceId],
    ) -> Result<()> {
        let Some(number) = label.number() else {
            self.space.set_stranded(id, false);
            return Ok(());
        };
        self.headers.lock().insert(id, HeaderWriter::new(volume, label));
        self.update(failed, |registry| {
            if clean_at == Some(self.missed_erasures(number)) {
                registry.roster.stale.remove(&number);
            }
        })
    }

    /// Durably notes that `disks` may have manifests which should have been erased.
    pub(crate) fn mark_stale(&self, disks: &[DeviceId], failed: &[DeviceId]) -> Result<()> {
        let numbers = Vec::from_iter(disks.iter().map(|&disk| self.numbers.number_of(disk)));
        self.update(failed, |Registry { roster, .. }| {
            roster.stale.extend(numbers.iter().filter(|it| roster.members.contains(it)));
            let mut missed = self.missed_erasures.lock();
            numbers.iter().for_each(|&disk| *missed.entry(disk).or_default() += 1);
        })
    }

    /// Replaces the set of stale disks with what a start has found, and brings every label up to date.
    pub(super) fn reset_stale(&self, stale: BTreeSet<DiskNumber>) -> Result<()> {
        self.update(&[], |registry| registry.roster.stale = stale)
    }

    pub(super) fn missed_erasures(&self, disk: DiskNumber) -> u64 {
        self.missed_erasures.lock().get(&disk).copied().unwrap_or_default()
    }

    /// The volumes of the disks that are present.
    pub(super) fn volumes(&self) -> Vec<Arc<Volume>> {
        self.headers.lock().values().map(|header| header.volume().clone()).collect()
    }

    pub(super) fn holds(&self) -> Arc<StoredHolds> {
        self.holds.read().clone()
    }

    pub(super) fn set_holds(&self, holds: StoredHolds) {
        *self.holds.write() = Arc::new(holds);
    }

    /// Writes the holds to the members that lack them. Returns whether any member has them afterwards, or
    /// the pool has no disk.
    pub(super) fn replicate_holds(&self, failed: &[DeviceId]) -> bool {
        self.write_holds(&mut self.headers.lock(), failed)
    }

    fn write_holds(&self, headers: &mut Headers, failed: &[DeviceId]) -> bool {
        let (holds, roster) = (self.holds(), self.roster());
        let mut is_anywhere = roster.members.is_empty();
        for header in writable(headers, &roster, failed) {
            is_anywhere |= header.update_holds(&holds);
        }
        is_anywhere
    }

    /// Changes the registry. It fails if not one label can be given the new roster.
    fn update(&self, failed: &[DeviceId], change: impl FnOnce(&mut Registry)) -> Result<()> {
        let mut headers = self.headers.lock();
        let old = self.registry.read().clone();
        let mut new = old.clone();
        change(&mut new);
        if new.roster != old.roster {
            new.roster.generation += 1;
            new.roster.sequence = self.sequence.last();
            Label::check_room_for(&new.roster)?;
        }
        if new != old {
            self.catalog.set_registry(&new)?;
            *self.registry.write() = new.clone();
        }

        let mut failure = None;
        for header in writable(&mut headers, &new.roster, failed) {
            if !header.has(&new.roster)
                && let Err(error) = header.update(&new.roster)
            {
                let path = header.volume().path();
                tracing::warn!(device = ?path, "its label stays out of date: {error}");
                failure = Some(Error::at(path)(error));
            }
        }
        // A disk that has just joined, or come back, lacks the holds.
        self.write_holds(&mut headers, failed);
        if headers.is_empty() || headers.values().any(|header| header.has(&new.roster)) {
            return Ok(());
        }
        let cure = "no disk of the pool can be written to; check them, and restart";
        Err(failure.unwrap_or_else(|| Error::setup(self.catalog.path(), cure)))
    }
}

/// The headers of the members that have not `failed`.
fn writable<'a>(
    headers: &'a mut Headers,
    roster: &Roster,
    failed: &[DeviceId],
) -> impl Iterator<Item = &'a mut HeaderWriter> {
    let working = headers.iter_mut().filter(|(disk, _)| !failed.contains(disk));
    working.map(|(_, header)| header).filter(|header| header.is_member_of(roster))
}
