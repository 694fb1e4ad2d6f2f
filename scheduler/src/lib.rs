//! The scheduling core: it decides what every device does next, and who is admitted.
//!
//! It does no IO and reads no clock, so the same code runs on real devices and in virtual time.
//! `docs/design/scheduling.md` gives the reasoning; the files here are, from the outside in:
//!
//! | File | Job |
//! |---|---|
//! | `contract` | the types that a driver sees |
//! | `clients`, `places`, `probation` | what clients ask for; who gets, keeps and inherits a reservation |
//! | `draft`, `rounds`, `routing`, `admission` | trying out a change of promises, and making it |
//! | `dispatch`, `visits`, `transfers`, `arrivals`, `syncing`, `checkpoints` | choosing a device's next step, carrying it out, and what follows |
//! | `ordering`, `tracks`, `requests` | taking work by its place on the disk, and up to the end of a track; priorities and deadlines |
//! | `preemption`, `approach` | interrupting a long IO; keeping its commands short |
//! | `posting`, `mirrors`, `gathering` | which disk of an array a stream is on; using the other copy; reading around one |
//! | `health`, `shedding` | noticing that a disk has failed; dropping streams for that |
//! | `blame`, `timeouts` | what counts against a device; failing the readers of one that never answers |
//! | `seating`, `drives` | disks that join and leave; those beneath libraries |
//! | `cache`, `sleep` | serving from the fast tier and from DRAM; disks that stop turning |
//! | `appetite`, `lending` | which streams want a turn; what each may borrow, and taking it back |
//! | `upkeep`, `report`, `flow`, `quoting`, `vacancy` | the timer; figures; prices for a plan; the room left |
//! | `stream`, `promise`, `stage`, `budget` | the state of a stream |
//! | `lane`, `load`, `agenda`, `pipeline`, `step`, `outlook`, `shelf`, `bad_sectors` | the state of a device |

#![allow(missing_docs)]

mod admission;
mod agenda;
mod appetite;
mod approach;
mod arrivals;
mod bad_sectors;
mod blame;
mod budget;
mod cache;
mod checkpoints;
mod clients;
mod contract;
mod dispatch;
mod draft;
mod drives;
mod flow;
mod gathering;
mod health;
mod lane;
pub mod layout;
mod lending;
mod length_only;
mod load;
mod mirrors;
mod ordering;
mod outlook;
mod pipeline;
mod places;
mod posting;
mod preemption;
mod probation;
mod promise;
mod quoting;
mod report;
mod requests;
mod rounds;
mod routing;
mod seating;
mod shedding;
mod shelf;
mod sleep;
mod stage;
mod states;
mod step;
mod stream;
mod syncing;
mod timeouts;
mod tracks;
mod transfers;
mod upkeep;
mod vacancy;
mod visits;

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use slotmap::SlotMap;
use tierstream_config::settings::{
    AdmissionMode, ArrayLayout, Buffering, Scheduling, Settings, Sleep,
};
use tierstream_policies::bank::Bank;
use tierstream_policies::borrowing::{self, DramSplit};
use tierstream_policies::route::Burst;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Profile};

use self::budget::{Budget, Window};
use self::cache::{Cache, Hot};
pub use self::cache::{CacheSnapshot, CellSnapshot, FetchError, MOST_CELLS, Residency};
use self::contract::Job;
pub use self::contract::{
    Action, Allocator, BlockTag, Command, DeviceId, Event, FastDevice, Fault, FaultKind, Guard,
    Hardware, Holes, HotSlice, ObjectId, Payload, Purpose, Service, StreamId, StreamSpec, Ticket,
    Viewer,
};
use self::flow::Flow;
use self::gathering::{Gather, GatherId};
pub use self::lane::Counters;
use self::lane::Lane;
pub use self::length_only::LengthOnly;
use self::places::Places;
use self::promise::Startup;
pub use self::quoting::Burden;
use self::report::Peaks;
pub use self::report::{DeviceReport, Report, StreamReport};
use self::shelf::Shelf;
pub use self::states::{Health, Resource, StreamState};
use self::stream::{Leg, Stream};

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
    memory: M,
    division: DramSplit,
    dram: Budget,
    /// The part of that which the driver has on lease.
    leased: Window,
    /// The part of that which devices have taken for good, by joining after the start.
    ceded: Blocks,
    in_transit: Blocks,
    /// What errands hold.
    scratch: Blocks,
    peaks: Peaks,
    flow: Flow,
    mode: AdmissionMode,
    buffering: Buffering,
    bank: Bank,
    startup: Startup,
    read_ahead: Blocks,
    pause_after: Duration,
    scheduling: Scheduling,

    /// How many disks the layout can lose.
    tolerance: usize,
    failure_reserve: bool,
    /// Whether streams go from disk to disk, so that all disks keep to one cycle.
    is_striped: bool,

    cache: Cache,
    hot: Hot<M::Payload>,
    sleep: Option<Sleep>,
    /// What the reads hold that only keep a disk awake or move its arm.
    nudges: Blocks,

    lanes: Vec<Lane<M::Payload>>,
    /// Which of the lanes are fast devices.
    fast: Range<usize>,
    gathers: SlotMap<GatherId, Gather<M::Payload>>,
    streams: SlotMap<StreamId, Stream<M::Payload>>,
    /// How many of the streams have a promise.
    promised: usize,
    surge: Burst,
    places: Places,
    /// Streams that could go on if there were memory for them, longest waiting first.
    starved: VecDeque<StreamId>,
    memory_was_freed: bool,
    /// Streams that are short of lead, but have no room or no data for a turn.
    hindered: BTreeSet<StreamId>,
    last_upkeep: Time,
    /// The reads that have a deadline and have not been begun.
    expiries: BTreeSet<(Time, StreamId)>,
    /// When disks that are putting off a seek have to set out.
    departures: BTreeSet<(Time, DeviceId)>,

    /// Devices for which there may be something to retire or to start.
    stirred: BTreeSet<DeviceId>,
    /// Disks that have work for which another device, or memory, is too busy.
    deferred: BTreeSet<DeviceId>,
    commands: VecDeque<Command<M::Payload>>,
    events: VecDeque<Event>,
    is_checked: bool,
}

