//! Building the parts in the order of their dependencies, and listing their background jobs.

use std::sync::Arc;

use futures_util::future::OptionFuture;
use tierstream_config::settings::Settings;
use tierstream_scheduler::DeviceId;

use super::allocator::Allocator;
use super::cache::{Cache, CacheIndex, Pins};
use super::clock::Clock;
use super::committer::{Committer, Observers};
use super::devices::{DeviceWatcher, Devices, DiskChanges, SavedMimics};
use super::handles::Handles;
use super::holds::{HoldSet, Holds};
use super::job_failures::JobFailures;
use super::maintenance::{Backlog, Balancer, Rebuilder, Relocator, Repairer, Scrubber, Verifier};
use super::monitor::{Monitor, Sources};
use super::namespace::{LibraryFiles, Namespace, check_unshadowed};
use super::objects::Objects;
use super::reading::{Annotator, Readers};
use super::recording::Recordings;
use super::remote::{Bucket, Puller, RemoteTier, Shipper};
use super::retention::Retention;
use super::scan::Scans;
use super::walks::{RuleChanges, RuleWalker};
use crate::error::Result;
use crate::library::Libraries;
use crate::live::Driver;
use crate::paths::check_apart;
use crate::store::{self, Host, Measure, Progress, Quorum, Store};

/// The parts that the tier API calls, or that have a background job. No part can reach this list.
pub(super) struct Parts {
    pub(super) settings: Arc<Settings>,
    pub(super) devices: Arc<Devices>,
    pub(super) allocator: Arc<Allocator>,
    pub(super) namespace: Arc<Namespace>,
    pub(super) clock: Arc<Clock>,
    pub(super) backlog: Arc<Backlog>,
    pub(super) annotator: Arc<Annotator>,
    pub(super) readers: Arc<Readers>,
    pub(super) objects: Arc<Objects>,
    pub(super) recordings: Arc<Recordings>,
    pub(super) scans: Arc<Scans>,
    pub(super) holds: Arc<Holds>,
    pub(super) cache: Arc<Cache>,
    pub(super) retention: Arc<Retention>,
    pub(super) disk_changes: Arc<DiskChanges>,
    pub(super) rebuilder: Arc<Rebuilder>,
    pub(super) scrubber: Arc<Scrubber>,
    pub(super) balancer: Arc<Balancer>,
    pub(super) monitor: Arc<Monitor>,
    mimics: Arc<SavedMimics>,
    shipper: Option<Arc<Shipper>>,
    puller: Arc<Puller>,
}

