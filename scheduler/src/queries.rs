//! What a driver may ask the scheduler without changing anything.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tierstream_config::Rate;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::ordering::Mimic;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

use crate::admission::Capacity;
use crate::contract::Job;
use crate::devices::Kind;
use crate::space::FastSpace;
use crate::{
    Allocator, CacheSnapshot, DeviceId, DeviceReport, Fault, FetchError, Guard, Health, Load,
    ObjectId, Quote, Report, Residency, Resource, Scheduler, StreamId, StreamReport, StreamSpec,
    Ticket,
};

impl<M: Allocator> Scheduler<M> {
    /// All figures at this moment.
    pub fn report(&self, now: Time) -> Report {
        let devices = self
            .devices
            .iter()
            .map(|it| DeviceReport::new(it, self.memory.fast().get(it.id()), now));
        let mut report =
            Report::new(&self.memory, &self.cache, self.devices.flow(), devices.collect());
        for (id, stream) in self.streams.iter() {
            report.count(stream, self.sessions.is_probing(id));
        }
        report
    }

    /// For a stream that [`report`](Self::report) counts.
    pub fn report_on(&self, id: StreamId) -> Option<StreamReport> {
        let stream = self.streams.get(id)?;
        StreamReport::new(stream, self.sessions.class(id, stream), self.sessions.is_probing(id))
    }

    /// The pace that is reserved on the disks for an open reader.
    pub fn reserved_pace(&self, id: StreamId) -> Option<Pace> {
        let stream =
            self.streams.get(id).filter(|it| it.is_reader() && it.is_open() && !it.is_cached())?;
        Some(stream.reservation()?.pace)
    }

    /// Whether a reader that has been finding no room for `waited` may do so only because of probes, and so
    /// should try again.
    pub fn expects_room(&self, waited: Duration, now: Time) -> bool {
        self.sessions.expects_room(waited, &self.streams, now)
    }

    /// The DRAM that could still be reserved.
    pub fn unreserved(&self) -> Blocks {
        self.memory.unreserved()
    }

    /// How many more readers at `pace` would fit, and what the next would lack, if their titles are not
    /// cached and lie evenly on the disks.
    pub fn headroom(&self, pace: Pace, stripe_unit: Blocks, now: Time) -> (u64, Resource) {
        self.planner(now).headroom(pace, stripe_unit)
    }

    /// What a stream would ask on the direct route, or through `fast`.
    pub fn quote(&self, spec: &StreamSpec, pace: Pace, fast: Option<DeviceId>) -> Quote {
        self.planner(Time::default()).quote(spec, pace, fast)
    }

    /// What a stream whose title is cached evenly on `count` devices from `first` on would ask of each.
    pub fn quote_cached(
        &self,
        spec: &StreamSpec,
        pace: Pace,
        first: DeviceId,
        count: usize,
    ) -> Load {
        self.planner(Time::default()).quote_cached(spec, pace, first, count)
    }

    /// The cycle of each device of a new scheduler under its load, or the first device that could not carry that.
    pub fn cycles_for(&self, loads: &[Load]) -> Result<Vec<Cycle>, DeviceId> {
        let loads = (0..).map(DeviceId).zip(loads.iter().copied());
        Ok(Capacity::present(&self.devices, Time::default()).with(loads)?.into_cycles())
    }

    /// Whether a cached title is better played from `disk` than from `fast`, in these `cycles`.
    pub fn prefers_disk(&self, disk: DeviceId, fast: DeviceId, cycles: &[Cycle]) -> bool {
        self.planner(Time::default()).prefers_disk(disk, fast, cycles)
    }

    /// The stream that a command is for, if [`poll_command`](Self::poll_command) has just given it.
    pub fn stream_of(&self, Ticket { device, job }: Ticket) -> Option<StreamId> {
        match job {
            Job::Step(number) => self.devices[device].pipeline().stream_of(number),
            Job::Sync | Job::KeepAlive => None,
        }
    }

    /// For a command that a drive has just been given, the guard of a stream that it is for.
    pub fn guard_on_drive(&self, ticket: Ticket) -> Option<&Guard> {
        let drive = Some(&self.devices[ticket.device]).filter(|it| it.kind() == Kind::Drive)?;
        let id = match ticket.job {
            Job::Step(_) => self.stream_of(ticket)?,
            Job::Sync | Job::KeepAlive => *drive.members().first()?,
        };
        self.streams.get(id)?.spec().guard.as_ref()
    }

    /// Whether a device is a library's drive or the remote store, and not the pool's.
    pub fn is_drive(&self, device: DeviceId) -> bool {
        self.devices[device].kind() == Kind::Drive
    }

    /// How a device is doing.
    pub fn health(&self, device: DeviceId) -> Health {
        self.devices[device].health()
    }

    /// What a device moves in a long read from its middle.
    pub fn speed(&self, device: DeviceId) -> Rate {
        self.devices[device].costs().speed()
    }

    /// Why a disk can make no more writes durable, if it cannot.
    pub fn failed_sync(&self, disk: DeviceId) -> Option<Fault> {
        self.devices[disk].syncs().failure().cloned()
    }

    /// Of the devices that are read around or have timed out for want of an answer, for how long the
    /// latest has been silent.
    pub fn shortest_silence(&self, now: Time) -> Option<Duration> {
        let present = self.devices.iter().filter(|device| device.monitor().is_present());
        present
            .filter_map(|device| device.unanswered_since(now))
            .max()
            .map(|since| now.since(since))
    }

    /// The table of a disk that goes by `smtf`. It learns nothing while it is held.
    pub fn mimic(&self, disk: DeviceId) -> Option<Arc<Mimic>> {
        self.devices[disk].sequencer()?.mimic()
    }

    /// How much of an object is above the disks.
    pub fn residency(&self, object: ObjectId) -> Residency {
        self.cache.residency(object, &self.memory)
    }

    /// How a [fetch](Self::fetch) has ended, once it has.
    pub fn poll_fetch(&self, id: StreamId) -> Poll<Result<(), FetchError>> {
        self.cache.poll_fetch(id)
    }

    /// The lengths of the pinned titles together.
    pub fn pinned(&self) -> Blocks {
        self.cache.pinned()
    }

    /// The most that may be pinned.
    pub fn pin_limit(&self) -> Blocks {
        self.cache.pin_limit(self.memory.fast())
    }

    /// What the cache can keep of popular titles, as things stand.
    pub fn cache_room(&self) -> Blocks {
        self.cache.room_for_titles(self.memory.fast(), FastSpace::room_for_cells)
    }

    /// Differs from what it was if anything has happened that a snapshot should record.
    pub fn cache_version(&self) -> [Blocks; 2] {
        [
            self.devices.fast().iter().map(|fast| fast.counters().written).sum(),
            self.memory.fast().iter().map(|space| space.cells().cached()).sum(),
        ]
    }

    /// What a later start needs to find the cells of `fast` again.
    ///
    /// # Panics
    /// If it is no fast device.
    pub fn cache_snapshot(&self, fast: DeviceId, now: Time) -> CacheSnapshot {
        self.cache.snapshot(&self.memory.fast()[fast], now)
    }
}
