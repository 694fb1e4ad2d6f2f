//! Choosing the disks of an object that is being written, and finding it room on them.

use tierstream_config::settings::ArrayLayout;
use tierstream_config::{Class, Rate};
use tierstream_policies::array::shaping::{self, Order};
use tierstream_policies::placement::{self, Preference};
use tierstream_scheduler::layout::Layout;
use tierstream_scheduler::{DeviceId, Service};
use tierstream_tiers::Blocks;

use super::Engine;
use crate::error::{Error, Result};
use crate::live::Lease;
use crate::status::Health;
use crate::store::{Holding, Name, block};

/// How and where one object is to be laid out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub(super) layout: ArrayLayout,
    unit: Blocks,
    most_data: usize,
    /// The one device of an object that is not striped.
    home: Option<DeviceId>,
    /// Whether the catalog alone is to know of it, as of one that only waits on a fast device to be moved.
    pub(super) is_landing: bool,
}

impl Plan {
    pub(super) fn on(home: DeviceId) -> Self {
        Self {
            layout: ArrayLayout::Spread,
            unit: Blocks::ONE,
            most_data: 1,
            home: Some(home),
            is_landing: false,
        }
    }

    /// A plan for the fast device with the most room, if the disks will have room for `len` afterwards.
    pub(super) fn landing(engine: &Engine, len: Blocks) -> Option<Self> {
        let (store, layout) = (&engine.0.store, engine.0.settings.disks.layout);
        let levels: Vec<_> =
            store.landings().filter_map(|fast| Some((fast, store.space.level(fast)?))).collect();
        let waiting: Blocks = levels.iter().map(|(_, level)| level.capacity - level.free).sum();
        let sound =
            levels.into_iter().filter(|&(fast, _)| engine.0.driver.check_writable(fast).is_ok());
        let (home, _) = sound.max_by_key(|(_, level)| level.free)?;
        (len > Blocks::ZERO && waiting + len < store.space.room(&engine.writable_disks(), layout))
            .then(|| Self::on(home).without_manifest())
    }

    pub(super) fn without_manifest(self) -> Self {
        Self { is_landing: true, ..self }
    }

    /// The plan for the manifests of an object that lies as `layout` says.
    pub(super) fn like(engine: &Engine, layout: &Layout) -> Self {
        let first = layout.segments().first().filter(|it| it.shape.layout == ArrayLayout::Spread);
        let home = first.map(|segment| segment.columns[0].disk);
        Self {
            layout: engine.0.settings.disks.layout,
            unit: Blocks::ONE,
            most_data: 1,
            home,
            is_landing: false,
        }
    }

    /// A plan for the pool's array, and the DRAM in which its parities are summed. Short of that, rows
    /// have one data unit: they take more space, but need no sums.
    pub(super) fn striped(
        engine: &Engine,
        len: Option<Blocks>,
        service: Service,
    ) -> (Self, Option<Lease>) {
        let disks = &engine.0.settings.disks;
        let (layout, unit) = (disks.layout, Blocks::within(disks.stripe_unit));
        let plan = Self { layout, unit, most_data: usize::MAX, home: None, is_landing: false };
        if layout == ArrayLayout::Mirror
            || layout.tolerance() == 0
            || !shaping::needs_sums(unit, len)
        {
            return (plan, None);
        }
        let checks = layout.tolerance() as u64;
        let pace = service.pace();
        let choose =
            |unreserved| shaping::affordable_unit(unit, len, pace, unreserved / checks) * checks;
        match Lease::take(&engine.0.driver, choose) {
            Some(sums) => (Self { unit: sums.len() / checks, ..plan }, Some(sums)),
            None => (Self { most_data: 1, ..plan }, None),
        }
    }

