//! The live driver: the scheduler on real devices and the real clock.
//!
//! Streams call the scheduler directly, under one lock, so taking data that is already in DRAM costs
//! no message and no other thread. One thread does all the IO.

mod cache;
mod channel;
mod checkpoints;
mod damage;
mod error_log;
mod file_reads;
mod flusher;
mod io_thread;
mod lease;
mod memory;
mod remote_reads;
mod source_error;
mod state;
mod tuning;

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use tierstream_config::Rate;
use tierstream_config::settings::{Backend, Settings};
use tierstream_policies::ordering::Mimic;
use tierstream_policies::time::Pace;
use tierstream_scheduler::{
    DeviceId, FastDevice, Fault, FaultKind, Hardware, Report, Scheduler, Service, StreamId,
    StreamReport,
};
use tierstream_tiers::{Blocks, BufferPool, Device, Queue};
use tokio::sync::Notify;

pub(crate) use self::channel::Channel;
pub(crate) use self::damage::Damage;
use self::file_reads::FileReads;
use self::flusher::Flusher;
pub(crate) use self::lease::Lease;
use self::memory::{BlockPool, Lender};
use self::source_error::SourceError;
use self::state::{Client, Shared, State};
pub(crate) use self::state::{Stopped, Totals};
use crate::activity::Refusal;
use crate::error::{Error, Resource, Result};
use crate::status::{Health, Tier};
use crate::store::{Member, Name, block};

/// Runs until it is dropped, which waits for the commands in flight.
///
/// Once it has [stopped](Stopped), calls that can fail do so, the other changes do nothing, and queries
/// answer as if nothing were open and no device had failed.
pub(crate) struct Driver {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    backend: Backend,
}

impl Driver {
    pub(crate) fn start(settings: &Settings, members: &[Member]) -> Result<Arc<Self>> {
        let dram = Blocks::within(settings.dram.size);
        let pool = BufferPool::new(dram).map_err(|error| {
            Error::invalid(format!(
                "cannot set {} of DRAM aside ({error}); lower `dram.size`",
                settings.dram.size
            ))
        })?;
        let queue =
            Queue::with_gaps(members.iter().map(device).collect(), &pool, settings.io.backend)?;

        let lender = Lender::new(dram);
        let in_tier = |tier| members.iter().filter(move |it| it.tier == tier && !it.is_foreign());
        let drives = members.iter().filter(|member| member.is_foreign());
        let hardware = Hardware {
            dram: dram - lender.allowance(),
            disks: in_tier(Tier::Disk).map(|disk| disk.profile.clone()).collect(),
            fast: in_tier(Tier::Fast).map(fast_device).collect(),
            drives: drives.map(|drive| drive.profile.clone()).collect(),
        };
        let file_reads = FileReads::new(pool.clone());
        let mut scheduler = Scheduler::new(settings, hardware, BlockPool(pool));
        for (disk, _) in members.iter().enumerate().filter(|(_, member)| member.volume.is_none()) {
            scheduler.start_without(DeviceId(disk));
        }
        if let Some((remote, config)) =
            members.iter().position(|it| it.tier == Tier::Remote).zip(settings.remote.as_ref())
        {
            scheduler.expect_pauses(DeviceId(remote), config.ride_out);
        }
        let state = State {
            scheduler,
            lender,
            clients: Default::default(),
            totals: Totals::default(),
            damage: Default::default(),
            device_changes: Vec::new(),
            wake_at: None,
        };
        let paths = members.iter().map(|member| member.config.path.clone()).collect();
        let shared = Arc::new(Shared::new(state, paths, queue.waker()));

        let backend = queue.backend();
        let thread = std::thread::Builder::new().name("tierstream-io".to_owned()).spawn({
            let (shared, flusher) = (shared.clone(), Flusher::new(members));
            move || io_thread::run(&shared, queue, flusher, file_reads)
        })?;
        Ok(Arc::new(Self { shared, thread: Some(thread), backend }))
    }

    pub(crate) fn backend(&self) -> Backend {
        self.backend
    }

