//! Calling the roll: which of the pool's disks are there, and what else the configuration lists.
//!
//! Disks are known by their labels. A path only serves to name one that is absent.

use std::path::{Path, PathBuf};

use tierstream_config::settings::{self, Settings};
use tierstream_tiers::Blocks;

use super::Host;
use super::absence::Absence;
use super::device::{self, Access, Admission, Candidate, Device, Table};
use super::label::{DiskNumber, Label, Role, Stamp};
use super::roster::{Address, FastAddress, Register, Roster};
use crate::error::{Error, Result};

/// How many of its devices a pool must have to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quorum {
    /// Just those that the configuration lists.
    All,
    /// As many disks as the layout needs.
    Layout,
    /// One disk. This is for giving up the others.
    Any,
}

pub(super) struct Muster {
    /// With the newest roster, and the addresses as they are now.
    pub(super) register: Register,
    /// In the order of the configuration, and then those that it does not list.
    pub(super) disks: Vec<Seat>,
    pub(super) fast: Vec<Device>,
    pub(super) absent_fast: Vec<AbsentFast>,
    /// Where the configuration differs from the pool, other than by an absent disk.
    pub(super) remarks: Vec<Error>,
}

/// One member of the roster.
pub(super) struct Seat {
    pub(super) number: DiskNumber,
    pub(super) config: settings::Device,
    /// The disk, or why it is absent.
    pub(super) device: Admission,
}

/// An entry under `[[fast.devices]]` that has no device.
pub(super) struct AbsentFast {
    pub(super) config: settings::Device,
    /// That of the device which was last seen there, if any was.
    pub(super) label: Option<Label>,
    pub(super) why: Absence,
}

/// An entry under `[[disks.devices]]`, with its disk or with why it has none.
type Entry = (settings::Device, Admission);

const HAS_LEFT: &str =
    "this disk has left the pool, and is not used; remove its entry from [[disks.devices]]";
const NOT_ADDED: &str = "if this is a new disk, run `tierstream disk add` or `tierstream disk replace`. \
    If not, remove its entry from [[disks.devices]]";
const NO_FAST_DEVICE: &str = "the pool does without this fast device. Mount it, or if it is new, \
    run `tierstream init` to format it";

impl Muster {
    /// `known` is what the catalog says, if there is one.
    pub(super) fn call(
        host: &dyn Host,
        settings: &Settings,
        candidates: Vec<Candidate>,
        pool: Stamp,
        known: Register,
    ) -> Result<Self> {
        let (disks, fast, absent_fast, remarks) = Default::default();
        let mut muster = Self { register: known, disks, fast, absent_fast, remarks };
        let mut entries = Vec::new();
        for candidate in candidates {
            let (table, config) = (candidate.table, candidate.config.clone());
            match (table, candidate.admit(pool)?) {
                (Table::Disks, admission) => entries.push((config, admission)),
                (Table::Fast, Ok(device)) => muster.fast.push(device),
                (Table::Fast, Err(why)) => {
                    muster.remark(&config, format!("{why}; {NO_FAST_DEVICE}"));
                    muster.absent_fast.push(AbsentFast { config, label: None, why });
                }
            }
        }
        muster.register_fast(pool);
        let listed = entries.len();
        muster.adopt_newest(&entries, settings)?;
        muster.look_further(host, settings, pool, &mut entries)?;
        muster.adopt_newest(&entries[listed..], settings)?;
        muster.seat(entries, listed, settings)?;
        Ok(muster)
    }

    pub(super) fn roster(&self) -> &Roster {
        &self.register.roster
    }

    pub(super) fn absent(&self) -> impl Iterator<Item = &Seat> {
        self.disks.iter().filter(|seat| seat.device.is_err())
    }

    /// The error for `seat`, if its disk is absent.
    pub(super) fn absence(&self, seat: &Seat, settings: &Settings) -> Option<Error> {
        let (why, number, layout) =
            (seat.device.as_ref().err()?, seat.number, settings.disks.layout);
        let (mount, absent) = (why.cure(), self.absent().count());
        let message = if absent == self.disks.len() {
            format!(
                "{why}, and the pool has no other disk left; {mount}. If all are dead, so is every \
                 object: remove `state_dir`, and run `tierstream init` on new ones"
            )
        } else if absent > layout.tolerance() {
            let disks = self.disks.len();
            format!(
                "{why}, and `{layout}` cannot do without {absent} of its {disks} disks; {mount}. If \
                 disk {number} is dead, `tierstream disk remove {number}` or `tierstream disk \
                 replace {number} NEW` lists what is lost, and says how to go on without that"
            )
        } else if self.roster().is_departing(number) {
            format!(
                "disk {number} is absent, and objects have less protection until it has been rebuilt \
                 on the others; leave the server running, or run `tierstream disk remove {number}`"
            )
        } else {
            format!(
                "disk {number} is absent ({why}), so objects have less protection or none; {mount}, \
                 or run `tierstream disk replace {number} NEW`"
            )
        };
        Some(Error::setup(&seat.config.path, message))
    }

