//! The engine's status, and the one list of what needs an operator.
//!
//! Nothing raises or clears a condition. The list is worked out afresh from the state of the engine's parts
//! whenever it is asked for, so a condition cannot outlive its cause. None of this touches a device.

mod devices;
mod figures;
mod log;
mod recent;
mod room;
mod streams;

use std::cmp::Reverse;
use std::sync::Arc;

use parking_lot::Mutex;
use tierstream_config::Rate;
use tierstream_config::settings::Settings;
use tierstream_scheduler::{DeviceId, Report, Service};
use tierstream_tiers::Blocks;
use tokio::time::Instant;

use self::devices::DeviceConditions;
use self::log::Log;
use self::recent::DeviceErrors;
use self::room::RefusedWrites;
use self::streams::StreamEvents;
use super::allocator::Allocator;
use super::clock::Clock;
use super::devices::Devices;
use super::handles::Handles;
use super::job_failures::JobFailures;
use super::maintenance::{Backlog, Repairer, Scrubber};
use super::namespace::LibraryFiles;
use super::recording::Recordings;
use super::remote::RemoteTier;
use super::retention::Retention;
use super::tuning::CONDITIONS;
use crate::activity::{Room, StreamInfo};
use crate::conditions::{ConditionKind, HealthCondition};
use crate::error::{Error, Resource};
use crate::live::Driver;
use crate::status::{DeviceStatus, Status, Tier};
use crate::store::{Name, Scope, Store, block};

/// The parts that have figures or conditions to report.
pub(crate) struct Sources {
    pub(crate) devices: Arc<Devices>,
    pub(crate) allocator: Arc<Allocator>,
    pub(crate) libraries: Arc<LibraryFiles>,
    pub(crate) remote: Arc<RemoteTier>,
    pub(crate) recordings: Arc<Recordings>,
    pub(crate) retention: Arc<Retention>,
    pub(crate) clock: Arc<Clock>,
    pub(crate) backlog: Arc<Backlog>,
    pub(crate) repairer: Arc<Repairer>,
    pub(crate) scrubber: Arc<Scrubber>,
    pub(crate) failures: Arc<JobFailures>,
}

/// It remembers the past events that conditions follow from, where no other part does.
pub(crate) struct Monitor {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    store: Arc<Store>,
    sources: Sources,
    refused_writes: RefusedWrites,
    device_errors: Mutex<DeviceErrors>,
    stream_events: Mutex<StreamEvents>,
}