impl<M: Allocator> Scheduler<M> {
    pub fn new(settings: &Settings, hardware: Hardware, memory: M) -> Self {
        let disks = hardware.disks.len();
        let spindles = disks + hardware.drives.len();
        let buffering =
            if hardware.fast.is_empty() { Buffering::Never } else { settings.fast.buffer };
        let surpluses = hardware.disks.iter().chain(&hardware.drives).flat_map(|disk| {
            hardware.fast.iter().map(move |fast| borrowing::surplus(disk, &fast.profile))
        });
        let buffered_disks = if buffering == Buffering::Never { 0 } else { spindles.max(1) };
        let depth = hardware.disks.iter().map(Profile::queue_depth).max().unwrap_or(1);
        let (layout, fast) = (settings.disks.layout, disks..disks + hardware.fast.len());
        let sleep = settings.disks.sleep;
        let nudges = sleep.is_some() || settings.scheduling.split_seeks;
        let dram = hardware.dram - if nudges { sleep::most_nudges(disks) } else { Blocks::ZERO };
        let dram = dram.saturating_sub(hardware.drives.iter().map(drives::left_to_driver).sum());
        let division = DramSplit::new(dram, buffered_disks, surpluses.max().unwrap_or_default())
            .for_array(layout, disks, depth);

        let disk_lane = |profile| Lane::for_disk(profile, division.chunk, buffering, settings);
        let disk_lanes = hardware.disks.into_iter().map(disk_lane);
        let drive_lanes = hardware.drives.into_iter().map(|it| disk_lane(it).beneath_library());
        let rooms: Vec<_> = hardware.fast.iter().map(|fast| fast.room.len).collect();
        let fast_lanes =
            hardware.fast.into_iter().map(|FastDevice { profile, room, daily_writes }| {
                let mut lane = Lane::new(Leg::Fast, profile, division.chunk, settings);
                lane.shelf = Shelf::new(room, &settings.fast, MOST_CELLS / rooms.len());
                lane.shelf.wear.daily = daily_writes;
                lane.cycle.backlog = lane.costs.intake(division.transit, division.chunk);
                lane
            });
        Self {
            memory,
            division,
            dram: Budget::new(division.windows),
            leased: Window::default(),
            ceded: Blocks::ZERO,
            in_transit: Blocks::ZERO,
            scratch: Blocks::ZERO,
            peaks: Peaks::default(),
            flow: Flow::default(),
            mode: settings.admission.mode,
            buffering,
            bank: Bank::new(settings.fast.policy, settings.fast.balance, spindles.max(1)),
            startup: Startup { within: settings.admission.start_within, extra: division.chunk },
            read_ahead: Blocks::within(settings.dram.read_ahead),
            pause_after: settings.admission.pause_after,
            scheduling: settings.scheduling,
            tolerance: layout.tolerance(),
            failure_reserve: settings.admission.failure_reserve,
            is_striped: layout != ArrayLayout::Spread,
            cache: Cache::new(settings, &rooms),
            hot: Hot::new(settings.dram.cache, division.windows),
            sleep,
            nudges: Blocks::ZERO,
            fast,
            gathers: SlotMap::with_key(),
            lanes: disk_lanes.chain(fast_lanes).chain(drive_lanes).collect(),
            streams: SlotMap::with_key(),
            promised: 0,
            surge: Burst::default(),
            places: Places::default(),
            starved: VecDeque::new(),
            memory_was_freed: false,
            hindered: BTreeSet::new(),
            last_upkeep: Time::default(),
            expiries: BTreeSet::new(),
            departures: BTreeSet::new(),
            stirred: BTreeSet::new(),
            deferred: BTreeSet::new(),
            commands: VecDeque::new(),
            events: VecDeque::new(),
            is_checked: false,
        }
    }

