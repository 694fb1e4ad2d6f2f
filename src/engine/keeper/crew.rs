//! Running a bounded amount of work at once.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use crate::engine::joined;
use crate::error::Result;

/// Dropping it breaks off what is still running.
pub(super) struct Crew<T> {
    size: u32,
    hands: Arc<Semaphore>,
    running: JoinSet<Result<T>>,
}

impl<T: Send + 'static> Crew<T> {
    pub(super) fn of(size: usize) -> Self {
        let size = size.max(1);
        Self { size: size as u32, hands: Arc::new(Semaphore::new(size)), running: JoinSet::new() }
    }

    /// Begins `job` as soon as this many hands are free, or all of them.
    pub(super) async fn add(
        &mut self,
        hands: u64,
        job: impl Future<Output = Result<T>> + Send + 'static,
    ) {
        let hands =
            self.hands.clone().acquire_many_owned(hands.clamp(1, self.size.into()) as u32).await;
        self.running.spawn(async move {
            let _busy = hands;
            job.await
        });
    }

    /// Waits for all jobs.
    pub(super) async fn finish(mut self) -> Vec<Result<T>> {
        let mut outcomes = Vec::new();
        while let Some(outcome) = self.running.join_next().await {
            outcomes.push(joined(outcome));
        }
        outcomes
    }
}
