//! Asynchronous IO on many volumes, driven by one thread.
//!
//! The queue moves bytes and takes no decisions: commands start in the order given, and a busy
//! device never holds up another. This file keeps the callers' tags and holds back the completions
//! of modelled devices; the backends do the IO.

mod backends;
mod job;
mod request;
mod ring;
mod signal;
mod workers;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io};

use slab::Slab;
use tierstream_config::settings::Backend;

use self::backends::Backends;
use self::job::{Job, Outcome};
pub use self::request::{Completion, Device, Operation, Request};
use self::signal::Signal;
pub use self::signal::Waker;
use crate::{Blocks, Buffer, BufferPool, Direction, Extent, Timing, Volume};

/// Runs [`Request`]s and hands back [`Completion`]s. Dropping it waits for outstanding IO.
pub struct Queue<T> {
    devices: Vec<Option<(Arc<Volume>, Option<Timing>)>>,
    backends: Backends,
    signal: Arc<Signal>,
    /// Time zero for the models.
    epoch: Instant,
    /// Requests that a backend has.
    running: Slab<Ticket<T>>,
    /// Requests whose IO has ended, by the time at which their model completes them.
    held: BTreeMap<DueKey, Completion<T>>,
    submitted: u64,
    /// Empty between calls; kept for its allocation.
    finished: Vec<Outcome>,
}

struct Ticket<T> {
    tag: T,
    turn: Option<DueKey>,
}

/// A completion time, and a serial number to break ties.
type DueKey = (Duration, u64);

impl<T: Send + 'static> Queue<T> {
    /// Buffers from `pool` move fastest, but those of any pool work.
    pub fn new(devices: Vec<Device>, pool: &BufferPool, backend: Backend) -> io::Result<Self> {
        Self::with_gaps(devices.into_iter().map(Some).collect(), pool, backend)
    }

    /// The same, where some numbers have no device.
    pub fn with_gaps(
        devices: Vec<Option<Device>>,
        pool: &BufferPool,
        backend: Backend,
    ) -> io::Result<Self> {
        let signal = Arc::new(Signal::new()?);
        Ok(Self {
            backends: Backends::new(devices.len(), pool, backend, Arc::clone(&signal))?,
            devices: devices.into_iter().map(|device| device.map(with_timing)).collect(),
            signal,
            epoch: Instant::now(),
            running: Slab::new(),
            held: BTreeMap::new(),
            submitted: 0,
            finished: Vec::new(),
        })
    }

    /// Gives the number `index` to `device`, or to none. Requests under way keep the volume that they have.
    pub fn set_device(&mut self, index: usize, device: Option<Device>) {
        if index >= self.devices.len() {
            self.devices.resize_with(index + 1, || None);
            self.backends.grow_to(index + 1);
        }
        self.devices[index] = device.map(with_timing);
    }

    /// Accepts a request without blocking. It starts in the next [`wait`](Self::wait) at the
    /// latest, and anything wrong with it comes back as its completion.
    pub fn submit(&mut self, request: Request<T>) {
        let (tag, device) = (request.tag, request.device);
        let (mut source, is_touch) = (None, matches!(request.operation, Operation::Touch { .. }));
        let (direction, at, buffer) = match request.operation {
            Operation::ReadFile { file, from, place, buffer } => {
                source = Some((file, from, place));
                (Some(Direction::Read), place.start, buffer)
            }
            Operation::Read { at, buffer } | Operation::Touch { near: at, buffer } => {
                (Some(Direction::Read), at, buffer)
            }
            Operation::Write { at, buffer } => (Some(Direction::Write), at, buffer),
            Operation::Sync => (None, Blocks::ZERO, Buffer::default()),
        };
        let ticket = self.running.insert(Ticket { tag, turn: None });
        let extent = source.as_ref().map_or(Extent { start: at, len: buffer.len() }, |it| it.2);
        if let Err(error) = self.check(device, direction, at, extent.len) {
            return self.backends.refuse(Outcome { ticket, buffer, result: Err(error) });
        }
        let (volume, timing) = self.devices[device].as_mut().expect("it has been checked");
        let (volume, at) =
            source.map_or_else(|| volume.resolve(extent), |(file, from, _)| (file, from));
        if let Some(timing) = timing {
            let now = self.epoch.elapsed();
            let due = match direction {
                Some(direction) => timing.serve(now, direction, extent),
                None => timing.sync(now),
            };
            self.submitted += 1;
            self.running[ticket].turn = Some((due, self.submitted));
        }
        self.backends.submit(Job {
            ticket,
            device,
            volume,
            direction,
            is_touch,
            at,
            buffer,
            moved_bytes: 0,
        });
    }

    /// Starts what was submitted, then sleeps until something completes, a [`Waker`] fires or
    /// `until` passes. Completions are added to `done`.
    pub fn wait(&mut self, until: Option<Instant>, done: &mut Vec<Completion<T>>) {
        let until = until.map(|until| until.saturating_duration_since(self.epoch));
        let before = done.len();
        loop {
            self.gather(done);
            let now = self.epoch.elapsed();
            self.release(now, done);
            let woken = self.signal.take_wake();
            if woken || done.len() > before || until.is_some_and(|until| until <= now) {
                return;
            }
            let next_due = self.held.keys().next().map(|&(due, _)| due);
            let alarm = until.into_iter().chain(next_due).min();
            self.backends.sleep(alarm.map(|alarm| alarm - now));
        }
    }

    /// A handle with which other threads can end a wait.
    pub fn waker(&self) -> Waker {
        Waker(Arc::clone(&self.signal))
    }

    /// The requests submitted and not yet handed back.
    pub fn in_flight(&self) -> usize {
        self.running.len() + self.held.len()
    }

    /// The backend in use, which is never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.backends.in_use()
    }

    fn check(
        &self,
        device: usize,
        direction: Option<Direction>,
        at: Blocks,
        len: Blocks,
    ) -> io::Result<()> {
        let Some(Some((volume, _))) = self.devices.get(device) else {
            let message = format!("there is no device {device}");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        };
        direction.map_or(Ok(()), |direction| volume.check_range(direction, at, len))
    }

    fn gather(&mut self, done: &mut Vec<Completion<T>>) {
        self.backends.advance(&mut self.finished);
        for outcome in self.finished.drain(..) {
            let Ticket { tag, turn } = self.running.remove(outcome.ticket);
            let completion = Completion { tag, buffer: outcome.buffer, result: outcome.result };
            match turn {
                Some(turn) => drop(self.held.insert(turn, completion)),
                None => done.push(completion),
            }
        }
    }

    fn release(&mut self, now: Duration, done: &mut Vec<Completion<T>>) {
        while let Some(next) = self.held.first_entry()
            && next.key().0 <= now
        {
            done.push(next.remove());
        }
    }
}

fn with_timing(Device { volume, model }: Device) -> (Arc<Volume>, Option<Timing>) {
    let timing = model.map(|model| Timing::new(&model, volume.len()));
    (volume, timing)
}

impl<T> Drop for Queue<T> {
    fn drop(&mut self) {
        loop {
            self.backends.advance(&mut self.finished);
            if self.finished.len() >= self.running.len() {
                return;
            }
            self.backends.sleep(None);
        }
    }
}

impl<T> fmt::Debug for Queue<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (backend, devices) = (self.backends.in_use(), self.devices.len());
        write!(formatter, "Queue({devices} devices on {backend:?})")
    }
}