    /// Puts one more disk to work. Its id follows those of all other devices.
    pub(crate) fn add_disk(&self, disk: &Member, settings: &Settings) -> Result<DeviceId> {
        Ok(self.shared.with(|state, now| {
            self.shared.paths.write().push(disk.config.path.clone());
            let id = state.scheduler.add_disk(disk.profile.clone(), settings, now);
            state.device_changes.push((id, device(disk)));
            id
        })?)
    }

    /// The same for a drive beneath a library.
    pub(crate) fn add_drive(&self, drive: &Member, settings: &Settings) -> Result<DeviceId> {
        self.shared.with(|state, now| {
            let id = state.scheduler.add_drive(drive.profile.clone(), settings, now);
            let id = id.ok_or(Error::Refused { resource: Resource::Dram })?;
            self.shared.paths.write().push(drive.config.path.clone());
            state.device_changes.push((id, device(drive)));
            Ok(id)
        })?
    }

    /// Lets go of a disk on which no stream has a block.
    pub(crate) fn remove_disk(&self, disk: DeviceId) {
        self.shared.tell(|state, now| {
            state.scheduler.remove_disk(disk, now);
            state.device_changes.push((disk, None));
        });
        self.shared.io_thread.wake();
    }

    /// Closes a device that has gone. It is absent until it is [reattached](Self::reattach).
    pub(crate) fn detach(&self, id: DeviceId) {
        self.shared.tell(|state, now| {
            state.scheduler.detach(id, now);
            state.device_changes.push((id, None));
        });
        self.shared.io_thread.wake();
    }

    /// Puts an absent device to work again, on the volume that `member` has.
    pub(crate) fn reattach(&self, id: DeviceId, member: &Member) {
        let fast = (member.tier == Tier::Fast).then(|| fast_device(member));
        self.shared.tell(|state, now| {
            state.scheduler.reattach(id, fast.and_then(|fast| fast.daily_writes), now);
            state.device_changes.push((id, device(member)));
        });
        self.shared.io_thread.wake();
    }

    /// The scheduler's figures, with what is out on loan counted as DRAM in use.
    pub(crate) fn report(&self) -> (Report, Totals) {
        let report = self.shared.with(|state, now| {
            let mut report = state.scheduler.report(now);
            report.dram_held += state.lender.out();
            (report, state.totals.clone())
        });
        report.unwrap_or_default()
    }

    pub(crate) fn has_streams(&self) -> bool {
        self.shared.locked(|state| !state.clients.is_empty()).unwrap_or(false)
    }

    /// Each open stream, with its object's name.
    pub(crate) fn streams(&self) -> Vec<(Name, StreamReport)> {
        self.each_stream(|scheduler, id| scheduler.report_on(id))
    }

    /// What each reader that has a reservation is reading, and at what pace.
    pub(crate) fn viewers(&self) -> Vec<(Name, Pace)> {
        self.each_stream(|scheduler, id| scheduler.reserved_pace(id))
    }

    fn each_stream<T>(
        &self,
        ask: impl Fn(&Scheduler<BlockPool>, StreamId) -> Option<T>,
    ) -> Vec<(Name, T)> {
        let answers = self.shared.locked(|State { scheduler, clients, .. }| {
            let named =
                |(id, client): (_, &Client)| Some((client.name.clone(), ask(scheduler, id)?));
            clients.iter().filter_map(named).collect()
        });
        answers.unwrap_or_default()
    }

    /// How many more readers at `pace` would be admitted, and what the next would lack.
    pub(crate) fn headroom(&self, pace: Pace, stripe_unit: Blocks) -> (u64, Resource) {
        let headroom =
            self.shared.with(|state, now| state.scheduler.headroom(pace, stripe_unit, now));
        headroom.unwrap_or((0, Resource::Dram))
    }

    /// Counts the failure to open a stream, if it is a refusal.
    pub(crate) fn count_refusal(&self, error: &Error, name: &Name, service: Service) {
        let Error::Refused { resource } = *error else { return };
        let refusal = Refusal {
            time: SystemTime::now(),
            name: name.as_str().to_owned(),
            rate_bytes_per_second: bytes_per_second(service),
            resource,
        };
        self.shared.locked(|state| state.totals.count(refusal)).unwrap_or_default();
    }

