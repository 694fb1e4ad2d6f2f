//! The roster of an open pool, and changing it.
//!
//! A change takes effect when the catalog has it. The labels follow one by one, and the next start
//! brings up to date any that did not. They are written past the scheduler: it is two blocks, and rare.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Volume;

use super::Store;
use super::absence::Absence;
use super::holds::StoredHolds;
use super::label::{DiskNumber, Label};
use super::roster::{Register, Roster};
use crate::error::{Error, Result};

/// How long a disk is waited for, which is as long as the scheduler waits.
const PATIENCE: Duration = Duration::from_secs(10);

/// The configured fast devices that are not even absent members, since too little is known of them.
pub(crate) type LeftOut = Vec<(PathBuf, Absence)>;

#[derive(Default)]
pub(super) struct Membership {
    pub(super) register: RwLock<Register>,
    /// With the disks that have left since the start, which a reader's layout may still name.
    pub(super) devices: RwLock<BTreeMap<DiskNumber, DeviceId>>,
    pub(super) holds: RwLock<Arc<StoredHolds>>,
    /// Of the disks that are there. Locked throughout a change.
    pub(super) plates: Mutex<BTreeMap<DeviceId, Plate>>,
    /// How often each disk has been marked stale since the start. It grows only during a change.
    pub(super) missed_erasures: Mutex<BTreeMap<DiskNumber, u64>>,
    pub(super) left_out: LeftOut,
}

/// Where a disk's label and its list of holds are written.
pub(super) struct Plate {
    volume: Arc<Volume>,
    /// As the disk has it.
    label: Label,
    /// The generation of the holds that it is known to have.
    holds: u64,
    /// A write that has been given up on. None may follow until it has ended.
    stuck: Option<Receiver<io::Result<()>>>,
}

impl Plate {
    pub(super) fn new(volume: Arc<Volume>, label: Label) -> Self {
        Self { volume, label, holds: 0, stuck: None }
    }

    fn has(&self, roster: &Roster) -> bool {
        self.label.roster() == Some(roster)
    }

    fn update(&mut self, roster: &Roster) -> io::Result<()> {
        let label = self.label.with(roster);
        let written = label.clone();
        self.write_patiently(move |volume| written.write(volume))?;
        self.label = label;
        Ok(())
    }

    /// Says whether the disk has them then.
    fn update_holds(&mut self, holds: &Arc<StoredHolds>) -> bool {
        let (written, pool) = (holds.clone(), self.label.pool);
        if self.holds != holds.generation {
            match self.write_patiently(move |volume| written.write(volume, pool)) {
                Ok(()) => self.holds = holds.generation,
                Err(error) => {
                    tracing::warn!(device = ?self.volume.path(), "its holds stay out of date: {error}");
                }
            }
        }
        self.holds == holds.generation
    }

    fn write_patiently(
        &mut self,
        write: impl FnOnce(&Volume) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let silence = || io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer");
        if self.stuck.as_ref().is_some_and(|it| matches!(it.try_recv(), Err(TryRecvError::Empty))) {
            return Err(silence());
        }
        let (volume, (tell, told)) = (self.volume.clone(), mpsc::channel());
        thread::Builder::new().name("tierstream-label".to_owned()).spawn(move || {
            let written = write(&volume);
            drop(volume);
            tell.send(written).ok();
        })?;
        let written = told.recv_timeout(PATIENCE);
        self.stuck = written.is_err().then_some(told);
        written.unwrap_or_else(|_| Err(silence()))
    }
}

impl Store {
    /// The pool's disks, with those that are absent or leaving.
    pub(crate) fn disks(&self) -> Vec<DeviceId> {
        let register = self.membership.register.read();
        register.roster.members.iter().filter_map(|&number| self.device_of(number)).collect()
    }

    pub(crate) fn left_out(&self) -> &LeftOut {
        &self.membership.left_out
    }

    /// The disk that has this number.
    pub(crate) fn disk_numbered(&self, number: u32) -> Option<DeviceId> {
        self.device_of(DiskNumber(number)).filter(|disk| self.disks().contains(disk))
    }

