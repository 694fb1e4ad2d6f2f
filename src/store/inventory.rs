//! Taking inventory: which of the pool's disks are there, and what else the configuration lists.
//!
//! Disks are known by their labels. A path only serves to name one that is absent.

use std::path::{Path, PathBuf};

use tierstream_config::settings::{self, Settings};
use tierstream_tiers::Blocks;

use super::Host;
use super::absence::Absence;
use super::catalog::Catalog;
use super::device::{self, Access, Candidate, Device, Probed, Section};
use super::label::{DiskNumber, Label, Role, Uid};
use super::roster::{Address, FastAddress, Registry, Roster};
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

pub(super) struct Inventory {
    /// With the newest roster, and the addresses as they are now.
    pub(super) registry: Registry,
    /// In the order of the configuration, and then those that it does not list.
    pub(super) disks: Vec<Slot>,
    pub(super) fast: Vec<Device>,
    pub(super) absent_fast: Vec<AbsentFast>,
    /// Where the configuration differs from the pool, other than by an absent disk.
    pub(super) mismatches: Vec<Error>,
}

/// One member of the roster.
pub(super) struct Slot {
    pub(super) number: DiskNumber,
    pub(super) config: settings::Device,
    /// The disk, or why it is absent.
    pub(super) device: Probed,
}

/// An entry under `[[fast.devices]]` that has no device.
pub(super) struct AbsentFast {
    pub(super) config: settings::Device,
    /// That of the device which was last seen there, if any was.
    pub(super) label: Option<Label>,
    pub(super) why: Absence,
}

/// An entry under `[[disks.devices]]`, with its disk or with why it has none.
type Entry = (settings::Device, Probed);

const HAS_LEFT: &str =
    "this disk has left the pool, and is not used; remove its entry from [[disks.devices]]";
const NOT_ADDED: &str = "if this is a new disk, run `tierstream disk add` or `tierstream disk replace`. \
    If not, remove its entry from [[disks.devices]]";
const NO_FAST_DEVICE: &str = "the pool does without this fast device. Mount it, or if it is new, \
    run `tierstream init` to format it";

impl Inventory {
    /// `known` is what the catalog says, if there is one.
    pub(super) fn take(
        host: &dyn Host,
        settings: &Settings,
        candidates: Vec<Candidate>,
        pool: Uid,
        known: Registry,
    ) -> Result<Self> {
        let (disks, fast, absent_fast, mismatches) = Default::default();
        let mut inventory = Self { registry: known, disks, fast, absent_fast, mismatches };
        let mut entries = Vec::new();
        for candidate in candidates {
            let (section, config) = (candidate.section, candidate.config.clone());
            match (section, candidate.identify(pool)?) {
                (Section::Disks, probed) => entries.push((config, probed)),
                (Section::Fast, Ok(device)) => inventory.fast.push(device),
                (Section::Fast, Err(why)) => {
                    inventory.note_mismatch(&config, format!("{why}; {NO_FAST_DEVICE}"));
                    inventory.absent_fast.push(AbsentFast { config, label: None, why });
                }
            }
        }
        inventory.record_fast(pool);
        let listed = entries.len();
        inventory.adopt_newest(&entries, settings)?;
        inventory.probe_unlisted(host, settings, pool, &mut entries)?;
        inventory.adopt_newest(&entries[listed..], settings)?;
        inventory.assign_slots(entries, listed, settings)?;
        Ok(inventory)
    }

    pub(super) fn roster(&self) -> &Roster {
        &self.registry.roster
    }

    pub(super) fn absent(&self) -> impl Iterator<Item = &Slot> {
        self.disks.iter().filter(|slot| slot.device.is_err())
    }

    /// The error for `slot`, if its disk is absent.
    pub(super) fn absence(&self, slot: &Slot, settings: &Settings) -> Option<Error> {
        let (why, number, layout) =
            (slot.device.as_ref().err()?, slot.number, settings.disks.layout);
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
        Some(Error::setup(&slot.config.path, message))
    }

