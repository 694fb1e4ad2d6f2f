//! The live driver: the scheduler on real devices and the real clock.
//!
//! Streams call the scheduler directly, under one lock, so taking data that is already in DRAM costs
//! no message and no other thread. One thread does all the IO.

mod cache;
mod channel;
mod checkpoints;
mod complaints;
mod damage;
mod excuse;
mod fetching;
mod flusher;
mod framing;
mod io_thread;
mod lease;
mod memory;
mod state;

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use tierstream_config::Rate;
use tierstream_config::settings::{Backend, Settings};
use tierstream_policies::ordering::Mimic;
use tierstream_policies::time::Pace;
use tierstream_scheduler::{
    DeviceId, FastDevice, Fault, FaultKind, Hardware, Report, Scheduler, StreamReport,
};
use tierstream_tiers::{Blocks, BufferPool, Device, Queue};
use tokio::sync::Notify;

pub(crate) use self::channel::Channel;
pub(crate) use self::damage::Damage;
use self::excuse::Excuse;
use self::flusher::Flusher;
use self::framing::Framer;
pub(crate) use self::lease::Lease;
use self::memory::{BlockPool, Lender};
pub(crate) use self::state::Totals;
use self::state::{Client, Shared, State};
use crate::activity::Refusal;
use crate::error::{Error, Resource, Result};
use crate::status::{Health, Tier};
use crate::store::{Member, Name};

/// Runs until it is dropped, which waits for the commands in flight.
pub(crate) struct Driver {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,