    /// Whether a reader that has found no room for `waited` should try again in a moment.
    pub(crate) fn expects_room(&self, waited: Duration) -> bool {
        self.shared.with(|state, now| state.scheduler.expects_room(waited, now)).unwrap_or(false)
    }

    /// This takes no lock.
    pub(crate) fn check_running(&self) -> Result<(), Stopped> {
        self.shared.check_running()
    }

    /// Fails for a disk on which a sync has failed.
    pub(crate) fn check_writable(&self, disk: DeviceId) -> Result<()> {
        let fault = self.shared.locked(|state| state.scheduler.failed_sync(disk))?;
        fault.map_or(Ok(()), |fault| Err(self.explain(&fault)))
    }

    pub(crate) fn health(&self, disk: DeviceId) -> Health {
        self.shared.locked(|state| state.scheduler.health(disk)).unwrap_or(Health::Sound)
    }

    pub(crate) fn speed(&self, device: DeviceId) -> Option<Rate> {
        self.shared.locked(|state| state.scheduler.speed(device)).ok()
    }

    pub(crate) fn mimic(&self, disk: DeviceId) -> Option<Arc<Mimic>> {
        self.shared.locked(|state| state.scheduler.mimic(disk)).ok()?
    }

    pub(crate) fn restore_mimic(&self, disk: DeviceId, mimic: Arc<Mimic>) {
        self.shared.locked(|state| state.scheduler.restore_mimic(disk, mimic)).unwrap_or_default();
    }

    /// Is notified when damage is found, and when a disk's health changes.
    pub(crate) fn maintenance_signal(&self) -> &Notify {
        &self.shared.maintenance_signal
    }

    pub(crate) fn take_damage(&self) -> Option<Damage> {
        let take = |State { damage, scheduler, .. }: &mut State| {
            damage.take(|disk| scheduler.health(disk))
        };
        self.shared.locked(take).ok()?
    }

    /// How long ago a device last left a command unanswered that has timed out, if any still does.
    pub(crate) fn shortest_silence(&self) -> Option<Duration> {
        self.shared.with(|state, now| state.scheduler.shortest_silence(now)).ok()?
    }

    /// Stands in for a bug in the scheduler.
    #[cfg(test)]
    pub(crate) fn panic_under_lock(&self) {
        self.shared.tell(|_, _| panic!("a test has asked for this panic"));
    }

    pub(crate) fn out_of_service(&self, disk: DeviceId) -> Error {
        self.explain(&Fault::new(disk, FaultKind::OutOfService))
    }

    fn explain(&self, fault @ Fault { device, cause }: &Fault) -> Error {
        let (path, source) =
            (self.shared.path(*device), io::Error::new(cause.kind(), cause.clone()));
        match (fault.kind(), SourceError::of(cause)) {
            (Some(FaultKind::Dropped), _) => Error::Dropped { device: path },
            (Some(FaultKind::Expired), _) => Error::Expired,
            (_, Some(SourceError::Changed)) => Error::Changed,
            (_, Some(SourceError::Unreachable(why))) => Error::unavailable(&path, why),
            _ if cause.kind() == io::ErrorKind::InvalidData => {
                Error::Corrupt { device: path, source }
            }
            _ => Error::Storage { path, source },
        }
    }
}

/// The rate that `service` reserves.
pub(crate) fn bytes_per_second(service: Service) -> Option<u64> {
    Some(block::rate_of(service.pace()?)?.bytes_per_second())
}

fn device(member: &Member) -> Option<Device> {
    Some(Device { volume: member.volume.clone()?, model: member.config.model.clone() })
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.shared.stop();
        // If the thread panicked, it has said so already.
        drop(self.thread.take().map(JoinHandle::join));
    }
}

/// A budget goes by the whole drive, over which the drive spreads its wear.
fn fast_device(member: &Member) -> FastDevice {
    let drive = member.volume.as_ref().and_then(|volume| volume.drive_len());
    let daily = member.config.wear.daily(drive.unwrap_or(member.area.len).size());
    FastDevice {
        profile: member.profile.clone(),
        room: member.area,
        daily_writes: daily.map(Blocks::within),
    }
}
