//! What all the media of one machine share: their power, and one count of their operations.

use std::io;
use std::sync::{Arc, Mutex};

use fastrand::Rng;

use super::{Access, Medium};
use crate::lock;

/// A way for a machine to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    /// Unsynced writes are dropped, torn and reordered.
    PowerCut,
    /// Only the process dies. Its unsynced writes can be read, and a later power cut can still
    /// take them.
    Kill,
}

/// Stops all of its media at once. Clones share it.
#[derive(Clone)]
pub struct PowerSupply(Arc<Mutex<State>>);

struct State {
    random: Rng,
    is_on: bool,
    /// One for each power cut so far. A medium catches up with them at its next use.
    cut_seeds: Vec<u64>,
    planned: Option<(Outage, Countdown)>,
    skipped_sync: Option<Countdown>,
    changes: u64,
}

struct Countdown {
    counted: &'static [Access],
    left: u64,
}

/// What becomes of an operation that has power.
pub(super) enum Verdict {
    Perform,
    Pretend,
}

impl PowerSupply {
    /// A supply that is on. `seed` decides what each cut does to each medium.
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            random: Rng::with_seed(seed),
            is_on: true,
            cut_seeds: Vec::new(),
            planned: None,
            skipped_sync: None,
            changes: 0,
        })))
    }

    /// A new medium of zeros.
    pub fn medium(&self, len_bytes: u64) -> Medium {
        let seed = lock(&self.0).random.u64(..);
        Medium::new(self.clone(), len_bytes, seed)
    }

    /// Makes every operation fail until [`restore`](Self::restore).
    pub fn stop(&self, outage: Outage) {
        lock(&self.0).stop(outage);
    }

    /// Lets `operations` more of the `counted` kinds through, and stops in place of the next.
    pub fn stop_after(&self, operations: u64, counted: &'static [Access], outage: Outage) {
        lock(&self.0).planned = Some((outage, Countdown { counted, left: operations }));
    }

    /// Calls off a stop that has not come yet.
    pub fn call_off_stop(&self) {
        lock(&self.0).planned = None;
    }

    /// Lets `syncs` more through, and has the next report success and do nothing. `None` calls that off.
    pub fn skip_sync_after(&self, syncs: Option<u64>) {
        lock(&self.0).skipped_sync = syncs.map(|left| Countdown { counted: &[Access::Sync], left });
    }

    /// Ends an outage.
    pub fn restore(&self) {
        lock(&self.0).is_on = true;
    }

    /// Whether there is no outage.
    pub fn is_on(&self) -> bool {
        lock(&self.0).is_on
    }

    /// The power cuts so far.
    pub fn cuts(&self) -> usize {
        lock(&self.0).cut_seeds.len()
    }

    /// The writes and syncs so far.
    pub fn changes(&self) -> u64 {
        lock(&self.0).changes
    }

    pub(super) fn cuts_since(&self, seen: usize) -> Vec<u64> {
        lock(&self.0).cut_seeds[seen..].to_vec()
    }

    pub(super) fn admit(&self, access: Access) -> io::Result<Verdict> {
        let mut state = lock(&self.0);
        if let Some((outage, _)) = state.planned.take_if(|(_, countdown)| countdown.ends_at(access))
        {
            state.stop(outage);
        }
        if !state.is_on {
            return Err(io::Error::other("the machine has stopped"));
        }
        state.changes += u64::from(access != Access::Read);
        let skipped = state.skipped_sync.take_if(|countdown| countdown.ends_at(access));
        Ok(skipped.map_or(Verdict::Perform, |_| Verdict::Pretend))
    }
}

impl State {
    fn stop(&mut self, outage: Outage) {
        self.is_on = false;
        if outage == Outage::PowerCut {
            self.cut_seeds.push(self.random.u64(..));
        }
    }
}

impl Countdown {
    fn ends_at(&mut self, access: Access) -> bool {
        if !self.counted.contains(&access) {
            return false;
        }
        let ends = self.left == 0;
        self.left = self.left.saturating_sub(1);
        ends
    }
}