    /// The disks that are leaving, each with the one that should take its columns if it can.
    pub(crate) fn departures(&self) -> BTreeMap<DeviceId, Option<DeviceId>> {
        let register = self.membership.register.read();
        let devices = |&(disk, successor): &(_, Option<_>)| {
            Some((self.device_of(disk)?, successor.and_then(|it| self.device_of(it))))
        };
        register.roster.departures.iter().filter_map(devices).collect()
    }

    /// Durably notes that `disks` may have manifests which should have been erased. The labels of the
    /// `failed` disks are not tried.
    pub(crate) fn mark_stale(&self, disks: &[DeviceId], failed: &[DeviceId]) -> Result<()> {
        let numbers = Vec::from_iter(disks.iter().map(|&disk| self.number_of(disk)));
        self.amend(failed, |Register { roster, .. }| {
            roster.stale.extend(numbers.iter().filter(|it| roster.members.contains(it)));
            let mut missed = self.membership.missed_erasures.lock();
            numbers.iter().for_each(|&disk| *missed.entry(disk).or_default() += 1);
        })
    }

    pub(super) fn missed_erasures(&self, disk: DiskNumber) -> u64 {
        self.membership.missed_erasures.lock().get(&disk).copied().unwrap_or_default()
    }

    /// Changes the register. It fails if not one label can be given the roster.
    pub(super) fn amend(
        &self,
        failed: &[DeviceId],
        change: impl FnOnce(&mut Register),
    ) -> Result<()> {
        let mut plates = self.membership.plates.lock();
        let old = self.membership.register.read().clone();
        let mut new = old.clone();
        change(&mut new);
        if new.roster != old.roster {
            new.roster.generation += 1;
            new.roster.sequence = self.sequence.load(Ordering::Relaxed);
            Label::check_room_for(&new.roster)?;
        }
        if new != old {
            self.catalog.set_register(&new)?;
            *self.membership.register.write() = new.clone();
        }

        let mut failure = None;
        for (_, plate) in plates.iter_mut().filter(|(disk, _)| !failed.contains(disk)) {
            if !plate.has(&new.roster)
                && plate.label.number().is_some_and(|it| new.roster.members.contains(&it))
                && let Err(error) = plate.update(&new.roster)
            {
                tracing::warn!(device = ?plate.volume.path(), "its label stays out of date: {error}");
                failure = Some(Error::at(plate.volume.path())(error));
            }
        }
        // A disk that has just joined, or come back, lacks them.
        self.spread_holds_to(&mut plates, failed);
        if plates.is_empty() || plates.values().any(|plate| plate.has(&new.roster)) {
            return Ok(());
        }
        let cure = "no disk of the pool can be written to; check them, and restart";
        Err(failure.unwrap_or_else(|| Error::setup(self.catalog.path(), cure)))
    }

    pub(super) fn disk_volumes(&self) -> Vec<Arc<Volume>> {
        self.membership.plates.lock().values().map(|plate| plate.volume.clone()).collect()
    }

    /// Gives the holds to the members that lack them and have not `failed`. Says whether any has them then,
    /// or there is no disk.
    pub(super) fn spread_holds(&self, failed: &[DeviceId]) -> bool {
        self.spread_holds_to(&mut self.membership.plates.lock(), failed)
    }

    fn spread_holds_to(&self, plates: &mut BTreeMap<DeviceId, Plate>, failed: &[DeviceId]) -> bool {
        let holds = self.membership.holds.read().clone();
        let members = self.membership.register.read().roster.members.clone();
        let mut is_anywhere = members.is_empty();
        for (_, plate) in plates.iter_mut().filter(|(disk, _)| !failed.contains(disk)) {
            if plate.label.number().is_some_and(|number| members.contains(&number)) {
                is_anywhere |= plate.update_holds(&holds);
            }
        }
        is_anywhere
    }

    pub(super) fn device_of(&self, number: DiskNumber) -> Option<DeviceId> {
        self.membership.devices.read().get(&number).or(self.landings.get(&number)).copied()
    }

    pub(super) fn number_of(&self, disk: DeviceId) -> DiskNumber {
        let devices = self.membership.devices.read();
        let found = devices.iter().chain(&self.landings).find(|(_, it)| **it == disk);
        *found.expect("space is held only on the pool's disks").0
    }
}
