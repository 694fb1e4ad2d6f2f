//! The process's limit on open files, and the reserve that keeps it answering at that limit.
//!
//! The kernel always gives out the lowest free descriptor, so one with a high number shows that all below it
//! are taken, by whatever part of the process. A connection or a library's file is therefore refused if its
//! number lies in the reserve at the top. That needs no count, and follows a limit that `prlimit` changes.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use rustix::event::{EventfdFlags, eventfd};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::conditions::{ConditionKind, HealthCondition};

pub(crate) const CURE: &str =
    "raise the hard limit with `ulimit -n`, systemd's `LimitNOFILE` or Docker's `--ulimit nofile`";

/// Opening a library's file takes a few descriptors for a moment, so with fewer than this some are refused.
const ENOUGH_FREE: usize = 16;

/// Whether something has been refused, and there has not been room since.
static HAS_REFUSED: AtomicBool = AtomicBool::new(false);

/// How many files the process may have open, sockets included.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit(pub(crate) usize);

impl Limit {
    pub(crate) fn current() -> Self {
        Self(getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit as usize))
    }

    /// What is kept for refusals and health checks, for lookups, and for `state_dir` and the remote store.
    pub(crate) fn reserve(self) -> usize {
        (self.0 / 8).clamp(16, 512)
    }

    /// How many descriptors there are from this one's number up to the reserve.
    fn room_from(self, file: impl AsFd) -> usize {
        self.0.saturating_sub(self.reserve() + file.as_fd().as_raw_fd() as usize)
    }

    fn cause(self) -> String {
        format!(
            "the process has reached its limit of {} open files, which connections and library files count towards",
            self.0
        )
    }
}

/// The usual soft limit is 1,024, and any process may go up to its hard one.
pub(crate) fn raise_limit() -> io::Result<()> {
    let limit = getrlimit(Resource::Nofile);
    Ok(setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?)
}

/// How many more connections and library files can be open, if no descriptor has been closed so far.
pub(crate) fn room() -> io::Result<usize> {
    Ok(Limit::current().room_from(probe()?))
}

/// Fails with `EMFILE` if `file`, which has just been opened for a client, must not stay open.
pub(crate) fn admit(file: impl AsFd) -> io::Result<()> {
    if Limit::current().room_from(file) > 0 { Ok(()) } else { Err(Errno::MFILE.into()) }
}

/// A limit on open files that has been reached, and how to raise it.
pub(crate) struct Exhaustion {
    pub(crate) cause: String,
    pub(crate) cure: String,
}

/// The limit that has caused `error`, if one has. Finding one raises the [`condition`].
pub(crate) fn exhaustion_in(error: &(dyn std::error::Error + 'static)) -> Option<Exhaustion> {
    let mut sources = std::iter::successors(Some(error), |error| error.source());
    match sources.find_map(|source| Errno::from_io_error(source.downcast_ref()?))? {
        Errno::MFILE => Some(refusal(Limit::current().cause(), CURE)),
        Errno::NFILE => Some(refusal(
            "the machine has reached its limit of open files".to_owned(),
            "raise `fs.file-max` with `sysctl`",
        )),
        _ => None,
    }
}

/// The condition for an operator, which lasts from a refusal until there is room again.
pub(crate) fn condition() -> Option<HealthCondition> {
    // Two callers that look at once would take each other's room.
    static LOOKING: Mutex<()> = Mutex::new(());
    let _alone = LOOKING.lock();
    if !HAS_REFUSED.swap(false, Ordering::Relaxed) {
        return None;
    }
    let admitted = || probe().and_then(|it| admit(&it).map(|()| it));
    let free: io::Result<Vec<_>> = std::iter::repeat_with(admitted).take(ENOUGH_FREE).collect();
    let Exhaustion { cause, cure } = exhaustion_in(&free.err()?)?;
    Some(ConditionKind::OpenFilesExhausted.because(cause, cure))
}

fn refusal(cause: String, cure: &str) -> Exhaustion {
    HAS_REFUSED.store(true, Ordering::Relaxed);
    Exhaustion { cause, cure: cure.to_owned() }
}

/// A descriptor that touches no device.
fn probe() -> io::Result<OwnedFd> {
    Ok(eventfd(0, EventfdFlags::CLOEXEC)?)
}