    /// Has it check its own work, slowly, and panic at a mistake.
    pub fn enable_checks(&mut self) {
        self.is_checked = true;
    }

    /// Takes back a command's payload, which is empty for a sync, with its outcome. Returns the failure if
    /// that is the device's own, even if the command was no longer waited for.
    pub fn handle_completion(
        &mut self,
        Ticket { device, job }: Ticket,
        payload: M::Payload,
        result: io::Result<()>,
        now: Time,
    ) -> Option<Fault> {
        let result = result.map_err(|cause| Fault { device, cause: Arc::new(cause) });
        let lane = &mut self.lanes[device.0];
        self.stirred.insert(device);
        if lane.leg == Leg::Fast || self.tolerance > 0 {
            self.stirred.append(&mut self.deferred);
        }
        let is_disk = lane.leg == Leg::Disk;
        let step = match job {
            Job::Step(number) => {
                let moved = if result.is_ok() { payload.len() } else { Blocks::ZERO };
                let (step, issued) = lane.pipeline.complete(number, payload, result.clone(), now);
                match step.direction {
                    Direction::Read => lane.counters.read += moved,
                    Direction::Write => {
                        lane.counters.written += moved;
                        if !is_disk {
                            lane.shelf.wear.spend(moved, now);
                        }
                    }
                }
                self.track_bad_sectors(device, (step, issued), &result, now);
                Some(step)
            }
            Job::Sync => {
                self.end_sync(device, result.clone(), now);
                None
            }
            Job::Nudge => {
                lane.counters.read += payload.len();
                self.nudges -= payload.len();
                drop(payload);
                None
            }
        };
        let counts = !result.as_ref().is_err_and(|fault| self.is_excused(fault, step.as_ref()));
        if counts {
            let lane = &mut self.lanes[device.0];
            lane.counters.errors += u64::from(result.is_err());
            lane.vitals.note(&result);
        }
        self.note_answer(device, now);
        if is_disk {
            self.reassess(device, now);
        }
        result.err().filter(|_| counts)
    }

    /// The stream that a command is for, if [`poll_command`](Self::poll_command) has just given it.
    pub fn stream_of(&self, Ticket { device, job }: Ticket) -> Option<StreamId> {
        match job {
            Job::Step(number) => self.lanes[device.0].pipeline.stream_of(number),
            Job::Sync | Job::Nudge => None,
        }
    }

    /// The pool's own disks.
    fn disks(&self) -> impl Iterator<Item = DeviceId> + '_ {
        self.spindles().filter(|&disk| !self.is_drive(disk))
    }

    /// Those and the libraries' drives.
    fn spindles(&self) -> impl Iterator<Item = DeviceId> + '_ {
        let all = (0..self.fast.start).chain(self.fast.end..self.lanes.len());
        all.filter(|&disk| !self.lanes[disk].vitals.has_left).map(DeviceId)
    }

    /// The leg of a stream that `device` serves.
    fn leg_on(&self, device: DeviceId, id: StreamId) -> Leg {
        if self.streams[id].post.disk == device { Leg::Disk } else { self.lanes[device.0].leg }
    }

    /// Why a disk can make no more writes durable, if it cannot.
    pub fn failed_sync(&self, disk: DeviceId) -> Option<Fault> {
        self.lanes[disk.0].syncs.failed.clone()
    }

    /// Whether [`poll_command`](Self::poll_command) may have something. A driver that sleeps on another
    /// thread need not be woken otherwise.
    pub fn has_work(&self) -> bool {
        !self.stirred.is_empty()
            || !self.commands.is_empty()
            || self.are_promotions_stirred()
            || !self.hot.thirsty.is_empty()
            || (self.memory_was_freed && !self.starved.is_empty())
    }

    pub fn poll_command(&mut self, now: Time) -> Option<Command<M::Payload>> {
        while self.commands.is_empty() {
            self.feed_starved(now);
            self.top_up_thirsty(now);
            self.advance_promotions(now);
            let device = self.stirred.pop_first()?;
            self.retire_steps(device, now);
            self.refuse_syncs(device, now);
            self.fill_pipeline(device, now);
            self.issue_steps(device, now);
        }
        self.commands.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
