// ALIAS: the whole file. Each call is to be replaced by its body.

use std::collections::BTreeMap;
use std::collections::BTreeSet;

use tierstream_config::Rate;
use tierstream_config::settings::{self, Settings};
use tierstream_policies::ordering::Mimic;
use tierstream_policies::placement::Depth;
use tierstream_scheduler::DeviceId;
use tierstream_tiers::Blocks;

use super::membership::LeftOut;
use super::new_disk::FormattedDisk;
use super::usage::DiskUsage;
use super::*;

impl Store {
    pub(crate) fn disks(&self) -> Vec<DeviceId> {
        self.membership.disks()
    }

    pub(crate) fn left_out(&self) -> &LeftOut {
        self.membership.left_out()
    }

    pub(crate) fn disk_numbered(&self, number: u32) -> Option<DeviceId> {
        self.membership.disk_numbered(number)
    }

    pub(crate) fn departures(&self) -> BTreeMap<DeviceId, Option<DeviceId>> {
        self.membership.departures()
    }

    pub(crate) fn mark_stale(&self, disks: &[DeviceId], failed: &[DeviceId]) -> Result<()> {
        self.membership.mark_stale(disks, failed)
    }

    pub(crate) fn send_off(
        &self,
        disk: DeviceId,
        heir: Option<DeviceId>,
        failed: &[DeviceId],
    ) -> Result<()> {
        self.membership.begin_removal(disk, heir, failed)
    }

    pub(crate) fn keep(&self, disk: DeviceId, failed: &[DeviceId]) -> Result<()> {
        self.membership.cancel_removal(disk, failed)
    }

    pub(crate) fn dismiss(&self, disk: DeviceId, failed: &[DeviceId]) -> Result<bool> {
        self.membership.finish_removal(disk, failed)
    }

    pub(crate) fn do_without(&self, id: DeviceId, member: &Member) {
        self.membership.detach(id, member)
    }

    pub(crate) fn landings(&self) -> impl Iterator<Item = DeviceId> + '_ {
        self.membership.landing_zones()
    }

    pub(crate) fn objects(&self) -> u64 {
        self.usage.objects()
    }

    pub(crate) fn share_of(&self, disk: DeviceId) -> DiskUsage {
        self.usage.of_disk(disk)
    }

    pub(crate) fn data(&self) -> Blocks {
        self.usage.data()
    }

    pub(crate) fn depth_for(&self, rate: Option<Rate>) -> Option<Depth> {
        self.usage.depth_for(rate)
    }

    pub(crate) fn degraded(&self, scope: Scope, failed: &[DeviceId], tolerance: usize) -> u64 {
        self.usage.degraded(scope, failed, tolerance)
    }

    pub(crate) fn has_landed_objects(&self) -> bool {
        self.usage.has_landed_objects()
    }

    pub(crate) fn narrow_up_to(&self) -> Blocks {
        self.usage.narrow_up_to()
    }

    pub(crate) fn stranded_on(&self, fast: Option<DeviceId>) -> u64 {
        self.usage.stranded_on(fast)
    }

    pub(crate) fn damaged(&self) -> Damaged {
        self.damage.summary()
    }

    pub(crate) fn enter_scrubbed(&self, scrubbed: &[Scrubbed]) -> Result<()> {
        self.damage.record(scrubbed)
    }

    pub(crate) fn load_holds(&self) -> Result<Option<String>> {
        self.holds.load()
    }

    pub(crate) fn set_holds(&self, json: String) -> Result<()> {
        self.holds.set(json)
    }

    pub(crate) fn publish_holds(&self, failed: &[DeviceId]) -> Result<()> {
        self.holds.publish(failed)
    }

    pub(crate) fn unreadable_holds(&self, cause: impl std::fmt::Display) -> Error {
        self.holds.unreadable(cause)
    }

    pub(crate) fn note_overwritten<'a>(&self, fast: impl Iterator<Item = &'a Path>) -> Result<()> {
        self.overwritten_caches().add(fast)
    }

    pub(crate) fn overwritten(&self) -> Result<BTreeSet<String>> {
        self.overwritten_caches().paths()
    }

    pub(crate) fn clear_overwritten(&self) -> Result<()> {
        self.overwritten_caches().clear()
    }

    pub(crate) fn witness_of(&self, manifest: &Manifest, disk: DeviceId) -> Vec<u8> {
        self.watermark_for(manifest, disk)
    }

    pub(crate) fn vet(
        &self,
        host: &dyn Host,
        config: &settings::Device,
        settings: &Settings,
    ) -> Result<BlankDisk> {
        BlankDisk::check(self, host, config, settings)
    }

    pub(crate) fn recruit(
        &self,
        host: &dyn Host,
        disk: BlankDisk,
        settings: &Settings,
        failed: &[DeviceId],
        progress: Progress<'_>,
    ) -> Result<FormattedDisk> {
        disk.format(self, host, settings, failed, progress)
    }

    pub(crate) fn enlist(
        &self,
        disk: FormattedDisk,
        id: DeviceId,
        failed: &[DeviceId],
    ) -> Result<()> {
        disk.join(self, id, failed)
    }

    pub(crate) fn reopen(
        &self,
        host: &dyn Host,
        member: &Member,
        settings: &Settings,
    ) -> Result<Reopened, Absence> {
        Reopened::open(self, host, member, settings)
    }

    pub(crate) fn take_back(
        &self,
        device: Reopened,
        id: DeviceId,
        failed: &[DeviceId],
    ) -> Result<()> {
        device.attach(self, id, failed)
    }

    pub(crate) fn obtain_mimic(
        &self,
        disk: (DeviceId, &Member),
        settings: &Settings,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Option<Mimic> {
        mimics::obtain(&self.space, disk, settings, measure, progress)
    }
}
