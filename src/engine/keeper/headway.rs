//! How far the keeper has come with its rebuilding and moving.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use parking_lot::Mutex;
use tierstream_tiers::Blocks;

use crate::engine::Engine;
use crate::status::RebuildStatus;

#[derive(Default)]
pub(super) struct Headway {
    state: Mutex<State>,
    moved_bytes: AtomicU64,
}

#[derive(Default)]
struct State {
    /// When the work got under way, and how much of it there was.
    run: Option<(Instant, Blocks)>,
    obstacle: Option<String>,
}

impl Headway {
    pub(super) fn count_moved(&self, bytes: usize) {
        self.moved_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.state.lock().run.is_some()
    }

    pub(super) fn begin(&self, work: Blocks) {
        let mut state = self.state.lock();
        state.run.get_or_insert((Instant::now(), work));
        state.obstacle = None;
    }

    /// Ends a pass, unless another `is_asked_for` already.
    pub(super) fn end(&self, obstacle: Option<String>, is_asked_for: impl FnOnce() -> bool) {
        let mut state = self.state.lock();
        if !is_asked_for() {
            *state = State { run: None, obstacle: obstacle.or(state.obstacle.take()) };
        }
    }
}

impl Engine {
    /// All that lies on the disks that are leaving, and what the others have missed.
    pub(super) fn outstanding(&self) -> Blocks {
        let (store, leaving) = (&self.0.store, self.0.store.departures());
        let of_disk = |disk| match store.share_of(disk) {
            share if leaving.contains_key(&disk) => share.all,
            share => share.missing,
        };
        store.disks().into_iter().map(of_disk).sum()
    }

    pub(in crate::engine) fn rebuild_status(&self) -> RebuildStatus {
        let (headway, remaining) = (&self.0.chores.headway, self.outstanding());
        let State { run, obstacle } = &*headway.state.lock();
        let run = run.filter(|_| remaining > Blocks::ZERO);
        let done = run.map_or(Blocks::ZERO, |(_, work)| work.saturating_sub(remaining));
        let estimate = |(since, _): (Instant, _)| {
            since.elapsed().as_secs_f64() * remaining.0 as f64 / done.0 as f64
        };
        RebuildStatus {
            running: run.is_some(),
            done_bytes: done.bytes(),
            remaining_bytes: remaining.bytes(),
            remaining_seconds: run.filter(|_| done > Blocks::ZERO).map(estimate),
            obstacle: obstacle.clone().filter(|_| remaining > Blocks::ZERO),
            moved_bytes: headway.moved_bytes.load(Ordering::Relaxed),
        }
    }
}
