//! Blocking IO on threads: the fallback for io_uring, and the home of work that it does badly.
//!
//! Each device has threads of its own, so a stuck one holds up no other. They start on demand.
//!
//! Threads that take jobs in order still race each other to the kernel, and on a disk two chunks
//! swapped cost a rotation. A blocking call gives no sign of having reached the device, so each
//! job gets a head start on the next: short beside the time that jobs take on that device, and so
//! never what limits its throughput.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::job::{Job, Outcome};
use super::signal::Signal;
use crate::lock;
use crate::profile::MAX_QUEUE_DEPTH;

/// One more than the deepest queue, so that a sync does not take a transfer's place.
const MAX_THREADS: usize = MAX_QUEUE_DEPTH + 1;

/// The bounds on a job's head start.
struct HeadStartTuning {
    /// The first head start, and the longest.
    longest: Duration,
    /// A timed sleep overshoots by about this much, so a shorter head start is not given.
    shortest: Duration,
}

const TUNING: HeadStartTuning =
    HeadStartTuning { longest: Duration::from_millis(1), shortest: Duration::from_micros(60) };

/// Where the threads of all devices leave their results.
pub(super) struct Outbox {
    outcomes: Mutex<Vec<Outcome>>,
    signal: Arc<Signal>,
}

impl Outbox {
    pub(super) fn new(signal: Arc<Signal>) -> Self {
        let outcomes = Mutex::default();
        Self { outcomes, signal }
    }

    pub(super) fn post(&self, outcome: Outcome) {
        let mut outcomes = lock(&self.outcomes);
        outcomes.push(outcome);
        let first = outcomes.len() == 1;
        drop(outcomes);
        if first {
            self.signal.rouse();
        }
    }

    pub(super) fn collect(&self, into: &mut Vec<Outcome>) {
        into.append(&mut lock(&self.outcomes));
    }
}

/// The threads of one device.
pub(super) struct Workers {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

struct Shared {
    queue: Mutex<JobQueue>,
    changed: Condvar,
    outbox: Arc<Outbox>,
}

struct JobQueue {
    waiting: VecDeque<Job>,
    running: usize,
    last_start: Instant,
    head_start: Duration,
    closed: bool,
}

impl Workers {
    pub(super) fn new(outbox: Arc<Outbox>) -> Self {
        let shared = Shared {
            queue: Mutex::new(JobQueue::new(Instant::now())),
            changed: Condvar::new(),
            outbox,
        };
        Self { shared: Arc::new(shared), threads: Vec::new() }
    }

    pub(super) fn submit(&mut self, job: Job) {
        let jobs = {
            let queue = lock(&self.shared.queue);
            queue.running + queue.waiting.len() + 1
        };
        if self.threads.len() < jobs.min(MAX_THREADS) {
            let shared = Arc::clone(&self.shared);
            let builder = thread::Builder::new().name(format!("tierstream-io{}", job.device));
            match builder.spawn(move || shared.work()) {
                Ok(thread) => self.threads.push(thread),
                Err(error) if self.threads.is_empty() => {
                    return self.shared.outbox.post(job.finish(Err(error)));
                }
                // The threads that there are will get to it.
                Err(_) => {}
            }
        }
        lock(&self.shared.queue).waiting.push_back(job);
        self.shared.changed.notify_one();
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        lock(&self.shared.queue).closed = true;
        self.shared.changed.notify_all();
        for thread in self.threads.drain(..) {
            // A thread that panicked has already said so.
            let _ = thread.join();
        }
    }
}

impl Shared {
    fn work(&self) {
        while let Some(job) = self.next_job() {
            let started = Instant::now();
            let outcome = job.run_blocking();
            lock(&self.queue).finish(started.elapsed());
            self.outbox.post(outcome);
        }
    }

    fn next_job(&self) -> Option<Job> {
        let mut queue = lock(&self.queue);
        while !queue.closed {
            let now = Instant::now();
            let delay = queue.delay(now);
            if queue.waiting.is_empty() {
                queue = (self.changed.wait(queue)).unwrap_or_else(PoisonError::into_inner);
            } else if delay.is_zero() {
                queue.start(now);
                if queue.waiting.len() > 1 {
                    // Several submissions may all have woken this same thread.
                    self.changed.notify_one();
                }
                return queue.waiting.pop_front();
            } else {
                let woken = self.changed.wait_timeout(queue, delay);
                queue = woken.unwrap_or_else(PoisonError::into_inner).0;
            }
        }
        None
    }
}

impl JobQueue {
    fn new(now: Instant) -> Self {
        Self {
            waiting: VecDeque::new(),
            running: 0,
            last_start: now,
            head_start: TUNING.longest,
            closed: false,
        }
    }

    /// How long the next job must wait.
    fn delay(&self, now: Instant) -> Duration {
        if self.running == 0 || self.head_start < TUNING.shortest {
            return Duration::ZERO;
        }
        (self.last_start + self.head_start).saturating_duration_since(now)
    }

    fn start(&mut self, now: Instant) {
        self.running += 1;
        self.last_start = now;
    }

    /// Moves the head start towards half of the gap between jobs when all threads are busy.
    fn finish(&mut self, took: Duration) {
        self.running -= 1;
        let target = (took / (2 * MAX_THREADS as u32)).min(TUNING.longest);
        self.head_start = (self.head_start * 3 + target) / 4;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn delay_after_jobs_of(took: Duration) -> Duration {
        let now = Instant::now();
        let mut queue = JobQueue::new(now);
        for _ in 0..50 {
            assert_eq!(queue.delay(now), Duration::ZERO, "nothing is running");
            queue.start(now);
            queue.finish(took);
        }
        queue.start(now);
        assert_eq!(queue.delay(now + TUNING.longest), Duration::ZERO);
        queue.delay(now)
    }

    #[test]
    fn only_a_slow_device_gives_jobs_a_head_start() {
        let [disk, flash] = [30_000, 300].map(Duration::from_micros);
        assert_eq!(delay_after_jobs_of(disk), TUNING.longest);
        assert_eq!(delay_after_jobs_of(flash), Duration::ZERO);
    }
}
