//! Direct reads and writes on io_uring.
//!
//! Only the plain case is finished here. A job that is turned down or stops making progress is
//! handed back for a thread to repeat, so the rules for retrying and for giving up direct IO exist
//! once, in the volume's blocking calls.
//!
//! The unsafe code rests on one invariant: from the moment an entry is pushed until its completion
//! is read, its job stays in `flights`, untouched.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Once;
use std::{io, mem};

use io_uring::{IoUring, cqueue, opcode, squeue, types};
use rustix::process::{Resource, getrlimit};
use slab::Slab;

use super::job::{Job, Outcome};
use crate::volume::MAX_RUNS_PER_CALL;
use crate::{BLOCK_BYTES, BufferPool, Direction};

/// The commands that one device may have in the kernel, which is what a SATA drive can queue.
/// With a share each, a flood on one device cannot keep another's commands out of the ring.
const DEVICE_SHARE: usize = 32;

const SUBMISSION_ENTRIES: u32 = 64;

/// The kernel's limit on one registered buffer.
const REGION_BYTES: usize = 1 << 30;

pub(super) struct Ring {
    ring: IoUring,
    /// Kept alive for as long as the kernel knows its addresses.
    registered: Option<BufferPool>,
    queues: Vec<DeviceQueue>,
    flights: Slab<InFlight>,
}

#[derive(Default)]
struct DeviceQueue {
    waiting: VecDeque<Job>,
    in_kernel: usize,
}

struct InFlight {
    job: Job,
    runs: Vec<libc::iovec>,
}

// SAFETY: the pointers in `runs` lead only into the job's own buffer, which moves with them.
unsafe impl Send for InFlight {}

impl Ring {
    pub(super) fn new(devices: usize, pool: &BufferPool) -> io::Result<Self> {
        let most_in_kernel = u32::try_from(devices * DEVICE_SHARE).unwrap_or(u32::MAX);
        let ring = IoUring::builder()
            .setup_cqsize(most_in_kernel.max(2 * SUBMISSION_ENTRIES))
            .setup_clamp()
            .build(SUBMISSION_ENTRIES)?;
        // A sandbox can allow a ring to be made and still refuse its use.
        ring.submit()?;
        let registered = register(&ring, pool).inspect_err(|error| {
            static SAID: Once = Once::new();
            SAID.call_once(|| {
                tracing::info!(
                    "using unregistered buffers, which costs a little CPU time: {error}; \
                     `ulimit -l` or systemd's LimitMEMLOCK sets how much memory may be locked"
                );
            });
        });
        Ok(Self {
            ring,
            registered: registered.ok().map(|()| pool.clone()),
            queues: (0..devices).map(|_| DeviceQueue::default()).collect(),
            flights: Slab::new(),
        })
    }

    /// The ring keeps its size. The kernel holds back the completions that do not fit, and loses none.
    pub(super) fn grow_to(&mut self, devices: usize) {
        self.queues.resize_with(devices, DeviceQueue::default);
    }

