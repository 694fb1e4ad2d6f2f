//! Which of io_uring and the threads gets each job.
//!
//! Even with a ring, syncs, touches and buffered IO go to the threads. The kernel would run them on threads
//! of its own anyway, and on ours they can keep the page cache small.

use std::io;
use std::sync::{Arc, Once};
use std::time::Duration;

use tierstream_config::settings::Backend;

use super::job::{Job, Outcome};
use super::ring::Ring;
use super::signal::Signal;
use super::workers::{Outbox, Workers};
use crate::BufferPool;

/// How soon to try again when the kernel has turned a submission away.
const RETRY_AFTER: Duration = Duration::from_millis(1);

pub(super) struct Backends {
    ring: Option<Ring>,
    turned_away: bool,
    workers: Vec<Workers>,
    outbox: Arc<Outbox>,
    signal: Arc<Signal>,
}

impl Backends {
    pub(super) fn new(
        devices: usize,
        pool: &BufferPool,
        backend: Backend,
        signal: Arc<Signal>,
    ) -> io::Result<Self> {
        let ring = if backend == Backend::Threads {
            None
        } else if backend == Backend::IoUring {
            Some(Ring::new(devices, pool).map_err(with_cure)?)
        } else {
            Ring::new(devices, pool).inspect_err(report_fallback).ok()
        };
        let outbox = Arc::new(Outbox::new(Arc::clone(&signal)));
        let workers = (0..devices).map(|_| Workers::new(Arc::clone(&outbox)));
        Ok(Self { ring, turned_away: false, workers: workers.collect(), outbox, signal })
    }

    pub(super) fn grow_to(&mut self, devices: usize) {
        self.workers.resize_with(devices, || Workers::new(Arc::clone(&self.outbox)));
        self.ring.iter_mut().for_each(|ring| ring.grow_to(devices));
    }

    pub(super) fn in_use(&self) -> Backend {
        match self.ring {
            Some(_) => Backend::IoUring,
            None => Backend::Threads,
        }
    }

    pub(super) fn submit(&mut self, job: Job) {
        let direct_transfer = job.direction.is_some() && !job.is_touch && job.volume.suits_ring();
        match &mut self.ring {
            Some(ring) if direct_transfer && !job.buffer.is_empty() => ring.submit(job),
            _ => self.workers[job.device].submit(job),
        }
    }

    /// Ends a job that cannot be started, by the same way as any other.
    pub(super) fn refuse(&self, outcome: Outcome) {
        self.outbox.post(outcome);
    }

    /// Starts what can be started and gathers what has ended, without blocking.
    pub(super) fn advance(&mut self, finished: &mut Vec<Outcome>) {
        while let Some(ring) = &mut self.ring {
            self.turned_away = ring.flush().is_err();
            ring.reap(finished, |job| self.workers[job.device].submit(job));
            if self.turned_away || !ring.needs_flush() {
                break;
            }
        }
        self.outbox.collect(finished);
    }

    /// Sleeps until there may be a reason to [`advance`](Self::advance), or for `limit`.
    pub(super) fn sleep(&self, limit: Option<Duration>) {
        let retry = self.turned_away.then_some(RETRY_AFTER);
        let limit = limit.into_iter().chain(retry).min();
        self.signal.sleep(self.ring.as_ref().map(Ring::fd), limit);
    }
}

fn with_cure(refusal: io::Error) -> io::Error {
    let message = format!(
        "io_uring is refused: {refusal}. Set the IO backend to \"auto\" or \"threads\", or allow \
         io_uring: it needs Linux 5.6, kernel.io_uring_disabled = 0 and, in a container, a \
         seccomp profile that permits it"
    );
    io::Error::new(refusal.kind(), message)
}

fn report_fallback(refusal: &io::Error) {
    static SAID: Once = Once::new();
    SAID.call_once(|| tracing::warn!("io_uring is refused ({refusal}); using threads for IO"));
}