    pub(crate) backend: Backend,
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
        let framer = Framer::new(pool.clone());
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
            swaps: Vec::new(),
            alarm: None,
            stopped: false,
        };
        let shared = Arc::new(Shared {
            state: Mutex::new(state),
            epoch: Instant::now(),
            bell: Notify::new(),
            paths: RwLock::new(members.iter().map(|member| member.config.path.clone()).collect()),
            io_thread: queue.waker(),
        });

        let backend = queue.backend();
        let thread = std::thread::Builder::new().name("tierstream-io".to_owned()).spawn({
            let (shared, flusher) = (shared.clone(), Flusher::new(members));
            move || io_thread::run(&shared, queue, flusher, framer)
        })?;
        Ok(Arc::new(Self { shared, thread: Some(thread), backend }))
    }

    /// Puts one more disk to work. Its id follows those of all other devices.
    pub(crate) fn add_disk(&self, disk: &Member, settings: &Settings) -> DeviceId {
        self.shared.with(|state, now| {
            self.shared.paths.write().push(disk.config.path.clone());
            let id = state.scheduler.add_disk(disk.profile.clone(), settings, now);
            state.swaps.push((id, device(disk)));
            id
        })
    }

    /// The same for a drive beneath a library.
    pub(crate) fn add_drive(&self, drive: &Member, settings: &Settings) -> Result<DeviceId> {
        self.shared.with(|state, now| {
            let id = state.scheduler.add_drive(drive.profile.clone(), settings, now);
            let id = id.ok_or(Error::Refused { resource: Resource::Dram })?;
            self.shared.paths.write().push(drive.config.path.clone());
            state.swaps.push((id, device(drive)));
            Ok(id)
        })
    }

    /// Lets go of a disk on which no stream has a block.
    pub(crate) fn remove_disk(&self, disk: DeviceId) {
        self.shared.with(|state, now| {
            state.scheduler.remove_disk(disk, now);
            state.swaps.push((disk, None));
        });
        self.shared.io_thread.wake();
    }

    /// Closes a device that has gone. It is absent until it is [reattached](Self::reattach).
    pub(crate) fn detach(&self, id: DeviceId) {
        self.shared.with(|state, now| {
            state.scheduler.detach(id, now);
            state.swaps.push((id, None));
        });
        self.shared.io_thread.wake();
    }

    /// Puts an absent device to work again, on the volume that `member` has.
    pub(crate) fn reattach(&self, id: DeviceId, member: &Member) {
        let fast = (member.tier == Tier::Fast).then(|| fast_device(member));
        self.shared.with(|state, now| {
            state.scheduler.reattach(id, fast.and_then(|fast| fast.daily_writes), now);
            state.swaps.push((id, device(member)));
        });
        self.shared.io_thread.wake();
    }

    /// The scheduler's figures, with what is out on loan counted as DRAM in use.
    pub(crate) fn report(&self) -> (Report, Totals) {
        self.shared.with(|state, now| {
            let mut report = state.scheduler.report(now);
            report.dram_held += state.lender.out();
            (report, state.totals.clone())
        })
    }

    pub(crate) fn has_streams(&self) -> bool {
        !self.shared.state.lock().clients.is_empty()
    }

    /// Each open stream, with its object's name.
    pub(crate) fn streams(&self) -> Vec<(Name, StreamReport)> {
        let state = self.shared.state.lock();
        let named = |(id, client): (_, &Client)| {
            state.scheduler.report_on(id).map(|report| (client.name.clone(), report))
        };
        state.clients.iter().filter_map(named).collect()
    }

    /// How many more readers at `pace` would be admitted, and what the next would lack.
    pub(crate) fn vacancy(&self, pace: Pace, stripe_unit: Blocks) -> (u64, Resource) {
        self.shared.with(|state, now| state.scheduler.headroom(pace, stripe_unit, now))
    }

    pub(crate) fn count_refusal(&self, refusal: Refusal) {
        self.shared.state.lock().totals.count(refusal);
    }

    /// Whether a reader that has found no room for `waited` should try again in a moment.
    pub(crate) fn expects_room(&self, waited: Duration) -> bool {
        self.shared.with(|state, now| state.scheduler.expects_room(waited, now))
    }

    /// Whether the IO thread is still at work.
    pub(crate) fn is_running(&self) -> bool {
        !self.shared.state.lock().stopped
    }

    /// Fails for a disk on which a sync has failed.
    pub(crate) fn check_writable(&self, disk: DeviceId) -> Result<()> {
        let fault = self.shared.state.lock().scheduler.failed_sync(disk);
        fault.map_or(Ok(()), |fault| Err(self.explain(&fault)))
    }

    pub(crate) fn health(&self, disk: DeviceId) -> Health {
        self.shared.state.lock().scheduler.health(disk)
    }

    pub(crate) fn speed(&self, device: DeviceId) -> Rate {
        self.shared.state.lock().scheduler.speed(device)
    }

    pub(crate) fn mimic(&self, disk: DeviceId) -> Option<Arc<Mimic>> {
        self.shared.state.lock().scheduler.mimic(disk)
    }

    pub(crate) fn restore_mimic(&self, disk: DeviceId, mimic: Arc<Mimic>) {
        self.shared.state.lock().scheduler.restore_mimic(disk, mimic);
    }

    /// What each reader that has a reservation is reading, and at what pace.
    pub(crate) fn viewers(&self) -> Vec<(Name, Pace)> {
        let state = self.shared.state.lock();
        let viewing = |(id, client): (_, &Client)| {
            Some((client.name.clone(), state.scheduler.reserved_pace(id)?))
        };
        state.clients.iter().filter_map(viewing).collect()
    }

    /// Rings when damage is found, and when a disk's health changes.
    pub(crate) fn bell(&self) -> &Notify {
        &self.shared.bell
    }

    pub(crate) fn take_damage(&self) -> Option<Damage> {
        let State { damage, scheduler, .. } = &mut *self.shared.state.lock();
        damage.take(|disk| scheduler.health(disk))
    }

    /// Of the devices that owe an answer which is no longer waited for, for how long the latest has.
    pub(crate) fn shortest_silence(&self) -> Option<Duration> {
        self.shared.with(|state, now| state.scheduler.shortest_silence(now))
    }

    pub(crate) fn out_of_service(&self, disk: DeviceId) -> Error {
        self.explain(&Fault::new(disk, FaultKind::OutOfService))
    }

    fn explain(&self, fault @ Fault { device, cause }: &Fault) -> Error {
        let (path, source) =
            (self.shared.path(*device), io::Error::new(cause.kind(), cause.clone()));
        match (fault.kind(), Excuse::of(cause)) {
            (Some(FaultKind::Dropped), _) => Error::Dropped { device: path },
            (Some(FaultKind::Expired), _) => Error::Expired,
            (_, Some(Excuse::Changed)) => Error::Changed,
            (_, Some(Excuse::Unreachable(why))) => Error::unavailable(&path, why),
            _ if cause.kind() == io::ErrorKind::InvalidData => {
                Error::Corrupt { device: path, source }
            }
            _ => Error::Storage { path, source },
        }
    }
}

fn device(member: &Member) -> Option<Device> {
    Some(Device { volume: member.volume.clone()?, model: member.config.model.clone() })
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.shared.state.lock().stopped = true;
        self.shared.io_thread.wake();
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
