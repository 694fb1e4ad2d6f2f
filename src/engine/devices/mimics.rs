//! Carrying what `smtf` has learned of each disk's timing over a restart.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tierstream_config::settings::{Ordering, Scheduling, Settings};
use tierstream_policies::ordering::{Sequencer, has_seek_cost};
use tierstream_scheduler::DeviceId;

use super::Devices;
use crate::engine::handles::Handles;
use crate::engine::tasks::blocking_on;
use crate::engine::tuning::SAVING;
use crate::live::Driver;
use crate::status::Tier;
use crate::store::{Measure, Member, Progress, mimics};

/// Saves the disks' timing tables now and then, and when it is dropped.
pub(crate) struct SavedMimics {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    devices: Arc<Devices>,
    /// How many samples each disk's saved table has learned from.
    samples_learned: Mutex<BTreeMap<DeviceId, u64>>,
}

impl SavedMimics {
    /// Gives the driver each disk's table, which is measured if none is saved. This blocks.
    pub(crate) fn restore(
        Handles { settings, driver, store }: &Handles,
        devices: &Arc<Devices>,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Arc<Self> {
        let Scheduling { ordering, learn, .. } = settings.scheduling;
        let mut samples_learned = BTreeMap::new();
        for (disk, member) in ordered_disks(devices) {
            let in_force = Sequencer::new(ordering, learn, &member.profile).ordering();
            if in_force != ordering {
                tracing::warn!(
                    device = ?member.config.path,
                    "its profile has no mechanics, so `{in_force}` stands in for `{ordering}`"
                );
            } else if ordering == Ordering::Smtf
                && let Some(mimic) =
                    mimics::obtain(&store.space, (disk, &member), settings, measure, progress)
            {
                samples_learned.insert(disk, mimic.samples_learned());
                driver.restore_mimic(disk, Arc::new(mimic));
            }
        }
        let (settings, driver, devices) = (settings.clone(), driver.clone(), devices.clone());
        Arc::new(Self { settings, driver, devices, samples_learned: Mutex::new(samples_learned) })
    }

    /// Saves the tables that have learned something, for as long as it is polled.
    pub(crate) async fn run(self: &Arc<Self>) {
        let Scheduling { ordering, learn, .. } = self.settings.scheduling;
        if ordering != Ordering::Smtf || !learn {
            return;
        }
        loop {
            tokio::time::sleep(SAVING.mimics_every).await;
            let save = |mimics: &Self| {
                mimics.save();
                Ok(())
            };
            drop(blocking_on(self, save).await);
        }
    }

    fn save(&self) {
        let mut saved = self.samples_learned.lock();
        for (disk, member) in ordered_disks(&self.devices) {
            let Some(mimic) = self.driver.mimic(disk) else { continue };
            if saved.insert(disk, mimic.samples_learned()).unwrap_or_default()
                != mimic.samples_learned()
            {
                member.save_mimic(&mimic, &self.settings);
            }
        }
    }
}

impl Drop for SavedMimics {
    fn drop(&mut self) {
        self.save();
    }
}

/// The disks on which the order of commands matters.
fn ordered_disks(devices: &Devices) -> Vec<(DeviceId, Member)> {
    let mut disks = devices.in_tier(Tier::Disk);
    disks.retain(|(_, disk)| has_seek_cost(&disk.profile));
    disks
}
