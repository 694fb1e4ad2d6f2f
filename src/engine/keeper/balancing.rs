//! Moving titles from a hot disk to cooler ones, in a `spread` pool.

use std::time::Duration;

use tierstream_config::settings::ArrayLayout;
use tierstream_policies::array::balance::{self, Disk, Heat, Title};
use tierstream_scheduler::DeviceId;
use tierstream_tiers::BLOCK_BYTES;

use crate::engine::Engine;
use crate::error::Result;
use crate::store::Name;

const INTERVAL: Duration = Duration::from_secs(10);

impl Engine {
    pub(super) async fn keep_balancing(&self) {
        let disks = &self.0.settings.disks;
        let mut heat = Heat::default();
        if disks.layout != ArrayLayout::Spread || !disks.rebalance {
            return;
        }
        loop {
            tokio::time::sleep(INTERVAL).await;
            if let Err(error) = self.balance(&mut heat, INTERVAL).await {
                tracing::warn!("a title could not be moved to a cooler disk: {error}");
            }
        }
    }

    /// Takes the present viewers to have been watching for `span`, and moves a title if one should move.
    pub(crate) async fn balance(&self, heat: &mut Heat<Name>, span: Duration) -> Result<()> {
        let describe = |id: DeviceId| {
            let free_bytes = self.0.store.space.level(id)?.free.bytes();
            Some((
                id,
                Disk {
                    bytes_per_second: self.0.driver.speed(id)?.bytes_per_second() as f64,
                    free_bytes,
                },
            ))
        };
        let (ids, disks): (Vec<_>, Vec<_>) =
            self.writable_disks().into_iter().filter_map(describe).unzip();
        let slowest = disks.iter().map(|disk| disk.bytes_per_second).fold(f64::INFINITY, f64::min);
        let viewers = self.0.driver.viewers().into_iter();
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
            let Some(object) = self.find_stored(name).await? else { continue };
            let home = object.holding.layout().extents().next().map(|(disk, _)| disk);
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
}
