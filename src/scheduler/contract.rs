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
use tierstream_policies::worth::Urgency;
use tierstream_tiers::{Blocks, Direction, Extent, Profile};

use crate::layout::{Layout, Track};

slotmap::new_key_type! {
    /// Names one open stream. It is never valid again once that stream has gone.
    pub(crate) struct StreamId;
}

/// A device's place in the pool: the disks come first, then the fast devices, then the libraries' drives,
/// then any that have joined since the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DeviceId(pub(crate) usize);

/// Names one version of one object. Every block of it carries this, on every device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ObjectId(pub(crate) u64);

impl ObjectId {
    /// What the blocks of parity number `check` carry, in the segment that begins at block `first`.
    pub(crate) fn parity(self, first: Blocks, unit: Blocks, check: usize) -> Self {
        Self(self.0 ^ (first.0 << 32 | unit.0 << 2 | (check as u64 + 1)))
    }
}

/// What a run of blocks says that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    pub(crate) object: ObjectId,
    /// The number of the first.
    pub(crate) first: Blocks,
}

/// Columns that lack some of a writer's blocks, each given by its segment and its disk.
pub(crate) type Holes = BTreeSet<(usize, DeviceId)>;

/// Stands for one player, so that its requests can pass a reservation on to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Viewer(pub(crate) u64);

/// Whole blocks of data. The scheduler moves payloads about and never looks inside one.
pub(crate) trait Payload: Default {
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
    fn seal(&mut self, mark: Mark);
}

/// Hot blocks that a client is given where they lie.
pub(crate) struct Excerpt<P> {
    /// It has been [packed](Payload::pack_from), and never changes.
    pub(crate) run: Arc<P>,
    /// The part of it that is the client's.
    pub(crate) blocks: Range<Blocks>,
}

/// Where payloads come from. Dropping one gives its memory back.
pub(crate) trait Memory {
    type Payload: Payload;

    /// Never asked for more than is left of the DRAM that the scheduler was given.
    fn take(&mut self, len: Blocks) -> Self::Payload;
}

/// The devices to schedule.
pub(crate) struct Hardware {
    pub(crate) dram: Blocks,
    pub(crate) disks: Vec<Profile>,
    pub(crate) fast: Vec<FastDevice>,
    /// The disks beneath libraries. They belong to no array, and for each command that one of them can
    /// have, a block of `dram` is left to the driver.
    pub(crate) drives: Vec<Profile>,
}

pub(crate) struct FastDevice {
    pub(crate) profile: Profile,
    /// The part of it that may hold stages and cells.
    pub(crate) room: Extent,
    /// What may be written to it in a day, if it wears.
    pub(crate) daily_writes: Option<Blocks>,
}

/// Whom a stream serves, which decides where its blocks may come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// A reader that wants the object, from wherever it comes.
    Client,
    /// A reader that only looks into the object. It may use the cache, and has no say in what that keeps.
    Glance,
    /// A writer, or a reader that must see what is on the disks.
    Upkeep,
    /// A reader that checks the disks. It waits for the one that has each block, however slow that is, and
    /// turns to others only for what that one has failed to give.
    Scrub,
    /// A reader that fills the cache.
    Promotion,
}

/// Whatever a driver needs kept alive while an opening's blocks may be read. The scheduler may go on
/// reading them for the cache after the stream has closed.
pub(crate) type Anchor = Arc<dyn Any + Send + Sync>;

/// How a stream wants to be served.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Service {
    /// At this pace or better, or not at all.
    Paced(Pace),
    /// As well as the class allows.
    Unpaced(Class),
}

impl Service {
    pub(crate) fn pace(self) -> Option<Pace> {
        match self {
            Self::Paced(pace) => Some(pace),
            Self::Unpaced(_) => None,
        }
    }
}

/// A request for a stream.
#[derive(Clone, Debug)]
pub(crate) struct Opening {
    pub(crate) direction: Direction,
    pub(crate) object: ObjectId,
    /// A writer that does not know its length extends this as it goes.
    pub(crate) layout: Arc<Layout>,
    pub(crate) track: Track,
    /// The blocks to read. A writer starts at the first and ends when it likes; if there are none, it
    /// may come to lie anywhere on its disks.
    pub(crate) blocks: Range<Blocks>,
    pub(crate) service: Service,
    pub(crate) reserve: Reserve,
    /// The reader whose place this one is to take.
    pub(crate) follows: Option<StreamId>,
    pub(crate) urgency: Urgency,
    pub(crate) viewer: Option<Viewer>,
    /// Whether this may be a viewer's jump to another place in what it is playing.
    pub(crate) may_be_seek: bool,
    pub(crate) purpose: Purpose,
    pub(crate) anchor: Option<Anchor>,
}

impl Opening {
    /// All of `track`, for no viewer in particular.
    pub(crate) fn new(
        direction: Direction,
        object: ObjectId,
        layout: Arc<Layout>,
        track: Track,
        service: Service,
    ) -> Self {
        let blocks = Blocks::ZERO..layout.len_of(track);
        Self {
            direction,
            object,
            layout,
            track,
            blocks,
            service,
            reserve: Reserve::Now,
            follows: None,
            urgency: Urgency::default(),
            viewer: None,
            may_be_seek: false,
            purpose: Purpose::Upkeep,
            anchor: None,
        }
    }

    /// All of an object, for a client.
    pub(crate) fn to_play(object: ObjectId, layout: Arc<Layout>, service: Service) -> Self {
        Self {
            purpose: Purpose::Client,
            ..Self::new(Direction::Read, object, layout, Track::Data, service)
        }
    }

    /// The disk on which the object begins.
    pub(crate) fn first_disk(&self) -> DeviceId {
        self.layout.segments().first().map_or(DeviceId(0), |segment| segment.columns[0].disk)
    }
}

/// Work for a device. Its outcome goes back to the scheduler with the same ticket.
#[derive(Debug)]
pub(crate) struct Command<P> {
    pub(crate) ticket: Ticket,
    pub(crate) action: Action<P>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    pub(crate) device: DeviceId,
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
pub(crate) enum Action<P> {
    /// The read has failed unless it yields blocks with this `mark`.
    Read {
        at: Blocks,
        into: P,
        mark: Mark,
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

/// A command that failed, or that read wrong data.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub(crate) device: DeviceId,
    pub(crate) cause: Arc<io::Error>,
}

/// The faults that the scheduler finds for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Verdict {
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
    pub(crate) fn new(device: DeviceId, verdict: Verdict) -> Self {
        let kind = match verdict {
            Verdict::Overdue => io::ErrorKind::TimedOut,
            _ => io::ErrorKind::Other,
        };
        Self { device, cause: Arc::new(io::Error::new(kind, verdict)) }
    }

    pub(crate) fn verdict(&self) -> Option<Verdict> {
        self.cause.get_ref()?.downcast_ref().copied()
    }
}

/// Something that the driver must know.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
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
