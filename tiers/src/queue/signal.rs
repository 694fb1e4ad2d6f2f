//! How the thread that drives a queue sleeps, and how other threads wake it.
//!
//! Both backends sleep in the same `poll`, on an eventfd and on the ring if there is one. An
//! eventfd stays readable until it is read, so a signal sent just before the sleep is not lost.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};

#[derive(Debug)]
pub(super) struct Signal {
    event: OwnedFd,
    woken: AtomicBool,
}

impl Signal {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            event: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            woken: AtomicBool::new(false),
        })
    }

    /// Ends the current or the next sleep.
    pub(super) fn rouse(&self) {
        // This fails only when the counter is full, and then it is readable already.
        let _ = rustix::io::write(&self.event, &1_u64.to_ne_bytes());
    }

    /// Whether a [`Waker`] has fired since the last call.
    pub(super) fn take_wake(&self) -> bool {
        self.woken.swap(false, Ordering::AcqRel)
    }

    /// May return early, so the caller looks at everything again afterwards.
    pub(super) fn sleep(&self, ring: Option<BorrowedFd<'_>>, limit: Option<Duration>) {
        let event = self.event.as_fd();
        let mut sources =
            [event, ring.unwrap_or(event)].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        // A limit too far off to express is as good as none.
        let limit = limit.and_then(|limit| Timespec::try_from(limit).ok());
        if poll(&mut sources, limit.as_ref()).is_ok() && !sources[0].revents().is_empty() {
            let _ = rustix::io::read(event, &mut [0; 8]);
        }
    }
}

/// Makes [`Queue::wait`](super::Queue::wait) return, from any thread.
#[derive(Clone, Debug)]
pub struct Waker(pub(super) Arc<Signal>);

impl Waker {
    /// Ends the current wait or, if there is none, the next. Repeating it before then costs one
    /// atomic operation.
    pub fn wake(&self) {
        if !self.0.woken.swap(true, Ordering::AcqRel) {
            self.0.rouse();
        }
    }
}
