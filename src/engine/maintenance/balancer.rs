//! Moving titles from a hot disk to cooler ones, in a `spread` pool.

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::{ArrayLayout, Settings};
use tierstream_policies::array::balance::{self, Disk, Heat, Title};
use tierstream_scheduler::DeviceId;
use tierstream_tiers::BLOCK_BYTES;

use super::Relocator;
use crate::engine::devices::Devices;
use crate::engine::handles::Handles;
use crate::engine::namespace::Namespace;
use crate::engine::tuning::REBUILDING;
use crate::error::Result;
use crate::live::Driver;
use crate::store::{Name, Object, Store};

pub(crate) struct Balancer {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    store: Arc<Store>,
    devices: Arc<Devices>,
    namespace: Arc<Namespace>,
    relocator: Arc<Relocator>,
}

impl Balancer {
    pub(crate) fn new(
        base: &Handles,
        devices: &Arc<Devices>,
        namespace: &Arc<Namespace>,
        relocator: &Arc<Relocator>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            store: base.store.clone(),
            devices: devices.clone(),
            namespace: namespace.clone(),
            relocator: relocator.clone(),
        })
    }

    /// Balances now and then, for as long as it is polled.
    pub(crate) async fn run(&self) {
        let disks = &self.settings.disks;
        let mut heat = Heat::default();
        if disks.layout != ArrayLayout::Spread || !disks.rebalance {
            return;
        }
        loop {
            tokio::time::sleep(REBUILDING.balance_every).await;
            if let Err(error) = self.balance(&mut heat, REBUILDING.balance_every).await {
                tracing::warn!("a title could not be moved to a cooler disk: {error}");
            }
        }
    }

    /// Takes the present viewers to have been watching for `span`, and moves a title if one should move.
    pub(crate) async fn balance(&self, heat: &mut Heat<Name>, span: Duration) -> Result<()> {
        let describe = |id: DeviceId| {
            let free_bytes = self.store.space.fullness(id)?.free.bytes();
            Some((
                id,
                Disk {
                    bytes_per_second: self.driver.speed(id)?.bytes_per_second() as f64,
                    free_bytes,
                },
            ))
        };
        let (ids, disks): (Vec<_>, Vec<_>) =
            self.devices.writable_disks().into_iter().filter_map(describe).unzip();
        let slowest = disks.iter().map(|disk| disk.bytes_per_second).fold(f64::INFINITY, f64::min);
        let viewers = self.driver.viewers().into_iter();
        heat.note(
            viewers.map(|(name, pace)| (name, pace.blocks_per_second() * BLOCK_BYTES as f64)),
            span,
            slowest,
        );
        if disks.len() < 2 || !heat.may_matter(slowest) {
            return Ok(());
        }

        let (mut objects, mut titles) = (Vec::new(), Vec::new());
        for (name, bytes_per_second) in heat.titles() {
            let Some(object) = self.namespace.find_stored(name).await? else { continue };
            let home = object.allocation.layout().extents().next().map(|(disk, _)| disk);
            if let Some(disk) = ids.iter().position(|&id| Some(id) == home) {
                titles.push(Title { disk, bytes: object.info.size, bytes_per_second });
                objects.push(object);
            }
        }
        let Some((title, disk)) = balance::next_move(&disks, &titles) else { return Ok(()) };
        let object = objects.swap_remove(title);
        drop(objects);
        tracing::info!(object = ?object.name, "moving it to a cooler disk");
        self.move_to(&object, ids[disk]).await
    }

    pub(crate) async fn move_to(&self, object: &Object, disk: DeviceId) -> Result<()> {
        self.relocator.move_to(object, disk).await
    }
}
