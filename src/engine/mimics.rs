//! Carrying what `smtf` knows of each disk over a restart.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tierstream_config::settings::{Ordering, Scheduling};
use tierstream_policies::ordering::{Sequencer, has_places};
use tierstream_scheduler::DeviceId;

use super::{Engine, Parts, blocking};
use crate::status::Tier;
use crate::store::{Measure, Member, Progress};

/// A table is megabytes, and a crash costs only the lessons since it was saved.
const SAVE_EVERY: Duration = Duration::from_secs(10 * 60);

/// How many lessons each disk's saved table has had.
#[derive(Default)]
pub(super) struct SavedLessons(Mutex<BTreeMap<DeviceId, u64>>);

impl Parts {
    pub(super) fn restore_mimics(&self, measure: Measure, progress: Progress<'_>) {
        let Scheduling { ordering, learn, .. } = self.settings.scheduling;
        for (disk, member) in self.ordered_disks() {
            let in_force = Sequencer::new(ordering, learn, &member.profile).ordering();
            if in_force != ordering {
                tracing::warn!(
                    device = ?member.config.path,
                    "its profile has no mechanics, so `{in_force}` stands in for `{ordering}`"
                );
            } else if ordering == Ordering::Smtf
                && let Some(mimic) =
                    self.store.obtain_mimic((disk, &member), &self.settings, measure, progress)
            {
                self.lessons.0.lock().insert(disk, mimic.lessons());
                self.driver.restore_mimic(disk, Arc::new(mimic));
            }
        }
    }

    pub(super) fn save_mimics(&self) {
        let mut saved = self.lessons.0.lock();
        for (disk, member) in self.ordered_disks() {
            let Some(mimic) = self.driver.mimic(disk) else { continue };
            if saved.insert(disk, mimic.lessons()).unwrap_or_default() != mimic.lessons() {
                member.save_mimic(&mimic, &self.settings);
            }
        }
    }

    fn ordered_disks(&self) -> Vec<(DeviceId, Member)> {
        let members = self.members.read();
        let all = (0..).map(DeviceId).zip(members.iter().cloned());
        all.filter(|(_, it)| it.tier == Tier::Disk && has_places(&it.profile)).collect()
    }
}

impl Engine {
    /// Saves the tables that have learned something, for as long as it is polled.
    pub(super) async fn keep_saving_mimics(&self) {
        let Scheduling { ordering, learn, .. } = self.0.settings.scheduling;
        if ordering != Ordering::Smtf || !learn {
            return;
        }
        loop {
            tokio::time::sleep(SAVE_EVERY).await;
            let engine = self.clone();
            let save = move || {
                engine.0.save_mimics();
                Ok(())
            };
            drop(blocking(save).await);
        }
    }
}
