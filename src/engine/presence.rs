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
use std::time::Duration;

use tierstream_scheduler::DeviceId;
use tokio::time::{Instant, sleep};

use super::{Engine, blocking};
use crate::error::Result;
use crate::status::{Health, Tier};
use crate::store::{Absence, Host, Member, System};

const SHORTEST_REST: Duration = Duration::from_secs(1);

/// A dying disk takes seconds over each read, and may hold up its whole bus meanwhile.
const RESTS_PER_LOOK: u32 = 10;
const LONGEST_REST: Duration = Duration::from_secs(60);

/// What is remembered from one look at the devices to the next.
#[derive(Default)]
pub(crate) struct Presence {
    /// The failed disks whose labels could not be read.
    unanswering: BTreeSet<DeviceId>,
}

impl Presence {
    /// Looks at each of the pool's devices once. This blocks.
    pub(crate) fn look(&mut self, engine: &Engine, host: &dyn Host) {
        let (disks, (report, _)) = (engine.0.store.disks(), engine.0.driver.report());
        for (id, (member, figures)) in
            (0..).map(DeviceId).zip(engine.members().into_iter().zip(report.devices))
        {
            if member.tier != Tier::Fast && !disks.contains(&id) {
                continue;
            }
            if member.volume.is_some() {
                self.look_at_open(engine, id, &member, figures.health);
            } else if member.absence != Some(Absence::Unlisted)
                && let Err(error) = engine.try_to_take_back(host, id, &member)
            {
                tracing::warn!(device = ?member.config.path, "its label stays out of date: {error}");
            }
        }
    }

    fn look_at_open(&mut self, engine: &Engine, id: DeviceId, member: &Member, health: Health) {
        let is_at_path = member.volume.as_ref().is_some_and(|volume| volume.is_at_its_path());
        let was_unanswering = self.unanswering.remove(&id);
        let has_gone = match (health, is_at_path) {
            // It hangs, and so would a read of its label.
            (Health::Absent, _) => !is_at_path,
            (_, false) => !member.shows_its_label(),
            (Health::Failed, true) if member.tier == Tier::Fast => !member.shows_its_label(),
            (Health::Failed, true) if member.shows_its_label() => was_unanswering,
            (Health::Failed, true) => {
                if !was_unanswering {
                    let device = &member.config.path;
                    tracing::info!(
                        ?device,
                        "its label cannot be read; it is taken back when it can"
                    );
                }
                self.unanswering.insert(id);
                false
            }
            (_, true) => false,
        };
        let absence = (!is_at_path).then_some(Absence::Unlinked);
        if has_gone {
            engine.close_device(id, member);
        } else if absence != member.absence {
            engine.0.members.write()[id.0].absence = absence;
        }
    }
}

impl Engine {
    /// Looks at the devices now and then, for as long as it is polled.
    pub(super) async fn keep_watching_devices(&self) {
        let (mut presence, mut rest) = (Presence::default(), SHORTEST_REST);
        loop {
            sleep(rest).await;
            let (engine, began) = (self.clone(), Instant::now());
            let look = move || {
                presence.look(&engine, &System);
                Ok(presence)
            };
            presence = blocking(look).await.unwrap_or_default();
            rest = (began.elapsed() * RESTS_PER_LOOK).clamp(SHORTEST_REST, LONGEST_REST);
        }
    }

    /// The next look finds out why it is absent.
    fn close_device(&self, id: DeviceId, member: &Member) {
        let _one_at_a_time = self.0.changing_disks.lock();
        self.0.store.do_without(id, member);
        self.0.driver.detach(id);
        let member = &mut self.0.members.write()[id.0];
        member.volume = None;
        member.absence = Some(Absence::Unreadable("it has stopped answering".to_owned()));
    }

    fn try_to_take_back(&self, host: &dyn Host, id: DeviceId, absent: &Member) -> Result<()> {
        let store = &self.0.store;
        let returned = match store.reopen(host, absent, self.settings()) {
            Ok(returned) => returned,
            Err(absence) => {
                self.0.members.write()[id.0].absence = Some(absence);
                return Ok(());
            }
        };
        let member = returned.member(absent);
        let _one_at_a_time = self.0.changing_disks.lock();
        let has_left = member.tier == Tier::Disk && !store.disks().contains(&id);
        if has_left {
            return Ok(());
        }
        self.0.members.write()[id.0] = member.clone();
        self.0.driver.reattach(id, &member);
        let taken = store.take_back(returned, id, &self.failed_disks());
        self.rouse();
        taken
    }
}