impl Parts {
    /// Opens the pool. This blocks.
    pub(super) fn open(
        quorum: Quorum,
        host: &dyn Host,
        settings: Settings,
        measure: Measure,
        progress: Progress<'_>,
    ) -> Result<Self> {
        check_apart(&settings)?;
        if settings.disks.devices.is_empty() && settings.fast.devices.is_empty() {
            // With libraries alone, there is nothing that this could write over.
            store::format(host, &settings)?;
        }
        let (store, mut members) = Store::open(host, &settings, quorum, measure, progress)?;
        let libraries = Libraries::new(&settings);
        check_unshadowed(&libraries, &store)?;
        members.extend(libraries.discover_drives(
            DeviceId(members.len()),
            &settings,
            measure,
            progress,
        ));
        let bucket = Bucket::connect(&settings, measure, &mut members)?;
        let driver = Driver::start(&settings, &members)?;
        let base = &Handles { settings: settings.into(), driver, store: store.into() };

        let devices = Devices::new(base, members);
        let allocator = Allocator::new(base, &devices);
        let libraries = LibraryFiles::new(base, libraries, &devices);
        let namespace = Namespace::new(base, &libraries);
        let (rule_changes, failures) = (RuleChanges::new(base), Arc::<JobFailures>::default());
        let walker = RuleWalker::new(base, &rule_changes, &namespace);
        let hold_set = HoldSet::load(base, &devices, &libraries, &rule_changes)?;
        let clock = Clock::load(base, &rule_changes, hold_set.last_made())?;
        let pins = Pins::load(base, &libraries)?;
        let backlog = Backlog::new(base, &devices);
        let annotator = Annotator::new(base, &hold_set);
        let readers = Readers::new(base, &annotator);
        let observers = Observers {
            rule_changes: rule_changes.clone(),
            pins: pins.clone(),
            backlog: backlog.clone(),
            annotator: annotator.clone(),
        };
        let committer = Committer::new(base, &devices, &allocator, &namespace, observers);

        let remote = RemoteTier::new(base, bucket, &namespace, &committer, &hold_set);
        let shipper = Shipper::load(base, &remote, &readers, &walker, &clock, &failures)?;
        let puller = Puller::new(base, &remote, &allocator, &readers, &clock);
        let objects = Objects::new(
            base,
            &namespace,
            &remote,
            shipper.clone(),
            &committer,
            &annotator,
            &clock,
        );
        let recordings =
            Recordings::new(base, &namespace, &committer, &backlog, &rule_changes, &clock);
        let scans = Scans::new(base, &namespace, &allocator, &committer, &readers, &clock);
        let holds = Holds::new(&hold_set, &namespace, &objects, &committer, &clock);
        let retention =
            Retention::new(base, &walker, &objects, &hold_set, &allocator, &clock, &failures);

        let disk_changes = DiskChanges::new(base, &devices);
        let relocator = Relocator::new(base, &allocator, &namespace, &committer, &backlog);
        let repairer = Repairer::new(base, &devices, &namespace);
        let rebuilder = Rebuilder::new(
            base,
            &backlog,
            &namespace,
            &relocator,
            &repairer,
            &disk_changes,
            &failures,
        );
        let verifier = Verifier::new(base, &devices, &namespace, &relocator, &repairer);
        let scrubber = Scrubber::load(base, &namespace, verifier, &repairer, &failures)?;
        let balancer = Balancer::new(base, &devices, &namespace, &relocator);

        let index = CacheIndex::restore(base, &devices)?;
        let mimics = SavedMimics::restore(base, &devices, measure, progress);
        pins.restore()?;
        let cache = Cache::new(base, &pins, index, &namespace, &objects, &failures);

        let sources = Sources {
            devices: devices.clone(),
            allocator: allocator.clone(),
            libraries,
            remote,
            recordings: recordings.clone(),
            retention: retention.clone(),
            clock: clock.clone(),
            backlog: backlog.clone(),
            repairer,
            scrubber: scrubber.clone(),
            failures,
        };
        Ok(Self {
            monitor: Monitor::new(base, sources),
            settings: base.settings.clone(),
            devices,
            allocator,
            namespace,
            clock,
            backlog,
            annotator,
            readers,
            objects,
            recordings,
            scans,
            holds,
            cache,
            retention,
            disk_changes,
            rebuilder,
            scrubber,
            balancer,
            mimics,
            shipper,
            puller,
        })
    }

    /// All that the engine does unasked, for as long as it is polled.
    pub(super) async fn run_background_jobs(&self) {
        // Each is boxed, since together they are too large to be moved about on a thread's stack.
        tokio::join!(
            Box::pin(self.rebuilder.run()),
            Box::pin(self.device_watcher().run()),
            Box::pin(self.scrubber.run()),
            Box::pin(self.balancer.run()),
            Box::pin(self.cache.run()),
            Box::pin(self.namespace.libraries().run()),
            Box::pin(self.clock.run()),
            Box::pin(self.retention.run()),
            Box::pin(OptionFuture::from(self.shipper.as_deref().map(Shipper::run))),
            Box::pin(self.puller.run()),
            Box::pin(self.mimics.run()),
            Box::pin(self.monitor.run()),
            Box::pin(self.scans.remove_orphans()),
        );
    }

    pub(super) fn device_watcher(&self) -> DeviceWatcher {
        let backlog = self.backlog.clone();
        DeviceWatcher::new(&self.devices, move || backlog.request_full_pass())
    }
}
