//! What a device does next. It owns nothing: [`Dispatch::decide`] is a pure function of what it is shown.
//!
//! Reserved turns are given in a sweep, or earliest deadline first. Everything else is allowed only if it leaves
//! them on time, which is what keeps a reservation through overload.
//!
//! | File | Job |
//! |---|---|
//! | `requests` | which turn a stream asks for, and how it stands in line |
//! | `precedence` | whose turn it is |
//! | `sweeping` | the next stop of a disk that sweeps |
//! | `visits` | how long a turn is, whether a visit goes on, and when it is broken off |
//! | `steps` | what a visit's next step moves, and from where |
//! | `preemption` | interrupting a long IO for an interactive request |
//! | `decoding` | when a fast device turns substitutes into data |
//! | `approach` | spending the wait for the platter before the seek |

mod approach;
mod decoding;
mod precedence;
mod preemption;
mod requests;
mod steps;
mod sweeping;
mod visits;

use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::Scheduling;
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

pub(crate) use self::requests::{Request, Requester};
pub(crate) use self::steps::{DiskStep, StepPlan};
pub(crate) use self::sweeping::{Course, SweepTurn};
pub(crate) use self::visits::VisitPlan;
use crate::array::Array;
use crate::cache::Cache;
use crate::devices::{Device, Devices, Slack};
use crate::memory::Memory;
use crate::sessions::Sessions;
use crate::step::StepNumber;
use crate::streams::Streams;
use crate::tuning::DISPATCH;
use crate::{Allocator, DeviceId, StreamId};

/// One device with room for a step, and what a decision for it may look at.
pub(crate) struct Dispatch<'a, M: Allocator> {
    pub(crate) device: &'a Device<M::Payload>,
    pub(crate) devices: &'a Devices<M::Payload>,
    pub(crate) streams: &'a Streams<M::Payload>,
    pub(crate) memory: &'a Memory<M>,
    pub(crate) sessions: &'a Sessions,
    pub(crate) cache: &'a Cache,
    pub(crate) array: &'a Array<M::Payload>,
    pub(crate) policy: &'a Scheduling,
    pub(crate) now: Time,
}

pub(crate) enum Decision {
    /// Begin a visit to a stream that is in the queue.
    Visit(StreamId),
    /// Begin a visit to a stream that is in the sweep.
    Sweep(SweepTurn),
    /// Make another step for the stream that is being visited.
    Step(StreamId, StepPlan),
    /// End its turn, and begin a visit to the `next` if there is one.
    EndTurn {
        stream: StreamId,
        next: Option<StreamId>,
    },
    /// Have it choose its device anew, because the cell that it was assigned to has gone.
    Reassign(StreamId),
    /// Serve `request` first. A reserved turn is left with a `rest`, and going on with that costs `resumption`.
    Preempt {
        request: StreamId,
        rest: Option<Turn>,
        resumption: Duration,
    },
    /// Move this much `first`, and have the mirror's other copy go on with the visit.
    Migrate {
        to: DeviceId,
        first: Blocks,
        rest: Option<Turn>,
    },
    /// Go on with the turn that was interrupted.
    Resume,
    /// Read the block at this place on the way to the visited stream's next.
    Stopover(StreamId, Blocks),
    /// Before seeking, make one more step for the stream whose run the head is in.
    Prefetch(StreamId, StepPlan),
    /// Carry out the next of the chunks in transit, of the promotions' chunks, or of the reconstructions' reads.
    Relay,
    Fill,
    Reconstruct,
    /// Begin a decoding, or carry out the next read of one.
    Decode,
    Sync,
    /// Hand the cache hit at this `index` among the relays back to the step of its disk that is `waiting`.
    DeclineHit {
        index: usize,
        waiting: StepNumber,
    },
    /// Put a seek off until this time, or with none until the commands in hand have ended.
    Wait(Option<Time>),
    /// The visited stream's next step has to wait for room in transit.
    Blocked,
    /// There is nothing that it may do, at least until this time.
    Idle(Option<Time>),
}

impl<'a, M: Allocator> Dispatch<'a, M> {
    fn slack(&self) -> Slack<'a, M::Payload> {
        self.device.slack(self.now)
    }

    fn class(&self, id: StreamId) -> Class {
        self.sessions.class(id, &self.streams[id])
    }

    fn can_reconstruct(&self) -> bool {
        let next = self.array.reconstructions().next_len(self.device.id());
        next.is_some_and(|len| self.memory.has_scratch(len))
    }

    /// Whether the other devices that a disk turn of this stream involves can do more than they have to. If
    /// a fast device were kept full with that, other disks would be held up with what they have to send.
    fn others_have_time(&self, id: StreamId) -> bool {
        let stream = &self.streams[id];
        let stage_has_time =
            stream.stage().map(|stage| &self.devices[stage.device()]).is_none_or(|fast| {
                fast.relays().len() <= DISPATCH.short_relay_queue
                    && self.array.decodings().next(fast.id()).is_none()
                    && fast.slack(self.now).affords_optional_step()
            });
        let has_time = |&disk: &DeviceId| self.devices[disk].slack(self.now).affords_step();
        stage_has_time
            && (!stream.is_reconstructed() || stream.footprint().disks.iter().all(has_time))
    }
}
