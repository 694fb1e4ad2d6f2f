//! DRAM and the fast tier's space: reserved, lent and free. It answers whether a stream may have more, and
//! from whom that is taken back.
//!
//! | File | Job |
//! |---|---|
//! | `lending` | what a stream may hold, and taking back what it has borrowed |
//! | `transit` | the DRAM that chunks cross between a disk and a stage |
//! | `hot_blocks`, `hot_reads` | the hottest blocks, in DRAM that nobody is using; serving readers from them |

mod hot_blocks;
mod hot_reads;
mod lending;
mod transit;

use std::collections::VecDeque;
use std::mem;

use tierstream_config::settings::{Buffering, Settings};
use tierstream_policies::borrowing::{self, DramSplit};
use tierstream_tiers::{Blocks, Profile};

use self::hot_blocks::HotBlocks;
use self::transit::Transit;
use crate::reservation::Reservation;
use crate::space::{Budget, FastTier, Stage, Window};
use crate::step::Leg;
use crate::streams::{Stream, Streams};
use crate::tuning::MEMORY;
use crate::{Allocator, DeviceId, Hardware, ObjectId, Payload, StreamId};

/// The most DRAM that there has been at one time, in each of three uses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peaks {
    /// In reservations.
    pub reserved: Blocks,
    /// In streams' windows.
    pub held: Blocks,
    /// Between disks and stages.
    pub transit: Blocks,
}

/// The streams among which unreserved room is shared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Borrowers {
    all: usize,
    reserved: usize,
}

/// The streams that could go on if there were memory for them.
#[derive(Debug, Default)]
struct Starved {
    /// Longest waiting first.
    queue: VecDeque<StreamId>,
    /// Whether any memory has been freed since they last tried.
    may_retry: bool,
}

/// The DRAM that is outside the streams' windows, besides transit.
#[derive(Debug, Default)]
struct Overheads {
    /// What the driver has on lease. It counts as a window.
    lease: Window,
    /// The part of that which devices have taken for good, by joining after the start.
    ceded: Blocks,
    /// What the reads of reconstructions hold.
    scratch: Blocks,
    /// What the reads hold that only keep a disk awake or move its arm, and the most that they may.
    dummies: Blocks,
    most_dummies: Blocks,
}

pub(crate) struct Memory<M: Allocator> {
    allocator: M,
    split: DramSplit,
    /// The most that a stream borrows in DRAM.
    read_ahead: Blocks,
    dram: Budget,
    fast: FastTier,
    transit: Transit,
    overheads: Overheads,
    hot: HotBlocks<M::Payload>,
    borrowers: Borrowers,
    starved: Starved,
    /// The reserved readers that are to be given their next hot blocks as soon as memory may be taken.
    top_ups: Vec<StreamId>,
    peaks: Peaks,
}

/// What a library's drive leaves to the driver: a block for each command that it can have.
pub(crate) fn left_to_driver(drive: &Profile) -> Blocks {
    Blocks(drive.queue_depth() as u64)
}

impl<M: Allocator> Memory<M> {
    pub(crate) fn new(
        settings: &Settings,
        hardware: &Hardware,
        buffering: Buffering,
        allocator: M,
    ) -> Self {
        let Hardware { disks, fast, drives, .. } = hardware;
        let most_dummies = Blocks(disks.len() as u64 + MEMORY.extra_dummies);
        let has_dummies = settings.disks.sleep.is_some() || settings.scheduling.split_seeks;
        let dram = (hardware.dram)
            .saturating_sub(if has_dummies { most_dummies } else { Blocks::ZERO })
            .saturating_sub(drives.iter().map(left_to_driver).sum());

        let surpluses = disks
            .iter()
            .chain(drives)
            .flat_map(|disk| fast.iter().map(move |fast| borrowing::surplus(disk, &fast.profile)));
        let buffered =
            if buffering == Buffering::Never { 0 } else { (disks.len() + drives.len()).max(1) };
        let depth = disks.iter().map(Profile::queue_depth).max().unwrap_or(1);
        let split = DramSplit::new(dram, buffered, surpluses.max().unwrap_or_default()).for_array(
            settings.disks.layout,
            disks.len(),
            depth,
        );
        Self {
            allocator,
            split,
            read_ahead: Blocks::within(settings.dram.read_ahead),
            dram: Budget::new(split.windows),
            fast: FastTier::new(hardware, &settings.fast),
            transit: Transit::default(),
            overheads: Overheads { most_dummies, ..Overheads::default() },
            hot: HotBlocks::new(settings.dram.cache, split.windows),
            borrowers: Borrowers::default(),
            starved: Starved::default(),
            top_ups: Vec::new(),
            peaks: Peaks::default(),
        }
    }

