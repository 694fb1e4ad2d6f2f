//! The devices of a live run.
//!
//! Those with a path are the configured pool's. The others make up a second pool in a temporary
//! folder, which is removed as soon as its files are open, so that even a kill leaves nothing.

use std::sync::Arc;

use tierstream_config::Size;
use tierstream_config::settings::ArrayLayout;
use tierstream_config::settings::scenario::DeviceEntry;
use tierstream_config::settings::{Device, Settings};
use tierstream_policies::array::shaping::SegmentRequest;
use tierstream_policies::placement::Preference;
use tierstream_scheduler::DeviceId;
use tierstream_simulator::scenario::{Scenario, device_len, disk_loads};
use tierstream_tiers::Blocks;

use crate::error::{Error, Result};
use crate::status::Tier;
use crate::store::{self, Allocation, Measure, Member, Quorum, Store};

/// Room for labels, and enough to make the smallest device that can be formatted.
const SPARE: Size = Size::mib(8);

/// No stage holds more than this many of the longest disk cycles.
const CYCLES_STAGED: f64 = 3.0;

/// The configured pool, if the scenario has any device with a path.
pub(super) struct ConfiguredPool(Option<(Store, Vec<Member>)>);

pub(super) struct Devices {
    /// The disks and then the fast devices, in the scenario's order.
    pub(super) members: Vec<Member>,
    /// For each disk, its pool and its number there.
    homes: Vec<(Arc<Store>, DeviceId)>,
}

impl Devices {
    pub(super) async fn configured(scenario: &Scenario) -> Result<ConfiguredPool> {
        let settings = scenario.settings.clone();
        let exists = !(settings.disks.devices.is_empty() && settings.fast.devices.is_empty());
        let opening = tokio::task::spawn_blocking(move || exists.then(|| open(&settings)));
        Ok(ConfiguredPool(opening.await.map_err(|error| Error::Io(error.into()))?.transpose()?))
    }

    pub(super) fn free(&self, disk: usize) -> Blocks {
        let (store, number) = &self.homes[disk];
        store.space.room(&[*number], ArrayLayout::Spread)
    }

    /// Takes free blocks of `disk`. Only memory knows of that, so they are free again after any exit.
    pub(super) fn hold(&self, disk: usize, len: Blocks) -> Result<Arc<Allocation>> {
        let (store, number) = &self.homes[disk];
        let allocation = store.space.begin(None);
        while let left @ Blocks(1..) = len - allocation.layout().len() {
            if !allocation.grow(SegmentRequest::run(left), Preference::default(), &[*number]) {
                return Err(Error::Full { needed: left.size(), free: Blocks::ZERO.size() });
            }
        }
        Ok(allocation)
    }
}

impl ConfiguredPool {
    /// Has the pool's next start drop its cache, which a run on its fast devices writes over.
    pub(super) fn discard_cache(&self) -> Result<()> {
        let Some((store, members)) = &self.0 else { return Ok(()) };
        let fast = members.iter().filter(|member| member.tier == Tier::Fast);
        store.overwritten_caches().add(fast.map(|member| &*member.config.path))
    }

    pub(super) fn disk_lens(&self, scenario: &Scenario) -> Result<Vec<Blocks>> {
        let mut members = self.0.iter().flat_map(|(_, members)| members);
        let len = |entry: &DeviceEntry| match entry.path.as_ref().and_then(|_| members.next()) {
            Some(member) => Ok(member.area.len),
            None => Ok(device_len(entry)?),
        };
        scenario.disks.iter().map(len).collect()
    }

    /// The free space of each disk that exists already.
    pub(super) fn free(&self, scenario: &Scenario) -> Vec<Option<Blocks>> {
        let mut fullnesses = self.0.iter().flat_map(|(store, _)| {
            store.membership.disks().into_iter().filter_map(|disk| store.space.fullness(disk))
        });
        let free =
            |entry: &DeviceEntry| Some(entry.path.as_ref().and_then(|_| fullnesses.next())?.free);
        scenario.disks.iter().map(free).collect()
    }