    /// Grows `holding` to at least `len`. Unless that `is_last` of it, it takes some more in advance.
    pub(super) fn grow(
        &self,
        engine: &Engine,
        holding: &Holding,
        aim: Preference,
        len: Blocks,
        is_last: bool,
    ) -> Result<()> {
        let (Self { layout, unit, most_data, .. }, space) = (*self, &engine.0.store.space);
        let disks = self.disks(engine);
        loop {
            let held = holding.layout();
            let needed = len.saturating_sub(held.len());
            if needed == Blocks::ZERO {
                return Ok(());
            }
            let room = space.room(&disks, layout);
            let advance =
                if is_last { Blocks::ZERO } else { placement::growth(held.len(), room, aim) };
            let (len, stagger) = (needed.max(advance), holding.id.0 as usize);
            let order = Order { layout, unit, most_data, len, is_last, stagger };
            // A writer's reservation is on the disks that it began with, so it keeps to them if it can.
            let own: Vec<_> = held
                .segments()
                .iter()
                .take(1)
                .flat_map(|it| &it.columns)
                .map(|it| it.disk)
                .collect();
            let keeps_to_own = !own.is_empty() && own.iter().all(|disk| disks.contains(disk));
            drop(held);
            if room < needed
                || !(keeps_to_own && holding.grow(order, aim, &own)
                    || holding.grow(order, aim, &disks))
            {
                return Err(Error::Full { needed: needed.size(), free: room.size() });
            }
        }
    }

    /// Finds room for the copies of a manifest of `len`: one more than the layout can lose.
    pub(super) fn place_manifest(
        &self,
        engine: &Engine,
        holding: &Holding,
        len: Blocks,
    ) -> Result<()> {
        let disks = self.disks(engine);
        let wanted = (self.layout.tolerance() + 1).min(disks.len());
        if holding.place_manifest(len, wanted, &disks) < wanted.max(1) {
            return Err(Error::Full { needed: len.size(), free: Blocks::ZERO.size() });
        }
        Ok(())
    }

    /// With too few disks left for a protected row, those that have failed make up the number. Their
    /// columns are holes until they are rebuilt.
    fn disks(&self, engine: &Engine) -> Vec<DeviceId> {
        let mut disks = self.home.map_or_else(|| engine.writable_disks(), |home| vec![home]);
        let lacking = (self.layout.tolerance() + 1).saturating_sub(disks.len());
        let failed = engine.staying_disks().into_iter().filter(|disk| !disks.contains(disk));
        disks.extend(failed.take(lacking).collect::<Vec<_>>());
        disks
    }
}

impl Engine {
    /// The rate by which a new object is placed: that of its writer, or else that of its rule. One that
    /// its rule keeps below the streams counts as the slowest.
    pub(super) fn rate_for(&self, name: &Name, service: Service) -> Option<Rate> {
        if let Some(pace) = service.pace() {
            return block::rate_of(pace);
        }
        let rule = self.0.settings.rule_for(name.as_str())?;
        let is_never_played = matches!(rule.class, Some(Class::BestEffort | Class::Background));
        rule.rate.or(Rate::from_bytes_per_second(1).filter(|_| is_never_played))
    }

    /// Where the blocks that are written to `holding` under `service` would best lie.
    pub(super) fn aim_for(&self, holding: &Holding, service: Service) -> Preference {
        Preference::new(
            self.0.settings.placement,
            self.0.store.depth_for(holding.rate),
            service.pace(),
        )
    }

    /// The disks that new blocks may go to.
    pub(super) fn writable_disks(&self) -> Vec<DeviceId> {
        let mut disks = self.staying_disks();
        disks.retain(|&disk| self.0.driver.health(disk) < Health::Failed);
        disks
    }

    pub(super) fn staying_disks(&self) -> Vec<DeviceId> {
        let (mut disks, departures) = (self.0.store.disks(), self.0.store.departures());
        disks.retain(|disk| !departures.contains_key(disk));
        disks
    }

    /// The disks that could each take `needed` blocks, best first. If all have failed, they are tried
    /// all the same, so that the error says how.
    pub(super) fn homes_for(&self, needed: Blocks) -> Result<Vec<DeviceId>> {
        let space = &self.0.store.space;
        let disks = Some(self.writable_disks()).filter(|disks| !disks.is_empty());
        let disks = disks.unwrap_or_else(|| self.staying_disks());
        let levels: Vec<_> = disks.iter().filter_map(|&disk| space.level(disk)).collect();
        let order = placement::by_preference(&levels, needed);
        if order.is_empty() {
            return Err(Error::Full {
                needed: needed.size(),
                free: space.room(&disks, ArrayLayout::Spread).size(),
            });
        }
        Ok(order.into_iter().map(|index| disks[index]).collect())
    }
}
