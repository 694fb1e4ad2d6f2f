//! The scheduling core: it decides what every device does next, and who is admitted.
//!
//! It does no IO and reads no clock, so the same code runs on real devices and in virtual time. `contract` has
//! the types that a driver sees, and `docs/design/scheduling.md` the reasoning.
//!
//! [`Scheduler`] only routes events, in `events`, between parts that own their state. Each part uses only those
//! above it:
//!
//! | Part | Owns | Answers |
//! |---|---|---|
//! | `streams` | each stream's position, window and lead | who wants a turn, and by when? |
//! | `sessions` | the state of each viewer's reservation | whose is it now? |
//! | `devices` | each device's queue, cycle, drift and health | what is in flight, and is the device keeping up? |
//! | `memory` | DRAM and fast-tier space: reserved, lent, free | may this be had, and from whom is it taken back? |
//! | `array` | reconstructions | which disk serves this block? |
//! | `cache` | popularity, promotions and pins | is it cached, and should it be? |
//! | `admission` | the making and changing of reservations | does this set fit? |
//! | `dispatch` | nothing | what does this device do next? |
//!
//! They share the plain types of `layout`, `reservation`, `load`, `step` and `space`, and the numbers of `tuning`.

mod admission;
mod array;
mod cache;
mod checker;
mod contract;
mod devices;
mod dispatch;
mod events;
pub mod layout;
mod length_only;
mod load;
mod memory;
mod queries;
mod report;
mod reservation;
mod sessions;
mod space;
mod states;
mod step;
mod streams;
#[cfg(test)]
mod testing;
mod tuning;

use std::collections::VecDeque;

use tierstream_config::settings::{Scheduling, Settings};
use tierstream_policies::time::Time;

pub use self::admission::Quote;
use self::admission::{Admission, Planner};
use self::array::Array;
use self::cache::Cache;
pub use self::cache::{
    CacheCounters, CacheSnapshot, CellSnapshot, FetchError, MOST_CELLS, Residency,
};
use self::checker::Checker;
pub use self::contract::{
    Action, Allocator, BlockTag, Command, DeviceId, Event, FastDevice, Fault, FaultKind, Guard,
    Hardware, Holes, HotSlice, ObjectId, Payload, Purpose, Service, StreamId, StreamSpec, Ticket,
    Viewer,
};
use self::devices::Devices;
pub use self::devices::{Counters, Flow};
use self::dispatch::Dispatch;
pub use self::length_only::LengthOnly;
pub use self::load::Load;
use self::memory::Memory;
pub use self::memory::Peaks;
pub use self::report::{DeviceReport, Report, StreamReport};
use self::sessions::Sessions;
pub use self::states::{Health, Resource, StreamState};
use self::streams::{Startup, Streams};

/// The scheduler of one pool.
///
/// A driver passes on its clients' calls ([`open`](Self::open), [`take`](Self::take) and so on), the
/// outcome of every command ([`handle_completion`](Self::handle_completion)) and the arrival of the
/// time that [`poll_timeout`](Self::poll_timeout) named ([`handle_timeout`](Self::handle_timeout)).
/// After any of these it calls [`poll_command`](Self::poll_command) until that has nothing more, and
/// then likewise [`poll_event`](Self::poll_event). The time that it passes never goes back.
///
/// In return, the payloads alive at any moment fit in [`Hardware::dram`], and as long as the devices
/// keep to their profiles no admitted stream has an [`Event::Underrun`].
pub struct Scheduler<M: Allocator> {
    streams: Streams<M::Payload>,
    sessions: Sessions,
    devices: Devices<M::Payload>,
    memory: Memory<M>,
    array: Array<M::Payload>,
    cache: Cache,
    admission: Admission,
    policy: Scheduling,
    last_tick: Time,
    events: VecDeque<Event>,
    checker: Option<Checker>,
}

impl<M: Allocator> Scheduler<M> {
    /// A scheduler with no streams, which takes its payloads from `allocator`.
    pub fn new(settings: &Settings, hardware: Hardware, allocator: M) -> Self {
        let admission = Admission::new(settings, &hardware);
        let memory = Memory::new(settings, &hardware, admission.buffering(), allocator);
        Self {
            streams: Streams::new(Startup {
                within: settings.admission.start_within,
                extra: memory.chunk(),
                jitter: settings.admission.jitter,
            }),
            sessions: Sessions::new(settings.admission.pause_after),
            devices: Devices::new(settings, hardware, admission.buffering(), memory.split()),
            array: Array::new(settings),
            cache: Cache::new(settings, memory.fast()),
            memory,
            admission,
            policy: settings.scheduling,
            last_tick: Time::default(),
            events: VecDeque::new(),
            checker: None,
        }
    }

    /// Has it check its invariants after every event, which takes a look at every stream, and panic if one is
    /// broken.
    pub fn enable_checks(&mut self) {
        self.checker = Some(Checker::default());
        self.admission.enable_checks();
    }

    /// Whether [`poll_command`](Self::poll_command) may have something. A driver that sleeps on another
    /// thread need not be woken otherwise.
    pub fn has_work(&self) -> bool {
        self.devices.has_work() || self.cache.are_promotions_woken() || self.memory.has_waiting()
    }

    /// The next command for a device.
    pub fn poll_command(&mut self, now: Time) -> Option<Command<M::Payload>> {
        loop {
            if let Some(command) = self.devices.next_command() {
                return Some(command);
            }
            self.then_refresh(now, |this| this.memory.touch_waiting(&mut this.streams));
            self.advance_promotions(now);
            let device = self.devices.next_woken()?;
            self.retire_steps(device, now);
            self.fill_pipeline(device, now);
            self.devices.issue(device, &self.streams, self.array.is_redundant(), now);
        }
    }

    /// The next thing that the driver must know.
    pub fn poll_event(&mut self) -> Option<Event> {
        if let Some(mut checker) = self.checker.take_if(|_| self.events.is_empty()) {
            checker.check(self);
            self.checker = Some(checker);
        }
        self.events.pop_front()
    }

    fn planner(&self, now: Time) -> Planner<'_, M> {
        debug_assert!(self.streams.is_refreshed(), "admission would see stale queues");
        let Self { admission, streams, devices, memory, cache, array, .. } = self;
        Planner { admission, streams, devices, memory, cache, array, offers_rows: true, now }
    }

    fn dispatch(&self, device: DeviceId, now: Time) -> Dispatch<'_, M> {
        debug_assert!(self.streams.is_refreshed(), "dispatch would see stale queues");
        let Self { devices, streams, memory, sessions, cache, array, policy, .. } = self;
        let device = &devices[device];
        Dispatch { device, devices, streams, memory, sessions, cache, array, policy, now }
    }
}