    pub(super) fn require(&mut self, quorum: Quorum, settings: &Settings) -> Result<()> {
        let spare = match quorum {
            Quorum::All if !self.mismatches.is_empty() => return Err(self.mismatches.remove(0)),
            Quorum::All => 0,
            Quorum::Layout => settings.disks.layout.tolerance(),
            Quorum::Any => self.disks.len().saturating_sub(1),
        };
        let first = self.absent().find_map(|slot| self.absence(slot, settings));
        first.filter(|_| self.absent().count() > spare).map_or(Ok(()), Err)
    }

    fn note_mismatch(&mut self, config: &settings::Device, message: impl Into<String>) {
        self.mismatches.push(Error::setup(&config.path, message));
    }

    /// Notes where the fast devices are, and recalls those that are absent.
    fn record_fast(&mut self, pool: Uid) {
        let address = |Device { config, label, .. }: &Device| FastAddress {
            path: config.path.to_string_lossy().into_owned(),
            blocks: label.blocks,
            device: label.device,
        };
        let addresses = &mut self.registry.fast;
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
                self.registry.roster = roster.clone();
            }
        }
        Ok(())
    }

    /// A disk that has just been added, or that is leaving, need not be in the configuration.
    fn probe_unlisted(
        &self,
        host: &dyn Host,
        settings: &Settings,
        pool: Uid,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        let access = Access::waiting();
        for address @ Address { number, was_listed, .. } in &self.registry.addresses {
            let is_found = |(config, device): &Entry| {
                address.is_at(&config.path) || number_of(device) == Some(*number)
            };
            let is_wanted = !was_listed || self.roster().is_departing(*number);
            if is_wanted && self.roster().members.contains(number) && !entries.iter().any(is_found)
            {
                let config = entry_for(address.path.clone().into());
                let candidate = match device::probe(host, Section::Disks, &config, settings, access)
                {
                    // The configuration has it open by another path.
                    Err(Error::InUse { .. }) => continue,
                    candidate => candidate?,
                };
                entries.push((config, candidate.identify(pool)?));
            }
        }
        Ok(())
    }

    /// The first `listed` of `entries` are from the configuration.
    fn assign_slots(
        &mut self,
        entries: Vec<Entry>,
        listed: usize,
        settings: &Settings,
    ) -> Result<()> {
        let is_foreign = |(_, device): &&Entry| matches!(device, Err(Absence::OtherPool));
        if entries.iter().all(|(_, device)| device.is_err())
            && let Some((config, _)) = entries.iter().find(is_foreign)
        {
            let message = format!("{}; correct one of the two paths", Absence::OtherPool);
            return Err(Error::setup(&config.path, message));
        }
        let before = self.registry.clone();
        let mut unseen = before.roster.members.clone();
        unseen.retain(|&it| entries.iter().all(|(_, device)| number_of(device) != Some(it)));
        self.registry.addresses.retain(|address| {
            let is_listed = entries[..listed].iter().any(|(config, _)| address.is_at(&config.path));
            before.roster.members.contains(&address.number) || is_listed
        });
        for (index, (config, device)) in entries.into_iter().enumerate() {
            let seen_here = || before.addresses.iter().filter(|it| it.is_at(&config.path));
            let number = number_of(&device).or_else(|| {
                let known = seen_here().map(|it| it.number).find(|it| unseen.contains(it));
                let unknown = || unseen.iter().copied().find(|&it| before.address(it).is_none());
                unseen.take(&known.or_else(unknown)?)
            });
            match (number.filter(|it| before.roster.members.contains(it)), device) {
                (Some(number), device) => {
                    self.fill_slot(Slot { number, config, device }, index < listed)?
                }
                _ if index >= listed => {}
                (None, Ok(device)) if device.label.has_joined() => {
                    self.note_mismatch(&config, HAS_LEFT)
                }
                (None, Ok(_)) => self.note_mismatch(
                    &config,
                    format!("adding this disk did not finish; {NOT_ADDED}"),
                ),
                _ if seen_here().any(|it| !before.roster.members.contains(&it.number)) => {
                    self.note_mismatch(&config, HAS_LEFT)
                }
                (None, Err(why)) => self.note_mismatch(&config, format!("{why}; {NOT_ADDED}")),
            }
        }
        for number in unseen {
            let path = before.address(number).map(|address| address.path.clone().into());
            let config = entry_for(path.unwrap_or_else(|| format!("disk {number}").into()));
            self.disks.push(Slot { number, config, device: Err(Absence::Unlisted) });
        }
        // A pool that began with libraries alone has had no disk.
        if self.disks.is_empty() && !settings.disks.devices.is_empty() && self.roster().next > 0 {
            let cure = "none of the pool's disks is there; mount them, or correct their `path`";
            return Err(Error::setup(&settings.disks.devices[0].path, cure));
        }
        Ok(())
    }

    fn fill_slot(&mut self, slot: Slot, is_listed: bool) -> Result<()> {
        let Slot { number, config, device } = &slot;
        if let Some(twin) = self.disks.iter().find(|it| it.number == *number) {
            let twin = twin.config.path.display();
            let message = format!("this is a copy of {twin}; list only one of them");
            return Err(Error::setup(&config.path, message));
        }
        if let Ok(device) = device {
            let (number, blocks, device) =
                (*number, device.label.blocks, Some(device.label.device));
            let was_listed =
                is_listed || self.registry.address(number).is_some_and(|it| it.was_listed);
            let path = config.path.to_string_lossy().into_owned();
            let addresses = &mut self.registry.addresses;
            addresses.retain(|address| address.number != number);
            addresses.push(Address { number, path, blocks, device, was_listed });
            addresses.sort_by_key(|address| address.number);
            if !is_listed && !self.roster().is_departing(number) {
                self.note_mismatch(config, unlisted(config, blocks));
            }
        }
        self.disks.push(slot);
        Ok(())
    }
}