    pub(crate) fn split(&self) -> &DramSplit {
        &self.split
    }

    /// The longest command.
    pub(crate) fn chunk(&self) -> Blocks {
        self.split.chunk
    }

    pub(crate) fn dram(&self) -> &Budget {
        &self.dram
    }

    pub(crate) fn fast(&self) -> &FastTier {
        &self.fast
    }

    pub(crate) fn fast_mut(&mut self) -> &mut FastTier {
        &mut self.fast
    }

    pub(crate) fn hot(&self) -> &HotBlocks<M::Payload> {
        &self.hot
    }

    pub(crate) fn peaks(&self) -> Peaks {
        self.peaks
    }

    /// How many streams have a reservation.
    pub(crate) fn reservations(&self) -> usize {
        self.borrowers.reserved
    }

    /// The most that all reservations may come to.
    pub(crate) fn reservable(&self) -> Blocks {
        self.split.reservable()
    }

    pub(crate) fn unreserved(&self) -> Blocks {
        self.reservable().saturating_sub(self.dram.reserved())
    }

    pub(crate) fn leased(&self) -> Blocks {
        self.overheads.lease.held()
    }

    /// The part of what is leased that will never come back.
    pub(crate) fn ceded(&self) -> Blocks {
        self.overheads.ceded
    }

    /// What windows, transit and reconstructions hold.
    pub(crate) fn held(&self) -> Blocks {
        self.dram.held() + self.transit.total() + self.overheads.scratch
    }

    pub(crate) fn is_overdrawn(&self) -> bool {
        self.dram.is_overdrawn() || self.fast.iter().any(|space| space.stages().is_overdrawn())
    }

    pub(crate) fn add_borrower(&mut self) {
        self.borrowers.all += 1;
    }

    pub(crate) fn remove_borrower(&mut self) {
        self.borrowers.all -= 1;
    }

    /// Gives a stream a `new` reservation, and fits its windows to that.
    pub(crate) fn set_reservation(
        &mut self,
        stream: &mut Stream<M::Payload>,
        new: Option<Reservation>,
    ) {
        let sizing = new.map(|new| new.sizing).unwrap_or_default();
        let grants = new.map(|new| stream.grants(&new)).unwrap_or_default();
        self.borrowers.reserved += usize::from(new.is_some());
        self.borrowers.reserved -= usize::from(stream.is_reserved());
        let [before, after] = [stream.reservation().copied(), new]
            .map(|it| it.into_iter().flat_map(|it| it.devices(stream.footprint())));
        self.fast.move_reservation(before, after);
        stream.set_reservation(new);

        if let Some(new) = new.filter(|_| stream.stage().is_none())
            && let Some(device) = new.stage_device()
        {
            self.fast[device].wear_mut().owed += stream.stage_writes_to_come(new.pace);
            stream.account_mut().stage = Some(Stage::new(device, stream[Leg::Fast].issued));
        }
        let account = stream.account_mut();
        self.dram
            .set_pool(&mut account.dram, new.filter(|_| sizing.is_pooled).map(|it| it.disk.device));
        self.dram.reserve(&mut account.dram, sizing.dram, grants.dram);
        if let Some(stage) = &mut account.stage {
            stage.reserve(&mut self.fast, sizing.stage, grants.stage);
        }
        self.starved.may_retry = true;
    }

