//! The words in which a driver and the scheduler speak to each other.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::Class;
use tierstream_policies::time::Pace;
use tierstream_tiers::{Blocks, Direction, Extent, Profile};

use crate::layout::Layout;

slotmap::new_key_type! {
    /// Names one open stream. It is never valid again once that stream has gone.
    pub(crate) struct StreamId;
}

/// A device's place in the pool: the disks come first, then the fast devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DeviceId(pub(crate) usize);

/// Names one version of one object. Every block of it carries this, on every device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ObjectId(pub(crate) u64);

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
    /// Each fast device, with the part of it that may hold streams' data.
    pub(crate) fast: Vec<(Profile, Extent)>,
}

/// How a stream wants to be served.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Service {
    /// At this pace or better, or not at all.
    Paced(Pace),
    /// As well as the class allows.
    Unpaced(Class),
}

/// A request for a stream.
#[derive(Clone, Debug)]
pub(crate) struct Opening {
    pub(crate) direction: Direction,
    pub(crate) object: ObjectId,
    pub(crate) disk: DeviceId,
    /// A writer that does not know its length starts with none, and extends it as it goes.
    pub(crate) layout: Arc<Layout>,
    /// The blocks to read. A writer starts at the first and ends when it likes.
    pub(crate) blocks: Range<Blocks>,
    pub(crate) service: Service,
    pub(crate) viewer: Option<Viewer>,
    /// Whether this may be a viewer's jump to another place in what it is playing.
    pub(crate) may_be_seek: bool,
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
    /// The command's number in its device's pipeline; a sync has none.
    pub(super) step: Option<u64>,
}

#[derive(Debug)]
pub(crate) enum Action<P> {
    /// The read has failed unless it yields the blocks of `object` from `first` on.
    Read {
        at: Blocks,
        into: P,
        object: ObjectId,
        first: Blocks,
    },
    Write {
        at: Blocks,
        from: P,
    },
    Sync,
}

/// A command that failed, or that read wrong data.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub(crate) device: DeviceId,
    pub(crate) cause: Arc<io::Error>,
}

/// Something that the driver must know.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
    /// A call for this stream that was pending is worth making again.
    Ready(StreamId),
    /// A stream with a reservation handed over its first block, this long after it was admitted.
    Started(Duration),
    /// A stream with a reservation has kept its client waiting for longer than its pace allows.
    Underrun(StreamId),
    /// A closed stream has no command left on any device, so its blocks may be used again.
    Closed(StreamId),
}
