//! Single steps of the background jobs, for the trials to run in an order of their own.

#![cfg_attr(not(test), allow(dead_code, reason = "the fuzzer needs only a few of these"))]

use std::time::Duration;

use tierstream_config::settings::Settings;
use tierstream_policies::array::balance::Heat;
use tierstream_scheduler::DeviceId;

use crate::engine::devices::DeviceWatcher;
use crate::engine::{Changed, DiskChange, Engine};
use crate::error::Result;
use crate::store::{Host, Name, Object};

impl Engine {
    pub(crate) async fn find(&self, name: &Name) -> Result<Option<Object>> {
        self.parts.namespace.find(name).await
    }

    pub(crate) fn record_disk_change(
        &self,
        host: &dyn Host,
        listing: &Settings,
        change: &DiskChange,
    ) -> Result<Changed> {
        self.parts.disk_changes.record(host, listing, change, &mut |_, _| {})
    }

    pub(crate) async fn remove_drained_disks(&self) -> Result<()> {
        self.parts.disk_changes.remove_drained().await
    }

    pub(crate) fn device_watcher(&self) -> DeviceWatcher {
        self.parts.device_watcher()
    }

    pub(crate) async fn balance(&self, heat: &mut Heat<Name>, span: Duration) -> Result<()> {
        self.parts.balancer.balance(heat, span).await
    }

    pub(crate) async fn move_to(&self, object: &Object, disk: DeviceId) -> Result<()> {
        self.parts.balancer.move_to(object, disk).await
    }

    #[cfg(test)]
    pub(crate) async fn expire(&self) -> Result<()> {
        self.parts.retention.expire().await
    }

    #[cfg(test)]
    pub(crate) fn step_clock(&self, seconds: i64) {
        self.parts.clock.step_wall(seconds);
    }

    #[cfg(test)]
    pub(crate) fn pass_time(&self, time: Duration) {
        self.parts.clock.pass_time(time);
    }

    #[cfg(test)]
    pub(crate) fn panic_in_scheduler(&self) {
        self.parts.devices.panic_in_scheduler();
    }
}
