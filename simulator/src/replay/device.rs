//! One copy of the model, and the requests that wait for it.
//!
//! A choice needs every request that has arrived by then, so one is served only when the trace has moved past
//! that moment or the queue is full. What does not fit is still unread, which keeps memory bounded.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::Ordering;
use tierstream_policies::ordering::{Candidate, Mimic, Sequencer, eligible};
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent, Sectors, Timing};

use super::MimicSource;
use super::statistics::Statistics;

/// A read or a write of the trace.
#[derive(Clone)]
pub(super) struct Transfer {
    pub(super) direction: Direction,
    pub(super) sectors: Range<Sectors>,
    pub(super) measured: Option<Duration>,
    pub(super) is_warm_up: bool,
}

#[derive(Clone)]
struct Waiting {
    transfer: Transfer,
    arrived: Duration,
    candidate: Candidate,
}

/// Its clock starts at its first request, since traces stamp theirs in centuries.
#[derive(Clone)]
pub(super) struct Device {
    timing: Timing,
    pub(super) sequencer: Sequencer,
    /// Greedy asks the model itself, which knows its cache as well and need not be a disk.
    asks_the_model: bool,
    depth: usize,
    waiting: VecDeque<Waiting>,
    pub(super) origin: Duration,
    pub(super) last_arrival: Duration,
    pub(super) busy_until: Duration,
}

impl Device {
    pub(super) fn new(
        timing: Timing,
        ordering: Ordering,
        sequencer: Sequencer,
        depth: usize,
    ) -> Self {
        Self {
            timing,
            sequencer,
            asks_the_model: ordering == Ordering::Greedy,
            depth,
            waiting: VecDeque::new(),
            origin: Duration::ZERO,
            last_arrival: Duration::ZERO,
            busy_until: Duration::ZERO,
        }
    }

    /// A copy whose first request comes at `origin` on the trace's clock. It shares a table that was probed.
    pub(super) fn starting_at(&self, origin: Duration, source: MimicSource) -> Self {
        let mut copy = Self { origin, last_arrival: origin, ..self.clone() };
        if let Some(shared) = self.sequencer.mimic().filter(|_| source == MimicSource::Learned) {
            copy.sequencer.restore_mimic(Arc::new(Mimic::clone(&shared)));
        }
        copy
    }

    /// Queues `transfer`, which arrives at `arrival` or else as soon as there is room. It waits outside, and
    /// so does the rest of the trace, for any earlier request for one of its sectors.
    pub(super) fn take(
        &mut self,
        transfer: Transfer,
        arrival: Option<Duration>,
        statistics: &mut Statistics,
    ) {
        let Range { start, end } = transfer.sectors;
        let overlaps =
            |it: &Waiting| it.transfer.sectors.start < end && start < it.transfer.sectors.end;
        while self.next_choice().zip(arrival).is_some_and(|(choice, arrival)| choice < arrival)
            || self.waiting.len() == self.depth
            || self.waiting.iter().any(overlaps)
        {
            self.serve_one(statistics);
        }
        let arrived = arrival.unwrap_or(self.busy_until);
        let [start, end] = [start, end].map(|it| Blocks::within(it.size()));
        let candidate = Candidate {
            direction: transfer.direction,
            extent: Extent { start, len: end - start },
            since: Time(arrived.max(self.busy_until)),
        };
        self.waiting.push_back(Waiting { transfer, arrived, candidate });
    }

    pub(super) fn drain(&mut self, statistics: &mut Statistics) {
        while !self.waiting.is_empty() {
            self.serve_one(statistics);
        }
    }

    /// No request passes a flush, in either direction.
    pub(super) fn flush(&mut self, arrival: Duration, statistics: &mut Statistics) {
        self.drain(statistics);
        self.busy_until = self.timing.sync(arrival);
    }

    fn next_choice(&self) -> Option<Duration> {
        self.waiting.front().map(|first| first.arrived.max(self.busy_until))
    }

    fn serve_one(&mut self, statistics: &mut Statistics) {
        let queued = self.waiting.len();
        let next = self.choose().and_then(|index| self.waiting.remove(index));
        let Waiting { transfer, arrived, candidate } = next.expect("a request is waiting");
        let begins = arrived.max(self.busy_until);
        let done = self.timing.serve_sectors(arrived, transfer.direction, transfer.sectors);
        self.busy_until = done;
        self.sequencer.sent(candidate.direction, candidate.extent, Time(begins));
        self.sequencer.served(candidate.direction, candidate.extent, done - begins, Time(done));
        if !transfer.is_warm_up {
            let times = (done - arrived, done - begins);
            statistics.record(transfer.direction, times, transfer.measured, queued);
        }
    }

    fn choose(&self) -> Option<usize> {
        let candidates = self.waiting.iter().map(|it| it.candidate).enumerate();
        if !self.asks_the_model {
            return self.sequencer.choose(candidates);
        }
        eligible(candidates).map(|(index, _)| index).min_by_key(|&index| {
            let Waiting { transfer, arrived, .. } = &self.waiting[index];
            let first = transfer.sectors.start..Sectors(transfer.sectors.start.0 + 1);
            self.timing.clone().serve_sectors(*arrived, transfer.direction, first)
        })
    }
}
