//! Noticing that a device of an open pool has gone, and taking it back when it returns.
//!
//! | A device that is | and | is |
//! |---|---|---|
//! | absent | bears its label at its path | taken back |
//! | open | has left its path, and does not answer | closed, and so absent |
//! | open | has left its path, and answers | used as before, and reported |
//! | failed | has stopped answering | closed: a fast device at once, and a disk when it answers again |
//!
//! A disk that has failed although its label could always be read has not been away. It stays failed, or
//! a dying one would go in and out of service. A sound device at its path is not read, so it may sleep.

use std::collections::BTreeSet;
use std::sync::Arc;

use tierstream_scheduler::DeviceId;
use tokio::time::{Instant, sleep};

use super::Devices;
use crate::engine::tasks::blocking;
use crate::engine::tuning::WATCHING;
use crate::status::{Health, Tier};
use crate::store::{Absence, Host, Member, System};

#[derive(Clone)]
pub(crate) struct DeviceWatcher {
    devices: Arc<Devices>,
    /// Called when a device is back in service.
    on_return: Arc<dyn Fn() + Send + Sync>,
    /// The failed disks whose labels could not be read at the last check.
    unreadable: BTreeSet<DeviceId>,
}

impl DeviceWatcher {
    pub(crate) fn new(
        devices: &Arc<Devices>,
        on_return: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        Self {
            devices: devices.clone(),
            on_return: Arc::new(on_return),
            unreadable: BTreeSet::new(),
        }
    }

    /// Checks the devices now and then, for as long as it is polled.
    pub(crate) async fn run(mut self) {
        let mut pause = WATCHING.shortest_pause;
        loop {
            sleep(pause).await;
            let (mut watcher, began) = (self.clone(), Instant::now());
            let check = move || {
                watcher.check(&System);
                Ok(watcher.unreadable)
            };
            self.unreadable = blocking(check).await.unwrap_or_default();
            pause = (began.elapsed() * WATCHING.pause_factor)
                .clamp(WATCHING.shortest_pause, WATCHING.longest_pause);
        }
    }

    /// Checks each of the pool's devices once. This blocks.
    pub(crate) fn check(&mut self, host: &dyn Host) {
        for (id, member, health) in self.devices.own_devices() {
            if member.volume.is_some() {
                self.check_open(id, &member, health);
            } else if member.absence != Some(Absence::Unlisted)
                && let Some(relabelled) = self.devices.reopen(host, id, &member)
            {
                (self.on_return)();
                if let Err(error) = relabelled {
                    tracing::warn!(device = ?member.config.path, "its label stays out of date: {error}");
                }
            }
        }
    }

    fn check_open(&mut self, id: DeviceId, member: &Member, health: Health) {
        let is_at_path = member.volume.as_ref().is_some_and(|volume| volume.is_at_its_path());
        let was_unreadable = self.unreadable.remove(&id);
        let has_gone = match (health, is_at_path) {
            // It hangs, and so would a read of its label.
            (Health::Absent, _) => !is_at_path,
            (_, false) => !member.shows_its_label(),
            (Health::Failed, true) if member.tier == Tier::Fast => !member.shows_its_label(),
            (Health::Failed, true) if member.shows_its_label() => was_unreadable,
            (Health::Failed, true) => {
                if !was_unreadable {
                    let device = &member.config.path;
                    tracing::info!(
                        ?device,
                        "its label cannot be read; it is taken back when it can"
                    );
                }
                self.unreadable.insert(id);
                false
            }
            (_, true) => false,
        };
        let absence = (!is_at_path).then_some(Absence::Unlinked);
        if has_gone {
            self.devices.close(id, member);
        } else if absence != member.absence {
            self.devices.set_absence(id, absence);
        }
    }
}