    /// Readable while completions are waiting.
    pub(super) fn fd(&self) -> BorrowedFd<'_> {
        self.ring.as_fd()
    }

    pub(super) fn submit(&mut self, job: Job) {
        self.queues[job.device].waiting.push_back(job);
    }

    /// Gives the kernel every job that there is room for. On an error, which is a passing lack
    /// of memory, nothing is lost and a later call carries on.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        for device in 0..self.queues.len() {
            while self.queues[device].in_kernel < DEVICE_SHARE {
                if self.ring.submission().is_full() {
                    self.enter()?;
                }
                let Some(job) = self.queues[device].waiting.pop_front() else {
                    break;
                };
                self.queues[device].in_kernel += 1;
                self.push(job);
            }
        }
        self.enter()
    }

    /// Whether [`flush`](Self::flush) has anything to do.
    pub(super) fn needs_flush(&mut self) -> bool {
        let ready =
            |queue: &DeviceQueue| queue.in_kernel < DEVICE_SHARE && !queue.waiting.is_empty();
        self.queues.iter().any(ready) || self.ring.submission().cq_overflow()
    }

    /// Sorts completions into the finished and those that a thread must take over.
    pub(super) fn reap(&mut self, finished: &mut Vec<Outcome>, mut hand_back: impl FnMut(Job)) {
        for completion in self.ring.completion() {
            let mut job = self.flights.remove(completion.user_data() as usize).job;
            let queue = &mut self.queues[job.device];
            queue.in_kernel -= 1;
            // Direct IO can resume only at the start of a block.
            let moved = usize::try_from(completion.result()).unwrap_or(0);
            let (blocks, is_at_end) =
                (moved / BLOCK_BYTES, job.offset() + moved as u64 >= job.volume.end_byte());
            job.moved_bytes += blocks * BLOCK_BYTES;
            if is_at_end || job.moved_bytes as u64 == job.buffer.len().bytes() {
                finished.push(job.finish(Ok(())));
            } else if blocks > 0 {
                queue.waiting.push_front(job);
            } else if let (Some(direction), Some(error)) = (job.direction, fault(&completion)) {
                let error = job.volume.failure(direction, job.offset(), &error);
                finished.push(job.finish(Err(error)));
            } else {
                hand_back(job);
            }
        }
    }

    fn enter(&mut self) -> io::Result<()> {
        // Completions that were held back reach the ring only in a system call.
        if self.ring.submission().cq_overflow() {
            self.ring.submit()?;
        }
        while !self.ring.submission().is_empty() {
            if self.ring.submit()? == 0 {
                return Err(io::ErrorKind::WouldBlock.into());
            }
        }
        Ok(())
    }

    fn push(&mut self, mut job: Job) {
        let runs = job.remaining().take(MAX_RUNS_PER_CALL);
        let runs = runs.map(|run| iovec(run.as_mut_ptr(), run.len())).collect();
        let flight = InFlight { job, runs };
        let Job { volume, direction, .. } = &flight.job;
        let may_wait = direction.is_some_and(|direction| volume.may_wait_to_start(direction));
        let flags = if may_wait { squeue::Flags::ASYNC } else { squeue::Flags::empty() };
        let entry = self.entry_for(&flight).flags(flags);
        let entry = entry.user_data(self.flights.insert(flight) as u64);
        // SAFETY: the entry names the volume's descriptor, the buffer's memory and the heap block
        // of `runs`. The flight owns all three until `reap` sees the completion.
        let pushed = unsafe { self.ring.submission().push(&entry) };
        pushed.expect("`flush` made room");
    }

    fn entry_for(&self, InFlight { job, runs }: &InFlight) -> squeue::Entry {
        let fd = types::Fd(job.volume.raw_fd());
        let offset = job.offset();
        let writing = job.direction == Some(Direction::Write);
        if let [run] = runs[..]
            && let Some(region) = self.region_holding(run)
        {
            let (start, len) = (run.iov_base.cast::<u8>(), run.iov_len as u32);
            let write = opcode::WriteFixed::new(fd, start, len, region).offset(offset);
            let read = opcode::ReadFixed::new(fd, start, len, region).offset(offset);
            return if writing { write.build() } else { read.build() };
        }
        let write = opcode::Writev::new(fd, runs.as_ptr(), runs.len() as u32).offset(offset);
        let read = opcode::Readv::new(fd, runs.as_ptr(), runs.len() as u32).offset(offset);
        if writing { write.build() } else { read.build() }
    }

    fn region_holding(&self, run: libc::iovec) -> Option<u16> {
        let memory = self.registered.as_ref()?.memory();
        let first = run.iov_base.addr().checked_sub(memory.addr())?;
        let last = first + run.iov_len - 1;
        let inside = last < memory.len() && first / REGION_BYTES == last / REGION_BYTES;
        u16::try_from(first / REGION_BYTES).ok().filter(|_| inside)
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // The queue drains the ring first, unless a panic cut that short. The kernel may then
        // still write to these buffers, so they must never return to the pool.
        self.flights.drain().for_each(mem::forget);
    }
}

/// An error from the device itself. Repeating the command would hide a failing disk, and double
/// the seconds that it spends on a bad sector.
fn fault(completion: &cqueue::Entry) -> Option<io::Error> {
    let code = -completion.result();
    [libc::EIO, libc::ENODATA, libc::EILSEQ, libc::ETIMEDOUT]
        .contains(&code)
        .then(|| io::Error::from_raw_os_error(code))
}

fn register(ring: &IoUring, pool: &BufferPool) -> io::Result<()> {
    // The kernel lets root exceed the limit. It is honoured all the same, because registering
    // makes the whole pool resident at once.
    let limit = getrlimit(Resource::Memlock).current;
    if limit.is_some_and(|limit| pool.capacity().bytes() >= limit) {
        return Err(io::Error::other("the buffers of `dram.size` are more than may be locked"));
    }
    let memory = pool.memory();
    let region = |start: usize| {
        let len = REGION_BYTES.min(memory.len() - start);
        iovec(memory.cast::<u8>().wrapping_add(start), len)
    };
    let regions: Vec<_> = (0..memory.len()).step_by(REGION_BYTES).map(region).collect();
    // SAFETY: the regions are the pool's mapping, which the `Ring` holds until the ring is closed.
    unsafe { ring.submitter().register_buffers(&regions) }
}

fn iovec(start: *mut u8, len: usize) -> libc::iovec {
    libc::iovec { iov_base: start.cast(), iov_len: len }
}