/// The catalog's registry, without the disks that were only waiting for their last readers. Those have
/// gone with their process, so a start must not need such a disk.
pub(super) fn settled_registry(catalog: &Catalog) -> Result<Registry> {
    let mut registry = catalog.registry()?;
    if registry.roster.departures.is_empty() {
        return Ok(registry);
    }
    // The totals lack the recordings that were under way, which a start makes objects of.
    let (totals, recordings) = (catalog.totals()?, catalog.checkpoints()?);
    for (disk, _) in registry.roster.departures.clone() {
        let mut recorded_on = recordings.iter().flat_map(|it| it.manifest.disks());
        if totals.of_disk(disk).all == Blocks::ZERO && !recorded_on.any(|it| it == disk) {
            registry.roster.remove(disk);
            registry.roster.generation += 1;
            registry.roster.sequence = registry.roster.sequence.max(catalog.sequence()?);
        }
    }
    Ok(registry)
}

/// Fails if the labels of these disks say that one of them has left. The pool need not be free.
pub(crate) fn refuse_departed<'a>(disks: impl Iterator<Item = &'a Path>) -> Result<()> {
    let labelled = Vec::from_iter(disks.filter_map(|path| Some((path, device::peek(path)?))));
    let has_left = |label: &Label| {
        let peers = labelled.iter().filter(|(_, it)| it.pool == label.pool);
        let newest = peers.filter_map(|(_, it)| it.roster()).max_by_key(|it| it.generation);
        let is_removed = |(roster, number): (&Roster, _)| !roster.members.contains(&number);
        label.has_joined() && newest.zip(label.number()).is_some_and(is_removed)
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

fn number_of(device: &Probed) -> Option<DiskNumber> {
    device.as_ref().ok()?.label.number()
}

fn entry_for(path: PathBuf) -> settings::Device {
    settings::Device { path, size: None, model: None, wear: Default::default(), tracks: None }
}