    pub(super) fn require(&mut self, quorum: Quorum, settings: &Settings) -> Result<()> {
        let spare = match quorum {
            Quorum::All if !self.remarks.is_empty() => return Err(self.remarks.remove(0)),
            Quorum::All => 0,
            Quorum::Layout => settings.disks.layout.tolerance(),
            Quorum::Any => self.disks.len().saturating_sub(1),
        };
        let first = self.absent().find_map(|seat| self.absence(seat, settings));
        first.filter(|_| self.absent().count() > spare).map_or(Ok(()), Err)
    }

    fn remark(&mut self, config: &settings::Device, message: impl Into<String>) {
        self.remarks.push(Error::setup(&config.path, message));
    }

    /// Notes where the fast devices are, and recalls those that are absent.
    fn register_fast(&mut self, pool: Stamp) {
        let address = |Device { config, label, .. }: &Device| FastAddress {
            path: config.path.to_string_lossy().into_owned(),
            blocks: label.blocks,
            device: label.device,
        };
        let addresses = &mut self.register.fast;
        let before = std::mem::replace(addresses, self.fast.iter().map(address).collect());
        for AbsentFast { config, label, .. } in &mut self.absent_fast {
            let last = before.iter().find(|it| it.path == config.path.to_string_lossy());
            let last = last.filter(|last| addresses.iter().all(|it| it.device != last.device));
            *label = last.map(|last| last.label(pool));
            addresses.extend(last.cloned());
        }
    }

    fn adopt_newest(&mut self, entries: &[Entry], settings: &Settings) -> Result<()> {
        for device in entries.iter().flat_map(|(_, device)| device) {
            let Role::Disk { layout, roster, .. } = &device.label.role else { continue };
            if *layout != settings.disks.layout {
                let message = format!(
                    "this disk was formatted for another layout; set `layout = \"{layout}\"` under `[disks]`"
                );
                return Err(Error::setup(&device.config.path, message));
            }
            if roster.generation > self.roster().generation || self.roster().members.is_empty() {
                self.register.roster = roster.clone();
            }
        }
        Ok(())
    }

    /// A disk that has just been added, or that is leaving, need not be in the configuration.
    fn look_further(
        &self,
        host: &dyn Host,
        settings: &Settings,
        pool: Stamp,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        let access = Access::patiently();
        for address @ Address { number, was_listed, .. } in &self.register.addresses {
            let is_found = |(config, device): &Entry| {
                address.is_at(&config.path) || number_of(device) == Some(*number)
            };
            let is_wanted = !was_listed || self.roster().is_departing(*number);
            if is_wanted && self.roster().members.contains(number) && !entries.iter().any(is_found)
            {
                let config = entry_for(address.path.clone().into());
                let candidate = match device::look_at(host, Table::Disks, &config, settings, access)
                {
                    // The configuration has it open by another path.
                    Err(Error::InUse { .. }) => continue,
                    candidate => candidate?,
                };
                entries.push((config, candidate.admit(pool)?));
            }
        }
        Ok(())
    }

