//! One disk or file, and the faults that it can be given.

use std::collections::BTreeMap;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fmt, io, thread};

use fastrand::Rng;

use super::contents::Contents;
use super::supply::Verdict;
use super::{Access, PowerSupply};
use crate::lock;

/// The test's side of a medium, through which it causes faults. Clones share it. Places are in bytes.
#[derive(Clone)]
pub struct Medium(Arc<Shared>);

struct Shared {
    supply: PowerSupply,
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    contents: Contents,
    random: Rng,
    cuts_seen: usize,
    is_open: bool,
    faults: Faults,
    held_up: usize,
}

#[derive(Default)]
struct Faults {
    failing: Vec<(Access, Range<u64>)>,
    misdirection: Option<u64>,
    /// By offset, each with the time that it takes to fail.
    bad_sectors: BTreeMap<u64, Duration>,
    hung: &'static [Access],
    is_absent: bool,
}

/// The side that the code under test has. There is one at a time, as with a locked file.
#[derive(Debug)]
pub struct Handle(Medium);

impl Medium {
    pub(super) fn new(supply: PowerSupply, len_bytes: u64, seed: u64) -> Self {
        let state = Mutex::new(State {
            contents: Contents::zeroed(len_bytes),
            random: Rng::with_seed(seed),
            cuts_seen: supply.cuts(),
            is_open: false,
            faults: Faults::default(),
            held_up: 0,
        });
        Self(Arc::new(Shared { supply, state, changed: Condvar::new() }))
    }

    /// Fails with `NotFound` if it is absent, and with `ResourceBusy` if it is open.
    pub fn open(&self) -> io::Result<Handle> {
        let mut state = self.state();
        if state.faults.is_absent {
            return Err(io::ErrorKind::NotFound.into());
        }
        if std::mem::replace(&mut state.is_open, true) {
            return Err(io::ErrorKind::ResourceBusy.into());
        }
        Ok(Handle(self.clone()))
    }

    /// Fails these `kinds` of operation where they touch `bytes`. A sync touches everything, and one
    /// that fails loses writes as a power cut does.
    pub fn fail(&self, kinds: &[Access], bytes: impl RangeBounds<u64>) {
        let bytes = half_open(&bytes);
        self.state().faults.failing.extend(kinds.iter().map(|&kind| (kind, bytes.clone())));
    }

    /// Has a read of the byte at `offset` hold the medium up for `retrying` and fail, until that byte is
    /// written. This is how a drive's bad sector behaves.
    pub fn add_bad_sector(&self, offset: u64, retrying: Duration) {
        self.state().faults.bad_sectors.insert(offset, retrying);
    }

    /// Whether any of those has yet to be written.
    pub fn has_bad_sectors(&self) -> bool {
        !self.state().faults.bad_sectors.is_empty()
    }

    /// Flips one bit somewhere in `bytes`, for good.
    pub fn flip_bit(&self, bytes: Range<u64>) {
        let mut state = self.state();
        let (offset, bit) = (state.random.u64(bytes), state.random.u8(..8));
        state.contents.flip_bit(offset, bit);
    }

    /// Has the next write land at `offset`, and report success.
    pub fn misdirect_next_write(&self, offset: u64) {
        self.state().faults.misdirection = Some(offset);
    }

    /// Holds every operation up until [`heal`](Self::heal).
    pub fn hang(&self) {
        self.state().faults.hung = Access::ALL;
    }

    /// The same for reads alone.
    pub fn hang_reads(&self) {
        self.state().faults.hung = &[Access::Read];
    }

    /// Ends a hang, and lifts no other fault.
    pub fn resume(&self) {
        self.state().faults.hung = &[];
        self.0.changed.notify_all();
    }

    /// Whether an operation is being held up.
    pub fn is_holding_up(&self) -> bool {
        self.state().held_up > 0
    }

    /// Takes it away until [`heal`](Self::heal): it cannot be opened, and a handle only fails.
    pub fn unplug(&self) {
        self.state().faults.is_absent = true;
    }

    /// Lifts every fault. Damage that has been done stays.
    pub fn heal(&self) {
        self.state().faults = Faults::default();
        self.0.changed.notify_all();
    }

    /// Makes all of it zero, as a new device is.
    pub fn erase(&self) {
        let contents = &mut self.state().contents;
        *contents = Contents::zeroed(contents.len_bytes());
    }

    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.0.state);
        self.catch_up(&mut state);
        state
    }

    fn catch_up(&self, state: &mut State) {
        for cut in self.0.supply.cuts_since(state.cuts_seen) {
            let seed = cut ^ state.random.u64(..);
            state.contents.lose_unsynced(seed);
            state.cuts_seen += 1;
        }
    }

    fn operate(
        &self,
        access: Access,
        bytes: Range<u64>,
        act: impl FnOnce(&mut State) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut state = lock(&self.0.state);
        state.held_up += 1;
        let woken = self.0.changed.wait_while(state, |state| state.faults.hung.contains(&access));
        let mut state = woken.unwrap_or_else(PoisonError::into_inner);
        state.held_up -= 1;

        self.catch_up(&mut state);
        let verdict = self.0.supply.admit(access)?;
        let is_hit = |(kind, bad): &(Access, Range<u64>)| {
            *kind == access && bad.start < bytes.end && bytes.start < bad.end
        };
        if state.faults.is_absent || state.faults.failing.iter().any(is_hit) {
            if access == Access::Sync {
                let seed = state.random.u64(..);
                state.contents.lose_unsynced(seed);
            }
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        match verdict {
            Verdict::Perform => act(&mut state),
            Verdict::Pretend => Ok(()),
        }
    }
}

impl Handle {
    /// Its length, with unsynced growth.
    pub fn len_bytes(&self) -> u64 {
        self.0.state().contents.len_bytes()
    }

    /// Fills `out`, or fails.
    pub fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let end = offset + out.len() as u64;
        self.0.operate(Access::Read, offset..end, |state| {
            if end > state.contents.len_bytes() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if let Some((_, &retrying)) = state.faults.bad_sectors.range(offset..end).next() {
                thread::sleep(retrying);
                return Err(io::Error::from_raw_os_error(libc::EIO));
            }
            state.contents.read(offset, out);
            Ok(())
        })
    }

    /// Writes `bytes`, which are durable only after a sync.
    pub fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let written = offset..offset + bytes.len() as u64;
        self.0.operate(Access::Write, written.clone(), |state| {
            state.faults.bad_sectors.retain(|offset, _| !written.contains(offset));
            state.contents.write(state.faults.misdirection.take().unwrap_or(offset), bytes);
            Ok(())
        })
    }

    /// Cuts it short, or adds zeros.
    pub fn set_len(&self, len_bytes: u64) -> io::Result<()> {
        self.0.operate(Access::Write, len_bytes..u64::MAX, |state| {
            state.contents.set_len(len_bytes);
            Ok(())
        })
    }

    /// Makes the writes so far durable.
    pub fn sync(&self) -> io::Result<()> {
        self.0.operate(Access::Sync, 0..u64::MAX, |state| {
            state.contents.sync();
            Ok(())
        })
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.state().is_open = false;
    }
}

impl fmt::Debug for Medium {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Medium").finish_non_exhaustive()
    }
}

fn half_open(bytes: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match bytes.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&before) => before + 1,
        Bound::Unbounded => 0,
    };
    let end = match bytes.end_bound() {
        Bound::Included(&last) => last + 1,
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}
