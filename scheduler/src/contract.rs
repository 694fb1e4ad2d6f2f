//! The types that pass between a driver and the scheduler.

use std::any::Any;
use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::{Class, Reserve};
use tierstream_policies::array::code::Weight;
use tierstream_policies::time::Pace;
use tierstream_policies::yields::Urgency;
use tierstream_tiers::{Blocks, Direction, Extent, Profile};

use crate::layout::{Address, Content, Layout, Piece};
use crate::step::StepNumber;

slotmap::new_key_type! {
    /// Names one open stream. It is never valid again once that stream has gone.
    pub struct StreamId;
}

/// A device's place in the pool: the disks come first, then the fast devices, then the libraries' drives,
/// then any that have joined since the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DeviceId(pub usize);

/// Names one version of one object. Every block of it carries this, on every device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ObjectId(pub u64);

impl ObjectId {
    /// What the blocks of parity number `check` carry, in the segment that begins at block `first`.
    pub fn parity(self, first: Blocks, unit: Blocks, check: usize) -> Self {
        Self(self.0 ^ (first.0 << 32 | unit.0 << 2 | (check as u64 + 1)))
    }
}

/// What a run of blocks says that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockTag {
    /// The object that they belong to.
    pub object: ObjectId,
    /// The number of the first.
    pub first: Blocks,
}

/// Columns that lack some of a writer's blocks, each given by its segment and its disk.
pub type Holes = BTreeSet<(usize, DeviceId)>;

/// Stands for one player, so that its requests can pass a reservation on to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Viewer(pub u64);

/// Whole blocks of data. The scheduler moves payloads about and never looks inside one.
#[expect(clippy::len_without_is_empty, reason = "lengths are compared as `Blocks`")]
pub trait Payload: Default {
    /// How many blocks it has.
    fn len(&self) -> Blocks;
    /// How many of the leading blocks lie together in memory.
    fn contiguous(&self) -> Blocks;
    /// Takes the first `len` blocks off.
    fn split_front(&mut self, len: Blocks) -> Self;
    /// Puts `other` behind its own blocks.
    fn append(&mut self, other: Self);

    /// Fills it, which must be contiguous, with the blocks of `source` that come after the first `skip`, in the
    /// form in which a client is given them.
    fn pack_from(&mut self, source: &Self, skip: Blocks);
    /// Fills it with the blocks that come after the first `skip` of those that have been `packed`.
    fn unpack_from(&mut self, packed: &Self, skip: Blocks);

    /// Makes it the empty sum.
    fn clear(&mut self);
    /// Adds a term, which may be shorter, to the sum.
    fn add(&mut self, term: &Self, weight: Weight);
    /// Tags the finished sum as the blocks that it is.
    fn seal(&mut self, tag: BlockTag);
}

/// Hot blocks that a client is given where they lie.
pub struct HotSlice<P> {
    /// It has been [packed](Payload::pack_from), and never changes.
    pub run: Arc<P>,
    /// The part of it that is the client's.
    pub blocks: Range<Blocks>,
}

/// Where payloads come from. Dropping one gives its memory back.
pub trait Allocator {
    /// What it gives out.
    type Payload: Payload;

    /// Never asked for more than is left of the DRAM that the scheduler was given.
    fn take(&mut self, len: Blocks) -> Self::Payload;
}

/// The devices to schedule.
pub struct Hardware {
    /// All that the scheduler may use for payloads.
    pub dram: Blocks,
    /// The pool's disks.
    pub disks: Vec<Profile>,
    /// The devices of the fast tier.
    pub fast: Vec<FastDevice>,
    /// The disks beneath libraries. They belong to no array, and for each command that one of them can
    /// have, a block of `dram` is left to the driver.
    pub drives: Vec<Profile>,
}

/// A device of the fast tier.
pub struct FastDevice {
    /// How long its work takes.
    pub profile: Profile,
    /// The part of it that may hold stages and cells.
    pub room: Extent,
    /// What may be written to it in a day, if it wears.
    pub daily_writes: Option<Blocks>,
}

