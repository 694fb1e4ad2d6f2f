//! Taking a disk out of the pool.
//!
//! It stays in the roster, as a departure, for as long as anything lies on it. The keeper sees to that.

use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::Store;
use super::catalog::Catalog;
use super::roster::Register;
use crate::error::Result;

impl Store {
    /// From now on nothing new goes to `disk`, and what it has is to go to `heir` or the others.
    pub(crate) fn send_off(
        &self,
        disk: DeviceId,
        heir: Option<DeviceId>,
        failed: &[DeviceId],
    ) -> Result<()> {
        let (disk, heir) = (self.number_of(disk), heir.map(|heir| self.number_of(heir)));
        self.amend(failed, |register| register.roster.send_off(disk, heir))
    }

    /// Calls off a disk's departure, if it has one.
    pub(crate) fn keep(&self, disk: DeviceId, failed: &[DeviceId]) -> Result<()> {
        let disk = self.number_of(disk);
        self.amend(failed, |register| register.roster.departures.retain(|it| it.0 != disk))
    }

    /// Strikes a disk off the roster if no object, reader or writer has a block of it, and says whether.
    pub(crate) fn dismiss(&self, disk: DeviceId, failed: &[DeviceId]) -> Result<bool> {
        if !self.space.withdraw(disk) {
            return Ok(false);
        }
        let number = self.number_of(disk);
        self.amend(failed, |register| register.roster.strike(number))?;
        self.membership.plates.lock().remove(&disk);
        Ok(true)
    }
}

/// The catalog's register, without the disks that were only waiting for their last readers. Those have
/// gone with their process, so a start must not need such a disk.
pub(super) fn register_at_rest(catalog: &Catalog) -> Result<Register> {
    let mut register = catalog.register()?;
    if register.roster.departures.is_empty() {
        return Ok(register);
    }
    // The census lacks the recordings that were under way, which a start makes objects of.
    let (census, recordings) = (catalog.census()?, catalog.checkpoints()?);
    for (disk, _) in register.roster.departures.clone() {
        let mut recorded_on = recordings.iter().flat_map(|it| it.manifest.disks());
        if census.share(disk).all == Blocks::ZERO && !recorded_on.any(|it| it == disk) {
            register.roster.strike(disk);
            register.roster.generation += 1;
            register.roster.sequence = register.roster.sequence.max(catalog.sequence()?);
        }
    }
    Ok(register)
}
