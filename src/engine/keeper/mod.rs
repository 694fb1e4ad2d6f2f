//! The keeper: background work that keeps objects whole, protected and well placed.
//!
//! What there is to rebuild or to move is written in the catalog and the labels, and is looked up afresh,
//! so no list of work has to survive a restart. All of it moves through the scheduler in the `background`
//! class, and an object changes its place by the same steps as it is stored.

mod balancing;
mod copying;
mod crew;
mod headway;
mod refit;
mod repair;
mod rounds;
mod scrub;
mod tending;
mod verifying;

use std::sync::Arc;
use std::thread::JoinHandle;

use tokio::sync::oneshot;

use self::headway::Headway;
use self::repair::Repairs;
use self::rounds::Changes;
pub(super) use self::rounds::Walk;
use self::scrub::Scrubs;
use self::tending::Backlog;
use super::Engine;
use crate::error::Result;
use crate::store::Store;

/// The keeper's part of an engine's state.
pub(super) struct Chores {
    backlog: Backlog,
    changes: Changes,
    headway: Headway,
    repairs: Repairs,
    scrubs: Scrubs,
}

impl Chores {
    pub(super) fn new(store: &Store) -> Result<Self> {
        Ok(Self {
            backlog: Backlog::default(),
            changes: Changes::default(),
            headway: Headway::default(),
            repairs: Repairs::default(),
            scrubs: Scrubs::load(store)?,
        })
    }
}

/// The thread that does the chores. Dropping this breaks them off, and waits until it has let go of the pool.
pub(super) struct Keeper {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Engine {
    /// From now on the chores are done unasked, until the last clone of what this returns has gone.
    pub(crate) fn with_keeper(self) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        let (stop, stopped) = oneshot::channel();
        let engine = Self(self.0.clone(), None);
        let work = async move {
            tokio::select! {
                _ = stopped => {}
                () = engine.keep_house() => {}
            }
        };
        let thread = std::thread::Builder::new()
            .name("tierstream-keeper".to_owned())
            .spawn(move || runtime.block_on(work))?;
        Ok(Self(self.0, Some(Arc::new(Keeper { stop: Some(stop), thread: Some(thread) }))))
    }

    async fn keep_house(&self) {
        let sweep = async {
            if let Err(error) = self.sweep_scans().await {
                tracing::warn!("the scans of removed objects stay until the next start: {error}");
            }
        };
        tokio::join!(
            self.keep_tending(),
            self.keep_watching_devices(),
            self.keep_scrubbing(),
            self.keep_balancing(),
            self.keep_fetching(),
            self.keep_reviewing_pins(),
            self.keep_checking_libraries(),
            self.keep_expiring(),
            self.keep_shipping(),
            self.keep_aborting(),
            self.keep_pulling(),
            self.keep_saving(),
            self.keep_saving_mimics(),
            self.keep_logging_conditions(),
            sweep,
        );
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        drop(self.stop.take());
        // If the thread panicked, it has said so already.
        drop(self.thread.take().map(JoinHandle::join));
    }
}
