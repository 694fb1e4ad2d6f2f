//! The reservations. Admission answers whether a set of them fits.
//!
//! A [`Planner`] works a change out without touching anything, and returns a [`Plan`] that is safe to commit
//! or the resource that has run out. Whether the devices have the time is always [`Capacity`]'s to say, be it
//! for a new stream, for the headroom or for `tierstream plan`.
//!
//! | File | Job |
//! |---|---|
//! | `capacity` | the cycles that a set of loads needs |
//! | `pricing` | the reservation that would carry a stream on each route |
//! | `rows` | the lower price of a reader that keeps a row of parity on its stage |
//! | `draft` | a change that is being worked out |
//! | `planner` | from a draft to a plan |
//! | `room`, `rounds` | whether a draft's windows fit; whether its first round is on time |
//! | `sweeps` | the same for the disks that sweep |
//! | `buffering`, `caching` | which streams take the buffered route; which the cached one |
//! | `headroom` | how many more readers would be admitted |

mod buffering;
mod caching;
mod capacity;
mod draft;
mod headroom;
mod planner;
mod pricing;
mod room;
mod rounds;
mod rows;
mod sweeps;

use std::time::Duration;

use tierstream_config::settings::{AdmissionMode, Buffering, Settings};
use tierstream_policies::route::Burst;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::Blocks;

pub(crate) use self::buffering::Returns;
pub(crate) use self::capacity::Capacity;
pub(crate) use self::planner::{Growth, Plan, Planner};
pub use self::pricing::Quote;
use crate::cache::{Cache, Lookup};
use crate::devices::Devices;
use crate::memory::Memory;
use crate::reservation::Reservation;
use crate::space::FastSpace;
use crate::streams::{Stream, Streams};
use crate::tuning::ADMISSION;
use crate::{Allocator, Hardware, Payload, StreamId};

#[derive(Debug)]
pub(crate) struct Admission {
    mode: AdmissionMode,
    buffering: Buffering,
    start_within: Duration,
    burst: Burst,
    /// Where the search for streams that could take the cached route goes on.
    cursor: usize,
    /// Whether each shortcut in a decision is checked against the long way.
    is_checked: bool,
}

impl Admission {
    pub(crate) fn new(settings: &Settings, hardware: &Hardware) -> Self {
        Self {
            mode: settings.admission.mode,
            buffering: if hardware.fast.is_empty() {
                Buffering::Never
            } else {
                settings.fast.buffer
            },
            start_within: settings.admission.start_within,
            burst: Burst::default(),
            cursor: 0,
            is_checked: false,
        }
    }

    pub(crate) fn enable_checks(&mut self) {
        self.is_checked = true;
    }

    pub(crate) fn buffering(&self) -> Buffering {
        self.buffering
    }

    /// Whether so many streams are arriving that readers are buffered although DRAM could still carry them.
    pub(crate) fn is_in_burst(&self) -> bool {
        self.burst.is_on()
    }

    /// Notices a burst of arrivals. It does not count where buffering them all would take room that the cache,
    /// or the streams that DRAM cannot carry, would miss.
    pub(crate) fn watch_arrivals<M: Allocator>(
        &mut self,
        memory: &Memory<M>,
        cache: &Cache,
        now: Time,
    ) {
        let (dram, tier) = (memory.dram(), memory.fast());
        self.burst.note(memory.reservations(), dram.reserved(), memory.reservable(), now);
        let has_room = || {
            self.buffering == Buffering::Auto
                && tier.iter().map(FastSpace::len).sum::<Blocks>()
                    >= dram.capacity() * ADMISSION.ample_room
                && !cache.is_squeezed(tier, tier.ids())
        };
        if self.burst.is_on() && !has_room() {
            self.burst.cancel();
        }
    }

    /// The next few readers on the disks whose titles have come to be cached.
    pub(crate) fn next_for_cache<P: Payload>(
        &mut self,
        streams: &Streams<P>,
        lookup: &Lookup<P>,
    ) -> Vec<(StreamId, Pace)> {
        if self.cursor >= streams.len() {
            self.cursor = 0;
        }
        let could_move = |(id, stream): (_, &Stream<P>)| {
            let pace = stream.reservation().filter(|it| it.cached.is_none())?.pace;
            let is_playing = stream.is_reader() && stream.is_open() && stream.clock().is_running;
            (is_playing && stream.is_quiet() && lookup.site(stream.spec()).is_some())
                .then_some((id, pace))
        };
        let looks = streams.iter().skip(self.cursor).take(ADMISSION.cache_looks_per_tick);
        let found = looks.inspect(|_| self.cursor += 1).filter_map(could_move);
        found.take(ADMISSION.cache_moves_per_tick).collect()
    }
}

/// Replaces a stream's reservation, and its entries in the books of the devices, of memory and of the cache.
/// Nothing else changes one.
pub(crate) fn set_reservation<M: Allocator>(
    (id, stream): (StreamId, &mut Stream<M::Payload>),
    new: Option<Reservation>,
    devices: &mut Devices<M::Payload>,
    memory: &mut Memory<M>,
    cache: &mut Cache,
) {
    match (stream.is_cached(), new.is_some_and(|new| new.cached.is_some())) {
        (false, true) => cache.hold(stream.spec().object, memory),
        (true, false) => cache.release(stream.spec().object, memory),
        _ => {}
    }
    devices.replace_loads(id, stream, new.as_ref());
    memory.set_reservation(stream, new);
}