    /// Adds the devices that have no path. They are no larger than the run can use: `room` gives that
    /// for each disk, and a cache can use all of a fast device.
    pub(super) fn complete(
        self,
        scenario: &Scenario,
        room: &[Blocks],
        is_for_cache: bool,
    ) -> Result<Devices> {
        let most_fast = if is_for_cache { u64::MAX } else { most_staged(scenario) };
        let temporary = temporary(scenario, room, most_fast)?;
        let mut pools = [self.0, temporary]
            .map(|pool| pool.map(|(store, members)| (Arc::new(store), (0..).zip(members))));
        let mut devices = Devices { members: Vec::new(), homes: Vec::new() };
        for entry in scenario.disks.iter().chain(&scenario.fast) {
            let pool = pools[usize::from(entry.path.is_none())].as_mut();
            let (store, members) = pool.expect("each kind of device that there is has a pool");
            let (number, member) = members.next().expect("a pool has a member for each device");
            devices.members.push(member);
            devices.homes.push((store.clone(), DeviceId(number)));
        }
        devices.homes.truncate(scenario.disks.len());
        Ok(devices)
    }
}

fn open(settings: &Settings) -> Result<(Store, Vec<Member>)> {
    Store::open(&store::System, settings, Quorum::All, Measure::Unprofiled, &mut |_, _| {})
}

/// It blocks, and is quick. On a thread of its own it would outlive a Ctrl-C, and so might its folder.
fn temporary(
    scenario: &Scenario,
    room: &[Blocks],
    most_fast_bytes: u64,
) -> Result<Option<(Store, Vec<Member>)>> {
    let is_made = |entry: &DeviceEntry| entry.path.is_none();
    let disks = scenario.disks.iter().zip(room).filter(|(entry, _)| is_made(entry));
    let mut made: Vec<_> =
        disks.map(|(entry, room)| (entry, room.bytes() + SPARE.bytes())).collect();
    let made_disks = made.len();
    for entry in scenario.fast.iter().filter(|entry| is_made(entry)) {
        made.push((entry, device_len(entry)?.bytes().min(most_fast_bytes)));
    }
    if made.is_empty() {
        return Ok(None);
    }

    let needed = Size::from_bytes(made.iter().map(|(_, bytes)| bytes).sum());
    let no_room = |cause: &dyn std::fmt::Display| {
        Error::invalid(format!(
            "cannot make the devices that have no `path` ({cause}); set TMPDIR to a folder with \
             {needed} free, or lower `workload.streams` or the fast devices' `size`"
        ))
    };
    let folder = tempfile::Builder::new().prefix("tierstream-live-").tempdir();
    let folder = folder.map_err(|error| no_room(&error))?;
    let space = rustix::fs::statvfs(folder.path()).map_err(|error| no_room(&error))?;
    let free = Size::from_bytes(space.f_bavail.saturating_mul(space.f_frsize));
    if space.f_blocks > 0 && free < needed {
        return Err(no_room(&format!("only {free} is free")));
    }

    let mut devices = made.iter().enumerate().map(|(number, (entry, bytes))| Device {
        wear: entry.wear,
        tracks: None,
        path: folder.path().join(number.to_string()),
        size: Some(Size::from_bytes(*bytes)),
        model: entry.model.clone(),
    });
    let mut settings =
        Settings { state_dir: folder.path().join("state"), ..scenario.settings.clone() };
    settings.disks.devices = devices.by_ref().take(made_disks).collect();
    settings.fast.devices = devices.collect();
    store::format(&store::System, &settings).map_err(|error| no_room(&error))?;
    open(&settings).map(Some)
}

/// The most bytes that any buffer design could want on one fast device.
fn most_staged(scenario: &Scenario) -> u64 {
    let (workload, disks) = (&scenario.workload, scenario.disks.len());
    let loads = disk_loads(workload, disks).into_iter().map(|it| it.streams * it.bytes_per_second);
    let busiest = loads.fold(0.0, f64::max) * workload.streams as f64;
    // Popularity may draw every viewer to one disk.
    let merged = if workload.is_skewed() { disks } else { 1 };
    let partitions = merged.max(disks.div_ceil(scenario.fast.len().max(1))) as f64;
    let seconds = scenario.settings.admission.max_cycle.as_secs_f64() * CYCLES_STAGED;
    ((busiest * partitions * seconds) as u64).saturating_add(SPARE.bytes())
}