/// Whom a stream serves, which decides where its blocks may come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A reader that wants the object, from wherever it comes.
    Client,
    /// A reader that only looks into the object. It may use the cache, and has no say in what that keeps.
    Probe,
    /// A writer, or a reader that must see what is on the disks.
    Maintenance,
    /// A reader that checks the disks. It waits for the one that has each block, however slow that is, and
    /// turns to others only for what that one has failed to give.
    Scrub,
    /// A reader that fills the cache.
    Promotion,
}

/// Whatever a driver needs kept alive while a stream's blocks may be read. The scheduler may go on
/// reading them for the cache after the stream has closed.
pub type Guard = Arc<dyn Any + Send + Sync>;

/// How a stream wants to be served.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Service {
    /// At this pace or better, or not at all.
    Paced(Pace),
    /// As well as the class allows.
    Unpaced(Class),
}

impl Service {
    /// The pace that is to be reserved, if one is.
    pub fn pace(self) -> Option<Pace> {
        match self {
            Self::Paced(pace) => Some(pace),
            Self::Unpaced(_) => None,
        }
    }
}

/// A request for a stream.
#[derive(Clone, Debug)]
pub struct StreamSpec {
    /// Whether it reads or writes.
    pub direction: Direction,
    /// What its blocks are tagged with.
    pub object: ObjectId,
    /// A writer that does not know its length extends this as it goes.
    pub layout: Arc<Layout>,
    /// Which blocks of the layout it goes along.
    pub content: Content,
    /// The blocks to read. A writer starts at the first and ends when it likes; if there are none, it
    /// may come to lie anywhere on its disks.
    pub blocks: Range<Blocks>,
    /// Its pace, or its class.
    pub service: Service,
    /// When the pace is reserved.
    pub reserve: Reserve,
    /// The reader whose place this one is to take.
    pub follows: Option<StreamId>,
    /// Its priority, and its deadline if it has one.
    pub urgency: Urgency,
    /// The player that it is for, if that is known.
    pub viewer: Option<Viewer>,
    /// Whether this may be a viewer's jump to another place in what it is playing.
    pub may_be_seek: bool,
    /// Whom it serves.
    pub purpose: Purpose,
    /// Kept until the stream has no command left.
    pub guard: Option<Guard>,
}

impl StreamSpec {
    /// All of `content`, for no viewer in particular.
    pub fn new(
        direction: Direction,
        object: ObjectId,
        layout: Arc<Layout>,
        content: Content,
        service: Service,
    ) -> Self {
        let blocks = Blocks::ZERO..layout.len_of(content);
        Self {
            direction,
            object,
            layout,
            content,
            blocks,
            service,
            reserve: Reserve::Now,
            follows: None,
            urgency: Urgency::default(),
            viewer: None,
            may_be_seek: false,
            purpose: Purpose::Maintenance,
            guard: None,
        }
    }

    /// All of an object, for a client.
    pub fn to_play(object: ObjectId, layout: Arc<Layout>, service: Service) -> Self {
        Self {
            purpose: Purpose::Client,
            ..Self::new(Direction::Read, object, layout, Content::Data, service)
        }
    }

    /// The disk on which the object begins.
    pub fn first_disk(&self) -> DeviceId {
        self.layout.segments().first().map_or(DeviceId(0), |segment| segment.columns[0].disk)
    }

    /// # Panics
    /// If the content has no such block.
    pub(crate) fn address(&self, block: Blocks) -> Address {
        self.layout.address(self.content, block).expect("a stream keeps within its layout")
    }

    pub(crate) fn piece(&self, address: Address) -> Piece {
        self.layout.piece(self.object, address)
    }

    /// The copy on `disk` of the piece at `address`, which is the piece itself unless that is elsewhere.
    pub(crate) fn piece_on(&self, disk: DeviceId, address: Address) -> Piece {
        let home = self.piece(address);
        if home.disk == disk {
            return home;
        }
        self.layout.sources(self.object, address, |_| true).map_or(home, |copy| copy[0].0)
    }
}

