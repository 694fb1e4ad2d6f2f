//! Running a bounded amount of work at once.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use crate::engine::tasks::joined;
use crate::error::Result;

/// Tasks whose weights come to no more than a limit at any time. Dropping it cancels those that still run.
pub(super) struct BoundedJobs<T> {
    limit: u32,
    permits: Arc<Semaphore>,
    running: JoinSet<Result<T>>,
}

impl<T: Send + 'static> BoundedJobs<T> {
    pub(super) fn new(limit: usize) -> Self {
        let limit = limit.max(1);
        Self {
            limit: limit as u32,
            permits: Arc::new(Semaphore::new(limit)),
            running: JoinSet::new(),
        }
    }

    /// Begins `job` as soon as there is room for its `weight`. A job above the limit runs alone.
    pub(super) async fn spawn(
        &mut self,
        weight: u64,
        job: impl Future<Output = Result<T>> + Send + 'static,
    ) {
        let weight = weight.clamp(1, self.limit.into()) as u32;
        let permits = self.permits.clone().acquire_many_owned(weight).await;
        self.running.spawn(async move {
            let _permits = permits;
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