    /// Notes what is reserved now, for the peaks.
    pub(crate) fn note_reserved(&mut self) {
        self.peaks.reserved = self.peaks.reserved.max(self.dram.reserved());
    }

    /// Takes DRAM for the stream's window, which must have [room](Self::dram_room).
    pub(crate) fn allocate(&mut self, stream: &mut Stream<M::Payload>, len: Blocks) -> M::Payload {
        self.dram.hold(&mut stream.account_mut().dram, len);
        self.peaks.held = self.peaks.held.max(self.dram.held());
        self.evict_hot();
        self.allocator.take(len)
    }

    /// Notes that `len` have left the stream's window.
    pub(crate) fn free(&mut self, stream: &mut Stream<M::Payload>, len: Blocks) {
        self.dram.release(&mut stream.account_mut().dram, len);
        self.starved.may_retry = true;
    }

    /// Must come between putting memory down to a window and taking it.
    fn evict_hot(&mut self) {
        self.hot.shrink(self.dram.capacity().saturating_sub(self.dram.held()), None);
    }

    /// Keeps the cells of `object` from being evicted, or ends that.
    pub(crate) fn hold_cells(&mut self, object: ObjectId, is_held: bool) {
        self.fast.change_cells(|cells| cells.set_held(object.into(), is_held));
        self.starved.may_retry |= !is_held;
    }

    /// Whether `len` more of `disk`'s blocks fit in transit. Those that are being reconstructed stay there
    /// until the last of several disks has got to them, and have more room for that.
    pub(crate) fn has_transit(&self, disk: DeviceId, is_reconstructed: bool, len: Blocks) -> bool {
        let DramSplit { transit, reconstruction, all_transit, .. } = self.split;
        let room = transit + if is_reconstructed { reconstruction } else { Blocks::ZERO };
        self.transit.of(disk) + len <= room && self.transit.total() + len <= all_transit
    }

    /// What is left of the room that `disk` has in transit.
    pub(crate) fn transit_room(&self, disk: DeviceId) -> Blocks {
        self.split.transit.saturating_sub(self.transit.of(disk))
    }

    pub(crate) fn allocate_transit(&mut self, disk: DeviceId, len: Blocks) -> M::Payload {
        self.transit.add(disk, len);
        self.peaks.transit = self.peaks.transit.max(self.transit.total());
        self.allocator.take(len)
    }

    pub(crate) fn free_transit(&mut self, disk: DeviceId, len: Blocks) {
        self.transit.remove(disk, len);
    }

    /// The further transit that is needed for each of so many `disks` to have its room, if any is.
    pub(crate) fn transit_lacking(&self, disks: usize) -> Option<Blocks> {
        let DramSplit { transit, reconstruction, all_transit, .. } = self.split;
        (all_transit - reconstruction < transit * disks as u64).then_some(transit)
    }

    /// Makes a lease a part of transit for good.
    pub(crate) fn cede_to_transit(&mut self, leased: M::Payload) {
        self.split.all_transit += leased.len();
        self.cede(leased);
    }

    /// Shares the transit that there is among so many `disks`.
    pub(crate) fn divide_transit(&mut self, disks: usize) {
        let DramSplit { reconstruction, all_transit, chunk, .. } = self.split;
        self.split.transit = ((all_transit - reconstruction) / disks as u64).max(chunk);
    }

    pub(crate) fn has_scratch(&self, len: Blocks) -> bool {
        self.overheads.scratch + len <= self.split.scratch
    }

    /// Takes DRAM for one read of a reconstruction.
    pub(crate) fn allocate_scratch(&mut self, len: Blocks) -> M::Payload {
        self.overheads.scratch += len;
        self.allocator.take(len)
    }

    pub(crate) fn free_scratch(&mut self, len: Blocks) {
        self.overheads.scratch -= len;
    }

    /// Takes a stand-in for a buffer that a hung disk keeps. The split has left room for those.
    pub(crate) fn allocate_stand_in(&mut self, len: Blocks) -> M::Payload {
        self.allocator.take(len)
    }

    /// Whether there is a block for a read whose data does not matter.
    pub(crate) fn can_read_dummy(&self) -> bool {
        self.overheads.dummies < self.overheads.most_dummies
    }