/// Work for a device. Its outcome goes back to the scheduler with the same ticket.
#[derive(Debug)]
pub struct Command<P> {
    /// What to hand back with the outcome.
    pub ticket: Ticket,
    /// What the device is to do.
    pub action: Action<P>,
}

/// Names a command.
#[derive(Clone, Copy, Debug)]
pub struct Ticket {
    /// The device that is to carry it out.
    pub device: DeviceId,
    pub(crate) job: Job,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Job {
    Step(StepNumber),
    Sync,
    KeepAlive,
}

/// What a command has a device do, `at` which of its blocks, and with which payload.
#[derive(Debug)]
#[expect(missing_docs, reason = "the fields are alike in every variant, and told above")]
pub enum Action<P> {
    /// The read has failed unless it yields blocks with this `tag`.
    Read { at: Blocks, into: P, tag: BlockTag },
    /// A write, which need not be durable until the next sync.
    Write { at: Blocks, from: P },
    /// A read whose data does not matter.
    Touch { at: Blocks, into: P },
    /// Makes durable every write that has completed.
    Sync,
}

impl<P> Action<P> {
    /// The same action with its payload, if it has one, in another form.
    pub fn map<Q>(self, convert: impl FnOnce(P) -> Q) -> Action<Q> {
        match self {
            Self::Read { at, into, tag } => Action::Read { at, into: convert(into), tag },
            Self::Write { at, from } => Action::Write { at, from: convert(from) },
            Self::Touch { at, into } => Action::Touch { at, into: convert(into) },
            Self::Sync => Action::Sync,
        }
    }
}

/// A command that failed, or that read wrong data.
#[derive(Clone, Debug)]
pub struct Fault {
    /// Where it happened.
    pub device: DeviceId,
    /// It holds a [`FaultKind`] if the scheduler has found the fault.
    pub cause: Arc<io::Error>,
}

/// The faults that the scheduler finds for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FaultKind {
    /// A command has had no answer in time.
    #[error("the disk does not answer")]
    Overdue,
    /// The blocks are on a disk that has failed or is absent.
    #[error("the disk is out of service, and the others cannot make up for it")]
    OutOfService,
    /// The stream has lost its reservation to a disk's failure.
    #[error("the disk has failed, and the others have no time for this stream")]
    Dropped,
    /// A read has missed its deadline.
    #[error("the read was not begun before its deadline")]
    Expired,
}

impl Fault {
    /// One of the scheduler's own.
    pub fn new(device: DeviceId, kind: FaultKind) -> Self {
        let io_kind = match kind {
            FaultKind::Overdue => io::ErrorKind::TimedOut,
            _ => io::ErrorKind::Other,
        };
        Self { device, cause: Arc::new(io::Error::new(io_kind, kind)) }
    }

    /// `None` for one that a device has reported.
    pub fn kind(&self) -> Option<FaultKind> {
        self.cause.get_ref()?.downcast_ref().copied()
    }
}

/// Something that the driver must know.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    /// A call for this stream that was pending is worth making again.
    Ready(StreamId),
    /// A reader that was opened without a reservation has gone on for long enough, and got one.
    Admitted,
    /// A stream with a reservation handed over its first block, this long after it was admitted.
    Started(Duration),
    /// A stream with a reservation has waited longer than `start_within` for its first block, after being
    /// admitted or after a seek.
    LateStart(StreamId),
    /// A stream with a reservation has kept its client waiting for longer than its pace allows.
    Underrun(StreamId),
    /// A stream has lost its reservation to a device that cannot keep it. It waits for another as best-effort.
    Demoted(StreamId),
    /// A closed stream has no command left on any device, so its blocks may be used again.
    Closed(StreamId),
    /// A disk's health has changed.
    HealthChanged,
}
