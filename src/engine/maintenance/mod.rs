//! Background work that keeps objects whole, protected and well placed.
//!
//! What there is to rebuild or to move is written in the catalog and the labels, and is looked up afresh, so
//! no list of work has to survive a restart. All of it moves through the scheduler in the `background` class,
//! and an object changes its place by the same steps as it is stored.
//!
//! | Part | Job |
//! |---|---|
//! | [`Backlog`] | remembers which objects need a better place, and how far the rebuild is |
//! | [`Relocator`] | gives one object a better place |
//! | [`Repairer`] | rewrites damaged blocks where they are |
//! | [`Rebuilder`] | works the backlog off |
//! | [`Scrubber`] | reads every block, to find damage early |
//! | [`Balancer`] | moves titles off a hot disk |

mod backlog;
mod balancer;
mod bounded_jobs;
mod copying;
mod placement_check;
mod rebuilder;
mod relocator;
mod repairer;
mod scrubber;
mod verifier;

use std::thread::JoinHandle;

use tokio::sync::oneshot;

pub(crate) use self::backlog::Backlog;
pub(crate) use self::balancer::Balancer;
pub(crate) use self::rebuilder::{PassOutcome, Rebuilder};
pub(crate) use self::relocator::Relocator;
pub(crate) use self::repairer::Repairer;
pub(crate) use self::scrubber::Scrubber;
pub(crate) use self::verifier::Verifier;
use crate::error::Result;

/// The thread that runs the background jobs. Dropping this cancels them, and waits until the thread has let go
/// of the pool.
pub(crate) struct MaintenanceThread {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl MaintenanceThread {
    pub(crate) fn spawn(jobs: impl Future<Output = ()> + Send + 'static) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        let (stop, stopped) = oneshot::channel();
        let work = async move {
            tokio::select! {
                _ = stopped => {}
                () = jobs => {}
            }
        };
        // Linux keeps 15 bytes of a thread's name.
        let thread = std::thread::Builder::new()
            .name("tierstream-jobs".to_owned())
            .spawn(move || runtime.block_on(work))?;
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }
}

impl Drop for MaintenanceThread {
    fn drop(&mut self) {
        drop(self.stop.take());
        // If the thread panicked, it has said so already.
        drop(self.thread.take().map(JoinHandle::join));
    }
}