    pub(crate) fn allocate_dummy(&mut self) -> M::Payload {
        self.overheads.dummies += Blocks::ONE;
        self.allocator.take(Blocks::ONE)
    }

    pub(crate) fn free_dummy(&mut self) {
        self.overheads.dummies -= Blocks::ONE;
    }

    /// Charges `len` more to the driver's lease, so that loans can be called in for it.
    pub(crate) fn request_lease(&mut self, len: Blocks) {
        let granted = self.leased() + len;
        self.dram.grant(&mut self.overheads.lease, granted);
    }

    /// Gives out the `len` that have been requested, or else withdraws the request.
    pub(crate) fn settle_lease(&mut self, len: Blocks) -> Option<M::Payload> {
        let fits = !self.dram.is_overdrawn();
        let leased = self.leased() + if fits { len } else { Blocks::ZERO };
        self.dram.fix(&mut self.overheads.lease, leased);
        self.evict_hot();
        fits.then(|| self.allocator.take(len))
    }

    pub(crate) fn end_lease(&mut self, payload: M::Payload) {
        let leased = self.leased() - payload.len();
        self.dram.fix(&mut self.overheads.lease, leased);
        self.starved.may_retry = true;
    }

    /// Makes a lease one that never ends. Its blocks go back to the allocator for a new device to take.
    pub(crate) fn cede(&mut self, payload: M::Payload) {
        self.overheads.ceded += payload.len();
    }

    /// Notes that a stream could go on if there were memory for it.
    pub(crate) fn note_starved(&mut self, id: StreamId) {
        if !self.starved.queue.contains(&id) {
            self.starved.queue.push_back(id);
        }
    }

    pub(crate) fn has_starved(&self) -> bool {
        !self.starved.queue.is_empty()
    }

    pub(crate) fn take_starved(&mut self) -> VecDeque<StreamId> {
        mem::take(&mut self.starved.queue)
    }

    /// Whether [`touch_waiting`](Self::touch_waiting) would touch any stream.
    pub(crate) fn has_waiting(&self) -> bool {
        !self.top_ups.is_empty() || (self.starved.may_retry && self.has_starved())
    }

    /// Touches the streams that have been waiting until memory could be had.
    pub(crate) fn touch_waiting(&mut self, streams: &mut Streams<M::Payload>) {
        let Starved { queue, may_retry } = &mut self.starved;
        let retries = if mem::take(may_retry) { MEMORY.retries_per_release } else { 0 };
        let starved = queue.drain(..retries.min(queue.len()));
        starved.chain(self.top_ups.drain(..).rev()).for_each(|id| streams.touch_if_there(id));
    }

    /// Panics unless the budgets are the sums of the streams' windows, and those fit their reservations.
    pub(crate) fn check(&self, streams: &Streams<M::Payload>) {
        let all = || streams.iter().map(|(_, stream)| stream);
        let reserved = all().filter(|stream| stream.is_reserved()).count();
        assert_eq!(self.borrowers, Borrowers { all: streams.len(), reserved });
        self.dram.check(all().map(Stream::dram).chain([self.overheads.lease]));
        for device in self.fast.ids() {
            let stages = all().filter_map(Stream::stage).filter(|stage| stage.device() == device);
            self.fast[device].stages().check(stages.map(Stage::window));
        }
        for stream in all() {
            let sizing = stream.reservation().map(|it| it.sizing).unwrap_or_default();
            let stage = stream.stage().map(Stage::window).unwrap_or_default();
            assert_eq!((stream.dram().reserved(), stage.reserved()), (sizing.dram, sizing.stage));
            assert!(stream.in_hand() <= stream.dram().held(), "blocks are outside their window");
        }
        assert!(self.dram.held() + self.hot.len() <= self.dram.capacity(), "hot blocks do not fit");
        assert!(self.transit.total() <= self.split.all_transit, "transit does not fit");
        assert!(self.overheads.scratch <= self.split.scratch, "reconstructions do not fit");
    }
}
