//! Choosing the disks of an object that is being written, and finding it room on them.

mod parity;
mod plan;
mod sink;

use std::sync::Arc;

use tierstream_config::settings::{ArrayLayout, Settings};
use tierstream_config::{Class, Rate};
use tierstream_policies::array::shaping::{self, SegmentRequest};
use tierstream_policies::placement::{self, Preference};
use tierstream_scheduler::{DeviceId, Service};
use tierstream_tiers::Blocks;

pub(crate) use self::plan::Plan;
pub(crate) use self::sink::{Sink, SinkSpec};
use super::devices::Devices;
use super::handles::Handles;
use crate::error::{Error, Result};
use crate::live::{Driver, Lease};
use crate::store::{Allocation, Name, Store, block};

/// How much the disks that stay in the pool can take. Failed disks count, since their failure is a condition
/// of its own.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    pub(crate) free: Blocks,
    pub(crate) when_empty: Blocks,
}

/// Decides how each object is laid out, and opens the [`Sink`] that writes it. The store tracks the free space.
pub(crate) struct Allocator {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    store: Arc<Store>,
    devices: Arc<Devices>,
}

impl Allocator {
    pub(crate) fn new(base: &Handles, devices: &Arc<Devices>) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            store: base.store.clone(),
            devices: devices.clone(),
        })
    }

    /// Opens a sink on the disks, in the pool's layout.
    pub(crate) fn open(self: &Arc<Self>, spec: SinkSpec<'_>) -> Result<Sink> {
        if self.settings.disks.layout != ArrayLayout::Spread {
            let (plan, sums) = self.plan_striped(spec.len, spec.service);
            return Sink::open(self, spec, plan, sums);
        }
        // One more block is enough for all but the manifest of a very scattered object.
        let disks = self.disks_with_room(spec.len.unwrap_or_default() + Blocks::ONE)?;
        let mut sinks = disks.into_iter().map(|disk| {
            self.driver.check_writable(disk)?;
            self.open_on(disk, spec)
        });
        let first = sinks.next().expect("there is a disk, or an error");
        first.or_else(|error| sinks.find_map(Result::ok).ok_or(error))
    }

    /// Opens a sink on one disk of a `spread` pool.
    pub(crate) fn open_on(self: &Arc<Self>, disk: DeviceId, spec: SinkSpec<'_>) -> Result<Sink> {
        Sink::open(self, spec, Plan::on(disk), None)
    }

    /// Opens a sink in the landing zone with the most room, if the object's length is known and the disks
    /// will have room for it afterwards.
    pub(crate) fn open_landing(self: &Arc<Self>, spec: SinkSpec<'_>) -> Option<Sink> {
        let (store, len) = (&self.store, spec.len.filter(|&len| len > Blocks::ZERO)?);
        let fullnesses: Vec<_> = store
            .membership
            .landing_zones()
            .filter_map(|fast| Some((fast, store.space.fullness(fast)?)))
            .collect();
        let waiting: Blocks =
            fullnesses.iter().map(|(_, fullness)| fullness.capacity - fullness.free).sum();
        let sound =
            fullnesses.into_iter().filter(|&(fast, _)| self.driver.check_writable(fast).is_ok());
        let (fast, _) = sound.max_by_key(|(_, fullness)| fullness.free)?;
        let room = store.space.room(&self.devices.writable_disks(), self.settings.disks.layout);
        let plan = (waiting + len < room).then(|| Plan::on(fast).without_manifest())?;
        Sink::open(self, spec, plan, None).ok()
    }

    /// Finds room for the copies of a manifest of `len`: one more than the layout can lose.
    pub(crate) fn place_manifest(
        &self,
        plan: &Plan,
        allocation: &Allocation,
        len: Blocks,
    ) -> Result<()> {
        let disks = self.disks_for(plan);
        let wanted = (plan.layout.tolerance() + 1).min(disks.len());
        if allocation.place_manifest(len, wanted, &disks) < wanted.max(1) {
            return Err(Error::Full { needed: len.size(), free: Blocks::ZERO.size() });
        }
        Ok(())
    }

    /// Where on a disk the blocks that are written to `allocation` under `service` would best lie.
    pub(crate) fn preference(&self, allocation: &Allocation, service: Service) -> Preference {
        Preference::new(
            self.settings.placement,
            self.store.usage.depth_for(allocation.rate),
            service.pace(),
        )
    }

    /// The length of the longest object that the disks could take.
    pub(crate) fn longest_object(&self) -> Capacity {
        let (space, layout) = (&self.store.space, self.settings.disks.layout);
        let disks = self.devices.staying_disks();
        Capacity { free: space.room(&disks, layout), when_empty: space.capacity(&disks, layout) }
    }

    /// The total length of the objects that they could take.
    pub(crate) fn capacity(&self) -> Capacity {
        let (space, layout) = (&self.store.space, self.settings.disks.layout);
        let fullnesses =
            self.devices.staying_disks().into_iter().filter_map(|disk| space.fullness(disk));
        let sizes: (Vec<_>, Vec<_>) =
            fullnesses.map(|fullness| (fullness.capacity, fullness.free)).unzip();
        let [when_empty, free] = [sizes.0, sizes.1].map(|it| shaping::capacity(layout, it));
        Capacity { free, when_empty }
    }

    /// A plan for the pool's array, and the DRAM in which its parities are summed. Without that DRAM, rows
    /// have one data unit: they take more space, but need no sums.
    fn plan_striped(&self, len: Option<Blocks>, service: Service) -> (Plan, Option<Lease>) {
        let disks = &self.settings.disks;
        let (layout, unit) = (disks.layout, Blocks::within(disks.stripe_unit));
        let plan = Plan::striped(layout, unit);
        if layout == ArrayLayout::Mirror
            || layout.tolerance() == 0
            || !shaping::needs_sums(unit, len)
        {
            return (plan, None);
        }
        let (checks, pace) = (layout.tolerance() as u64, service.pace());
        let choose =
            |unreserved| shaping::affordable_unit(unit, len, pace, unreserved / checks) * checks;
        match Lease::take(&self.driver, choose) {
            Some(sums) => (Plan { unit: sums.len() / checks, ..plan }, Some(sums)),
            None => (Plan { most_data: 1, ..plan }, None),
        }
    }

    /// An empty placement for the object of `spec`.
    fn new_allocation(&self, spec: SinkSpec<'_>) -> Arc<Allocation> {
        match spec.succeeds {
            Some(old) => old.successor(Arc::default()),
            None => {
                self.store.space.begin(spec.played_at.or(self.rate_for(spec.name, spec.service)))
            }
        }
    }

    /// Grows `allocation` to at least `len`. Unless that `is_last` of it, it takes some more in advance.
    fn grow(
        &self,
        plan: &Plan,
        allocation: &Allocation,
        preference: Preference,
        len: Blocks,
        is_last: bool,
    ) -> Result<()> {
        let (Plan { layout, unit, most_data, .. }, disks) = (*plan, self.disks_for(plan));
        loop {
            let held = allocation.layout();
            let needed = len.saturating_sub(held.len());
            if needed == Blocks::ZERO {
                return Ok(());
            }
            let room = self.store.space.room(&disks, layout);
            let advance = if is_last {
                Blocks::ZERO
            } else {
                placement::growth(held.len(), room, preference)
            };
            let (len, stagger) = (needed.max(advance), allocation.id.0 as usize);
            let request = SegmentRequest { layout, unit, most_data, len, is_last, stagger };
            // A writer's reservation is on the disks that it began with, so it keeps to them if it can.
            let first_columns = held.segments().iter().take(1).flat_map(|it| &it.columns);
            let own = Vec::from_iter(first_columns.map(|it| it.disk));
            let keeps_to_own = !own.is_empty() && own.iter().all(|disk| disks.contains(disk));
            drop(held);
            if room < needed
                || !(keeps_to_own && allocation.grow(request, preference, &own)
                    || allocation.grow(request, preference, &disks))
            {
                return Err(Error::Full { needed: needed.size(), free: room.size() });
            }
        }
    }

    /// With too few disks left for a protected row, those that have failed make up the number. Their
    /// columns are holes until they are rebuilt.
    fn disks_for(&self, plan: &Plan) -> Vec<DeviceId> {
        let mut disks = plan.device.map_or_else(|| self.devices.writable_disks(), |it| vec![it]);
        let lacking = (plan.layout.tolerance() + 1).saturating_sub(disks.len());
        let failed = self.devices.staying_disks().into_iter().filter(|disk| !disks.contains(disk));
        disks.extend(failed.take(lacking).collect::<Vec<_>>());
        disks
    }

    /// The rate by which a new object is placed: that of its writer, or else that of its rule. One that
    /// its rule keeps below the streams counts as the slowest.
    fn rate_for(&self, name: &Name, service: Service) -> Option<Rate> {
        if let Some(pace) = service.pace() {
            return block::rate_of(pace);
        }
        let rule = self.settings.rule_for(name.as_str())?;
        let is_never_played = matches!(rule.class, Some(Class::BestEffort | Class::Background));
        rule.rate.or(Rate::from_bytes_per_second(1).filter(|_| is_never_played))
    }

    /// The disks that could each take `needed` blocks, best first. If all have failed, they are tried
    /// all the same, so that the error says how.
    fn disks_with_room(&self, needed: Blocks) -> Result<Vec<DeviceId>> {
        let space = &self.store.space;
        let disks = Some(self.devices.writable_disks()).filter(|disks| !disks.is_empty());
        let disks = disks.unwrap_or_else(|| self.devices.staying_disks());
        let fullnesses: Vec<_> = disks.iter().filter_map(|&disk| space.fullness(disk)).collect();
        let order = placement::by_preference(&fullnesses, needed);
        if order.is_empty() {
            return Err(Error::Full {
                needed: needed.size(),
                free: space.room(&disks, ArrayLayout::Spread).size(),
            });
        }
        Ok(order.into_iter().map(|index| disks[index]).collect())
    }
}
