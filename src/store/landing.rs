//! Landing zones: the part of each fast device where `fast` durability keeps objects until they are on the disks.
//!
//! Only the catalog knows of such an object: it has no manifest, and names its device by a number that is
//! made from that device's stamp. So a fast device that is formatted anew is not taken for the old one.

use std::collections::BTreeMap;

use tierstream_config::settings::{Durability, Settings};
use tierstream_policies::free_space::FreeSpace;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Extent;

use super::device::Device;
use super::label::{DiskNumber, Label, Uid};
use super::manifest::{Manifest, Record};
use super::member::Member;
use crate::status::Tier;

/// Set in the number of every fast device, and of no disk.
const FAST: u32 = 1 << 31;

/// A landing zone is the last of this many parts of its device.
const PARTS: u64 = 4;

/// One fast device's landing zone.
pub(super) struct LandingZone {
    pub(super) number: DiskNumber,
    pub(super) device: DeviceId,
    pub(super) area: Extent,
    pub(super) free: FreeSpace,
}

/// The landing zones of a pool that is being opened.
pub(super) struct LandingZones {
    landings: BTreeMap<DiskNumber, (Extent, FreeSpace)>,
}

impl DiskNumber {
    pub(super) fn is_fast(self) -> bool {
        self.0 & FAST != 0
    }
}

impl Manifest {
    pub(super) fn is_in_landing_zone(&self) -> bool {
        self.disks().any(DiskNumber::is_fast)
    }
}

fn number(device: Uid) -> DiskNumber {
    DiskNumber(device.0 as u32 | FAST)
}

impl LandingZones {
    pub(super) fn of(fast: &[Device]) -> Self {
        let mut zones = Self { landings: BTreeMap::new() };
        zones.extend(fast.iter().map(|device| &device.label));
        zones
    }

    /// Adds the landing zones of the fast devices with these labels.
    pub(super) fn extend<'a>(&mut self, labels: impl Iterator<Item = &'a Label>) {
        let landing = |label: &Label| {
            let whole = label.data_area();
            let len = whole.len / PARTS;
            let area = Extent { start: whole.end() - len, len };
            (number(label.device), (area, FreeSpace::new(area)))
        };
        self.landings.extend(labels.map(landing));
    }

    /// Takes a run that objects have on `fast`, if that is there, and says whether the run is in order.
    pub(super) fn claim(&mut self, fast: DiskNumber, run: Extent) -> bool {
        self.landings.get_mut(&fast).is_none_or(|(_, free)| free.take_exactly(run))
    }

    /// What measuring a fast device may write to.
    pub(super) fn scratch_space(&self, Device { label, .. }: &Device) -> FreeSpace {
        let (area, free) = &self.landings[&number(label.device)];
        let whole = label.data_area();
        FreeSpace::new(if free.total() == area.len {
            whole
        } else {
            Extent { len: whole.len - area.len, ..whole }
        })
    }

    /// Cuts off from `members` the landing zones that a rule may use or an object is using.
    pub(super) fn open(mut self, members: &mut [Member], settings: &Settings) -> Vec<LandingZone> {
        let is_wanted = settings.rules.iter().any(|rule| rule.durability == Durability::Fast);
        let open = |(device, member): (DeviceId, &mut Member)| {
            let number = number(member.id.filter(|_| member.tier == Tier::Fast)?);
            let (area, free) = self.landings.remove(&number)?;
            (is_wanted || free.total() < area.len).then(|| {
                member.area.len -= area.len;
                LandingZone { number, device, area, free }
            })
        };
        (0..).map(DeviceId).zip(members).filter_map(open).collect()
    }

    pub(super) fn has_device_of(&self, record: &Record) -> bool {
        record.manifest.disks().all(|disk| self.landings.contains_key(&disk))
    }
}
