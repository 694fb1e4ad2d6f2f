//! The scheduling core: it decides what every device does next, and who is admitted.
//!
//! It does no IO and reads no clock, so the same code runs on real devices and in virtual time.
//! `docs/scheduling.md` gives the reasoning; the files here are, from the outside in:
//!
//! | File | Job |
//! |---|---|
//! | `contract` | the types that a driver sees |
//! | `clients`, `places` | what clients ask for; who gets, keeps and inherits a reservation |
//! | `draft`, `routing`, `admission` | trying out a change of promises, and making it |
//! | `dispatch`, `transfers` | choosing a device's next step, and carrying it out |
//! | `appetite`, `lending` | which streams want a turn; what each may borrow, and taking it back |
//! | `upkeep`, `report` | the timer; figures |
//! | `stream`, `promise`, `stage`, `budget` | the state of a stream |
//! | `lane`, `agenda`, `pipeline` | the state of a device |

mod admission;
mod agenda;
mod appetite;
mod budget;
mod clients;
mod contract;
mod dispatch;
mod draft;
mod lane;
mod lending;
mod pipeline;
mod places;
mod promise;
mod report;
mod routing;
mod stage;
mod stream;
#[cfg(test)]
mod tests;
mod transfers;
mod upkeep;

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use slotmap::SlotMap;
use tierstream_config::settings::{AdmissionMode, Buffering, Settings};
use tierstream_policies::bank::Bank;
use tierstream_policies::borrowing::{self, Division};
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction};

use self::budget::Budget;
pub(crate) use self::contract::{
    Action, Command, DeviceId, Event, Fault, Hardware, Memory, ObjectId, Opening, Payload, Service,
    StreamId, Ticket, Viewer,
};
use self::lane::Lane;
use self::places::Places;
use self::promise::Startup;
use self::report::Peaks;
pub(crate) use self::report::{DeviceReport, Report};
use self::stage::Shelf;
use self::stream::{Leg, Stream};

/// With every stream buffered, long disk cycles cost no DRAM, and short ones would only add seeks.
const SHORTEST_BUFFERED_CYCLE: Duration = Duration::from_secs(1);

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
pub(crate) struct Scheduler<M: Memory> {
    memory: M,
    division: Division,
    dram: Budget,
    in_transit: Blocks,
    peaks: Peaks,
    mode: AdmissionMode,
    buffering: Buffering,
    bank: Bank,
    startup: Startup,
    read_ahead: Blocks,
    pause_after: Duration,

    disks: usize,
    lanes: Vec<Lane<M::Payload>>,
    streams: SlotMap<StreamId, Stream<M::Payload>>,
    /// How many of the streams have a promise.
    promised: usize,
    places: Places,
    /// Streams that could go on if there were memory for them, longest waiting first.
    starved: VecDeque<StreamId>,
    memory_was_freed: bool,
    last_upkeep: Time,

    /// Devices for which there may be something to retire or to start.
    stirred: BTreeSet<DeviceId>,
    /// Disks that have a turn to spare for a stream whose fast device is too busy for it.
    deferred: BTreeSet<DeviceId>,
    commands: VecDeque<Command<M::Payload>>,
    events: VecDeque<Event>,
}

impl<M: Memory> Scheduler<M> {
    pub(crate) fn new(settings: &Settings, hardware: Hardware, memory: M) -> Self {
        let disks = hardware.disks.len();
        let buffering =
            if hardware.fast.is_empty() { Buffering::Never } else { settings.fast.buffer };
        let surpluses = hardware.disks.iter().flat_map(|disk| {
            hardware.fast.iter().map(move |(fast, _)| borrowing::surplus(disk, fast))
        });
        let buffered_disks = if buffering == Buffering::Never { 0 } else { disks };
        let division =
            Division::new(hardware.dram, buffered_disks, surpluses.max().unwrap_or_default());

        let disk_lanes = hardware.disks.into_iter().map(|profile| {
            let mut lane = Lane::new(Leg::Disk, profile, division.chunk, settings);
            lane.transit = division.transit;
            if buffering == Buffering::Always {
                let limits = &mut lane.limits;
                limits.shortest = SHORTEST_BUFFERED_CYCLE.clamp(limits.shortest, limits.longest);
                lane.cycle.length = limits.shortest;
            }
            lane
        });
        let fast_lanes = hardware.fast.into_iter().map(|(profile, room)| {
            let mut lane = Lane::new(Leg::Fast, profile, division.chunk, settings);
            lane.shelf = Shelf::new(room);
            lane.cycle.backlog = lane.tariff.intake(division.transit, division.chunk);
            lane
        });
        Self {
            memory,
            division,
            dram: Budget::new(division.windows),
            in_transit: Blocks::ZERO,
            peaks: Peaks::default(),
            mode: settings.admission.mode,
            buffering,
            bank: Bank::new(settings.fast.policy, settings.fast.balance, disks),
            startup: Startup { within: settings.admission.start_within, extra: division.chunk },
            read_ahead: Blocks::within(settings.dram.read_ahead),
            pause_after: settings.admission.pause_after,
            disks,
            lanes: disk_lanes.chain(fast_lanes).collect(),
            streams: SlotMap::with_key(),
            promised: 0,
            places: Places::default(),
            starved: VecDeque::new(),
            memory_was_freed: false,
            last_upkeep: Time::default(),
            stirred: BTreeSet::new(),
            deferred: BTreeSet::new(),
            commands: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Takes back a command's payload, which is empty for a sync, with its outcome.
    pub(crate) fn handle_completion(
        &mut self,
        Ticket { device, step }: Ticket,
        payload: M::Payload,
        result: io::Result<()>,
        now: Time,
    ) {
        let result = result.map_err(|cause| Fault { device, cause: Arc::new(cause) });
        let lane = &mut self.lanes[device.0];
        lane.tally.errors += u64::from(result.is_err());
        self.stirred.insert(device);
        if lane.leg == Leg::Fast {
            self.stirred.append(&mut self.deferred);
        }
        let Some(number) = step else { return self.end_sync(device, result, now) };

        let moved = if result.is_ok() { payload.len() } else { Blocks::ZERO };
        match lane.pipeline.complete(number, payload, result, now).direction {
            Direction::Read => lane.tally.read += moved,
            Direction::Write => lane.tally.written += moved,
        }
    }

    /// Why a disk can make no more writes durable, if it cannot.
    pub(crate) fn failed_sync(&self, disk: DeviceId) -> Option<Fault> {
        self.lanes[disk.0].syncs.failed.clone()
    }

    /// Whether [`poll_command`](Self::poll_command) may have something. A driver that sleeps on another
    /// thread need not be woken otherwise.
    pub(crate) fn has_work(&self) -> bool {
        !self.stirred.is_empty() || (self.memory_was_freed && !self.starved.is_empty())
    }

    pub(crate) fn poll_command(&mut self, now: Time) -> Option<Command<M::Payload>> {
        while self.commands.is_empty() {
            self.feed_starved(now);
            let device = self.stirred.pop_first()?;
            self.retire_steps(device, now);
            self.fill_pipeline(device, now);
            self.issue_steps(device);
        }
        self.commands.pop_front()
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