impl Monitor {
    pub(crate) fn new(base: &Handles, sources: Sources) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            store: base.store.clone(),
            sources,
            refused_writes: RefusedWrites::default(),
            device_errors: Mutex::default(),
            stream_events: Mutex::default(),
        })
    }

    pub(crate) fn status(&self) -> Status {
        let figures = self.figures();
        Status { conditions: self.conditions(&figures), ..figures }
    }

    /// What has gone so wrong that only a new start helps.
    pub(crate) fn breakdown(&self) -> Option<&'static str> {
        if let Err(stopped) = self.driver.check_running() {
            return Some(stopped.cause());
        }
        self.store.has_failed().then_some("the catalog in `state_dir` cannot be written")
    }

    /// The open streams, in the byte order of their names.
    pub(crate) fn streams(&self) -> Vec<StreamInfo> {
        let mut streams = self.driver.streams();
        streams.sort_by(|a, b| a.0.cmp(&b.0));
        streams.iter().map(|(name, report)| figures::stream(name, report)).collect()
    }

    pub(crate) fn has_streams(&self) -> bool {
        self.driver.has_streams()
    }

    /// How many more readers at `rate` would be admitted.
    pub(crate) fn room(&self, rate: Rate) -> Room {
        let rate_bytes_per_second = rate.bytes_per_second();
        let pace = block::pace_for(rate_bytes_per_second as f64);
        let stripe_unit = Blocks::within(self.settings.disks.stripe_unit);
        let (more_streams, resource) = self.driver.headroom(pace, stripe_unit);
        Room { rate_bytes_per_second, more_streams, resource }
    }

    /// Notes why a writer could not be opened.
    pub(crate) fn note_refused_writer(&self, error: &Error, name: &Name, service: Service) {
        self.driver.count_refusal(error, name, service);
        self.note_failed_write(error, 0);
    }

    /// Notes the `error` of a writer that had taken `written_bytes`.
    pub(crate) fn note_failed_write(&self, error: &Error, written_bytes: u64) {
        self.refused_writes.note(error, written_bytes);
    }

    /// Logs each condition as it arises and as it ends, for as long as it is polled.
    pub(crate) async fn run(&self) {
        let mut log = Log::default();
        loop {
            log.update(self.status().conditions);
            tokio::time::sleep(CONDITIONS.log_every).await;
        }
    }

    /// The status without its conditions, many of which follow from the rest.
    fn figures(&self) -> Status {
        let Sources { devices, recordings, retention, backlog, repairer, scrubber, .. } =
            &self.sources;
        let (report, totals) = self.driver.report();
        let refused = |resource: Resource| {
            (resource.name().to_owned(), totals.refused.get(&resource).copied().unwrap_or(0))
        };
        let tolerance = self.settings.disks.layout.tolerance();
        Status {
            conditions: Vec::new(),
            objects: self.store.usage.objects(),
            io_backend: self.driver.backend().name().to_owned(),
            streams: figures::streams(&report),
            admitted: totals.admitted,
            refused: totals.refused.values().sum(),
            refused_for: Resource::ALL.map(refused).into(),
            recent_refusals: totals.recent_refusals.into(),
            underruns: totals.underruns,
            late_starts: totals.late_starts,
            demoted: totals.demoted,
            dram: figures::dram(&report, self.settings.dram.size),
            cache: figures::cache(&report),
            flow: figures::flow(&report),
            breakdown: self.breakdown().map(str::to_owned),
            devices: self.device_figures(&report),
            repaired_bytes: repairer.repaired().bytes(),
            degraded_objects: self.store.usage.degraded(
                Scope::Listed,
                &devices.failed_disks(),
                tolerance,
            ),
            rebuild: backlog.status(),
            scrub: scrubber.status(),
            recordings: recordings.status(),
            retention_removed_bytes: retention.removed_bytes(),
            retention_held_bytes: retention.held_bytes(),
        }
    }

    /// The disks that have not left, and then the fast devices.
    fn device_figures(&self, report: &Report) -> Vec<DeviceStatus> {
        let Sources { devices, libraries, remote, .. } = &self.sources;
        let (members, disks, leaving) =
            (devices.members(), self.store.membership.disks(), self.store.membership.departures());
        let mut all = Vec::from_iter((0..).map(DeviceId).zip(members.iter().zip(&report.devices)));
        all.retain(|(id, (member, _))| member.number.is_none() || disks.contains(id));
        all.sort_by_key(|(_, (member, _))| member.tier == Tier::Fast);
        let each = all.into_iter().map(|(id, (member, report))| {
            let status =
                figures::device(&self.store, id, member, report, leaving.contains_key(&id));
            remote.amend_status(id, libraries.amend_status(id, status))
        });
        each.collect()
    }

    /// The conditions that go with the figures in `status`, the critical ones first.
    fn conditions(&self, status: &Status) -> Vec<HealthCondition> {
        let (Self { settings, driver, store, sources, .. }, now) = (self, Instant::now());
        let devices = DeviceConditions { layout: settings.disks.layout, driver, store };
        let mut list = Vec::from_iter(of_breakdown(status));
        list.extend(devices.list(&sources.devices.members(), status));
        list.extend(devices.of_degraded_objects(status, sources.backlog.has_full_pass_pending()));
        list.extend(self.device_errors.lock().conditions(status, now));
        list.extend(sources.remote.condition());
        list.extend(sources.libraries.conditions());
        list.extend(self.refused_writes.condition(sources.allocator.longest_object(), now));
        list.extend(crate::open_files::condition());
        list.extend(of_damage(status));
        list.extend(sources.retention.conditions());
        list.extend(sources.clock.condition());
        list.extend(sources.failures.conditions());
        list.extend(self.stream_events.lock().conditions(status, now));
        list.sort_by_key(|condition| (Reverse(condition.severity), condition.kind));
        list
    }
}

fn of_breakdown(status: &Status) -> Option<HealthCondition> {
    let cure = "mend what the log reports, such as a full disk, and restart the server";
    Some(ConditionKind::BrokenDown.because(status.breakdown.as_ref()?, cure))
}

fn of_damage(Status { scrub, .. }: &Status) -> Option<HealthCondition> {
    let example = scrub.damaged.first()?;
    let cause = match scrub.damaged_objects {
        1 => format!("{example:?} is damaged beyond repair"),
        count => format!("{count} objects are damaged beyond repair, {example:?} among them"),
    };
    let cure = "store them again or remove them; `tierstream status --json` names them";
    Some(ConditionKind::ObjectsDamaged.because(cause, cure))
}
