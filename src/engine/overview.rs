//! Putting the scheduler's and the store's figures together.

use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::Engine;
use crate::error::Resource;
use crate::status::{
    CacheStatus, DeviceStatus, DramStatus, FlowStatus, Status, StreamStatus, Tier,
};
use crate::store::Scope;

impl Engine {
    /// The engine's state just now. This touches no device.
    pub fn status(&self) -> Status {
        let figures = self.figures();
        Status { conditions: self.conditions(&figures), ..figures }
    }

    /// The status without its conditions, many of which follow from the rest.
    fn figures(&self) -> Status {
        let (report, totals) = self.0.driver.report();

        let (store, members) = (&self.0.store, self.0.members.read());
        let (disks, leaving) = (store.disks(), store.departures());
        let mut devices =
            Vec::from_iter((0..).map(DeviceId).zip(members.iter().zip(report.devices)));
        devices.retain(|(id, (member, _))| member.number.is_none() || disks.contains(id));
        devices.sort_by_key(|(_, (member, _))| member.tier == Tier::Fast);
        let devices = devices.into_iter().map(|(id, (member, figures))| {
            let level = store.space.level(id);
            let used = figures.used + level.map_or(Blocks::ZERO, |it| it.capacity - it.free);
            let landing =
                level.filter(|_| member.tier == Tier::Fast).map_or(Blocks::ZERO, |it| it.capacity);
            let status = DeviceStatus {
                tier: member.tier,
                number: member.number,
                library: member.is_foreign() && member.tier == Tier::Disk,
                path: member.config.path.to_string_lossy().into_owned().into(),
                health: figures.health,
                leaving_bytes: leaving.contains_key(&id).then(|| store.share_of(id).all.bytes()),
                read_around_bytes: figures.counters.read_around.bytes(),
                preemptions: figures.counters.preemptions,
                expired_reads: figures.counters.expired,
                modelled: member.profile.is_modelled(),
                direct_io: member.volume.as_ref().is_none_or(|volume| volume.is_direct()),
                capacity_bytes: (member.area.len + landing).bytes(),
                used_bytes: used.bytes(),
                cached_bytes: figures.cached.bytes(),
                evicted_bytes: figures.evicted.bytes(),
                wear_bytes: figures.wear.bytes(),
                wear_budget_bytes: figures.wear_budget.map(Blocks::bytes),
                asleep: figures.is_asleep,
                streams: figures.streams as u64,
                cycle_seconds: figures.cycle.as_secs_f64(),
                slack_seconds: figures.slack.as_secs_f64(),
                drift: figures.drift,
                read_bytes: figures.counters.read.bytes(),
                written_bytes: figures.counters.written.bytes(),
                busy_seconds: figures.counters.busy.as_secs_f64(),
                errors: figures.counters.errors,
            };
            match &self.0.below {
                Some(below) if below.device == id => below.amend(status),
                _ => self.amend_drive(id, status),
            }
        });
        let refused = |resource: Resource| {
            (resource.name().to_owned(), totals.refused.get(&resource).copied().unwrap_or(0))
        };
        Status {
            conditions: Vec::new(),
            objects: self.0.store.objects(),
            io_backend: self.0.driver.backend.name().to_owned(),
            streams: StreamStatus {
                active: (report.direct + report.buffered + report.cached) as u64,
                direct: report.direct as u64,
                buffered: report.buffered as u64,
                cached: report.cached as u64,
                paused: report.paused as u64,
                waiting: report.waiting as u64,
                unreserved: report.unpaced as u64,
            },
            admitted: totals.admitted,
            refused: totals.refused.values().sum(),
            refused_for: Resource::ALL.map(refused).into(),
            recent_refusals: totals.recent_refusals.into(),
            underruns: totals.underruns,
            dram: DramStatus {
                size_bytes: self.0.settings.dram.size.bytes(),
                reservable_bytes: report.dram_reservable.bytes(),
                reserved_bytes: report.dram_reserved.bytes(),
                used_bytes: report.dram_held.bytes(),
                cached_bytes: report.dram_cached.bytes(),
            },
            cache: CacheStatus {
                from_dram_bytes: report.cache.from_dram.bytes(),
                from_fast_bytes: report.cache.from_fast.bytes(),
                from_disk_bytes: report.cache.from_disks.bytes(),
                promoted_bytes: report.cache.promoted.bytes(),
                pinned_bytes: report.pinned.bytes(),
            },
            flow: FlowStatus {
                disk_to_dram_bytes: report.flow.disk_to_dram.bytes(),
                disk_to_fast_bytes: report.flow.disk_to_fast.bytes(),
                fast_to_dram_bytes: report.flow.fast_to_dram.bytes(),
                dram_to_disk_bytes: report.flow.dram_to_disk.bytes(),
                dram_to_fast_bytes: report.flow.dram_to_fast.bytes(),
                fast_to_disk_bytes: report.flow.fast_to_disk.bytes(),
            },
            breakdown: self.breakdown().map(str::to_owned),
            devices: devices.collect(),
            repaired_bytes: self.repaired().bytes(),
            degraded_objects: store.degraded(
                Scope::Listed,
                &self.failed_disks(),
                self.0.settings.disks.layout.tolerance(),
            ),
            rebuild: self.rebuild_status(),
            scrub: self.scrub_status(),
            recordings: self.0.recordings.status(),
            retention_removed_bytes: self.removed_by_retention(),
            retention_held_bytes: self.held_from_retention(),
        }
    }

    /// Hands the engine's [`status`](Self::status) to the process's [`metrics`] recorder. Call it before
    /// each scrape.
    pub fn publish_metrics(&self) {
        crate::metrics::publish(&self.status());
    }
}