    /// The first `listed` of `entries` are from the configuration.
    fn seat(&mut self, entries: Vec<Entry>, listed: usize, settings: &Settings) -> Result<()> {
        let is_foreign = |(_, device): &&Entry| matches!(device, Err(Absence::OtherPool));
        if entries.iter().all(|(_, device)| device.is_err())
            && let Some((config, _)) = entries.iter().find(is_foreign)
        {
            let message = format!("{}; correct one of the two paths", Absence::OtherPool);
            return Err(Error::setup(&config.path, message));
        }
        let before = self.register.clone();
        let mut vacant = before.roster.members.clone();
        vacant.retain(|&it| entries.iter().all(|(_, device)| number_of(device) != Some(it)));
        self.register.addresses.retain(|address| {
            let is_listed = entries[..listed].iter().any(|(config, _)| address.is_at(&config.path));
            before.roster.members.contains(&address.number) || is_listed
        });
        for (index, (config, device)) in entries.into_iter().enumerate() {
            let lived_here = || before.addresses.iter().filter(|it| it.is_at(&config.path));
            let number = number_of(&device).or_else(|| {
                let known = lived_here().map(|it| it.number).find(|it| vacant.contains(it));
                let unknown = || vacant.iter().copied().find(|&it| before.address(it).is_none());
                vacant.take(&known.or_else(unknown)?)
            });
            match (number.filter(|it| before.roster.members.contains(it)), device) {
                (Some(number), device) => {
                    self.take_seat(Seat { number, config, device }, index < listed)?
                }
                _ if index >= listed => {}
                (None, Ok(device)) if device.label.has_joined() => self.remark(&config, HAS_LEFT),
                (None, Ok(_)) => {
                    self.remark(&config, format!("adding this disk did not finish; {NOT_ADDED}"))
                }
                _ if lived_here().any(|it| !before.roster.members.contains(&it.number)) => {
                    self.remark(&config, HAS_LEFT)
                }
                (None, Err(why)) => self.remark(&config, format!("{why}; {NOT_ADDED}")),
            }
        }
        for number in vacant {
            let path = before.address(number).map(|address| address.path.clone().into());
            let config = entry_for(path.unwrap_or_else(|| format!("disk {number}").into()));
            self.disks.push(Seat { number, config, device: Err(Absence::Unlisted) });
        }
        // A pool that began with libraries alone has had no disk.
        if self.disks.is_empty() && !settings.disks.devices.is_empty() && self.roster().next > 0 {
            let cure = "none of the pool's disks is there; mount them, or correct their `path`";
            return Err(Error::setup(&settings.disks.devices[0].path, cure));
        }
        Ok(())
    }

    fn take_seat(&mut self, seat: Seat, is_listed: bool) -> Result<()> {
        let Seat { number, config, device } = &seat;
        if let Some(twin) = self.disks.iter().find(|it| it.number == *number) {
            let twin = twin.config.path.display();
            let message = format!("this is a copy of {twin}; list only one of them");
            return Err(Error::setup(&config.path, message));
        }
        if let Ok(device) = device {
            let (number, blocks, device) =
                (*number, device.label.blocks, Some(device.label.device));
            let was_listed =
                is_listed || self.register.address(number).is_some_and(|it| it.was_listed);
            let path = config.path.to_string_lossy().into_owned();
            let addresses = &mut self.register.addresses;
            addresses.retain(|address| address.number != number);
            addresses.push(Address { number, path, blocks, device, was_listed });
            addresses.sort_by_key(|address| address.number);
            if !is_listed && !self.roster().is_departing(number) {
                self.remark(config, unlisted(config, blocks));
            }
        }
        self.disks.push(seat);
        Ok(())
    }
}

/// Fails if the labels of these disks say that one of them has left. The pool need not be free.
pub(crate) fn refuse_departed<'a>(disks: impl Iterator<Item = &'a Path>) -> Result<()> {
    let labelled = Vec::from_iter(disks.filter_map(|path| Some((path, device::peek(path)?))));
    let has_left = |label: &Label| {
        let fellows = labelled.iter().filter(|(_, it)| it.pool == label.pool);
        let newest = fellows.filter_map(|(_, it)| it.roster()).max_by_key(|it| it.generation);
        let is_struck = |(roster, number): (&Roster, _)| !roster.members.contains(&number);
        label.has_joined() && newest.zip(label.number()).is_some_and(is_struck)
    };
    let departed = labelled.iter().find(|(_, label)| has_left(label));
    departed.map_or(Ok(()), |(path, _)| Err(Error::setup(path, HAS_LEFT)))
}

fn unlisted(config: &settings::Device, blocks: Blocks) -> String {
    format!(
        "only `state_dir` knows that this disk of {} is in the pool; add the lines \
         `[[disks.devices]]` and `path = {:?}` to the configuration",
        blocks.size(),
        config.path
    )
}

fn number_of(device: &Admission) -> Option<DiskNumber> {
    device.as_ref().ok()?.label.number()
}

fn entry_for(path: PathBuf) -> settings::Device {
    settings::Device { path, size: None, model: None, wear: Default::default(), tracks: None }
}
