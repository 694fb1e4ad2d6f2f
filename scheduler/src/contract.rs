//! The words in which a driver and the scheduler speak to each other.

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

use crate::layout::{Content, Layout};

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
    pub object: ObjectId,
    /// The number of the first.
    pub first: Blocks,
}

/// Columns that lack some of a writer's blocks, each given by its segment and its disk.
pub type Holes = BTreeSet<(usize, DeviceId)>;

/// Stands for one player, so that its requests can pass a reservation on to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Viewer(pub u64);

/// Whole blocks of data. The scheduler moves payloads about and never looks inside one.
pub trait Payload: Default {
    fn len(&self) -> Blocks;
    /// How many of the leading blocks lie together in memory.
    fn contiguous(&self) -> Blocks;
    fn split_front(&mut self, len: Blocks) -> Self;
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
    /// Marks the finished sum as the blocks that it is.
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
    type Payload: Payload;

    /// Never asked for more than is left of the DRAM that the scheduler was given.
    fn take(&mut self, len: Blocks) -> Self::Payload;
}

/// The devices to schedule.
pub struct Hardware {
    pub dram: Blocks,
    pub disks: Vec<Profile>,
    pub fast: Vec<FastDevice>,
    /// The disks beneath libraries. They belong to no array, and for each command that one of them can
    /// have, a block of `dram` is left to the driver.
    pub drives: Vec<Profile>,
}

pub struct FastDevice {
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

/// Whatever a driver needs kept alive while an opening's blocks may be read. The scheduler may go on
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
    pub direction: Direction,
    pub object: ObjectId,
    /// A writer that does not know its length extends this as it goes.
    pub layout: Arc<Layout>,
    pub content: Content,
    /// The blocks to read. A writer starts at the first and ends when it likes; if there are none, it
    /// may come to lie anywhere on its disks.
    pub blocks: Range<Blocks>,
    pub service: Service,
    pub reserve: Reserve,
    /// The reader whose place this one is to take.
    pub follows: Option<StreamId>,
    pub urgency: Urgency,
    pub viewer: Option<Viewer>,
    /// Whether this may be a viewer's jump to another place in what it is playing.
    pub may_be_seek: bool,
    pub purpose: Purpose,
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
}

/// Work for a device. Its outcome goes back to the scheduler with the same ticket.
#[derive(Debug)]
pub struct Command<P> {
    pub ticket: Ticket,
    pub action: Action<P>,
}

#[derive(Clone, Copy, Debug)]
pub struct Ticket {
    pub device: DeviceId,
    pub(super) job: Job,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Job {
    /// The step with this number in its device's pipeline.
    Step(u64),
    Sync,
    Nudge,
}

#[derive(Debug)]
pub enum Action<P> {
    /// The read has failed unless it yields blocks with this `tag`.
    Read {
        at: Blocks,
        into: P,
        tag: BlockTag,
    },
    Write {
        at: Blocks,
        from: P,
    },
    /// A read whose data does not matter.
    Touch {
        at: Blocks,
        into: P,
    },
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
    pub device: DeviceId,
    pub cause: Arc<io::Error>,
}

/// The faults that the scheduler finds for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FaultKind {
    #[error("the disk does not answer")]
    Overdue,
    #[error("the disk is out of service, and the others cannot make up for it")]
    OutOfService,
    #[error("the disk has failed, and the others have no time for this stream")]
    Dropped,
    #[error("the read was not begun before its deadline")]
    Expired,
}

impl Fault {
    pub fn new(device: DeviceId, kind: FaultKind) -> Self {
        let io_kind = match kind {
            FaultKind::Overdue => io::ErrorKind::TimedOut,
            _ => io::ErrorKind::Other,
        };
        Self { device, cause: Arc::new(io::Error::new(io_kind, kind)) }
    }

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
    /// A stream with a reservation has kept its client waiting for longer than its pace allows.
    Underrun(StreamId),
    /// A closed stream has no command left on any device, so its blocks may be used again.
    Closed(StreamId),
    /// A disk's health has changed.
    HealthChanged,
}
