//! Running work off the caller's task.

use std::io;
use std::sync::Arc;

use tokio::task::JoinError;

use crate::error::{Error, Result};

/// Runs `act` on a thread that may block.
pub(crate) async fn blocking<T: Send + 'static>(
    act: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    joined(tokio::task::spawn_blocking(act).await)
}

/// The same for an `act` that needs the store or a part.
pub(crate) async fn blocking_on<P: Send + Sync + 'static, T: Send + 'static>(
    part: &Arc<P>,
    act: impl FnOnce(&P) -> Result<T> + Send + 'static,
) -> Result<T> {
    let part = part.clone();
    blocking(move || act(&part)).await
}

/// Runs a change to its end, even if the caller stops waiting for it.
pub(crate) async fn to_completion<T: Send + 'static>(
    change: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    joined(tokio::spawn(change).await)
}

/// A task's outcome, with a panic or a cancellation as an error.
pub(crate) fn joined<T>(outcome: Result<Result<T>, JoinError>) -> Result<T> {
    outcome.unwrap_or_else(|error| Err(Error::Io(io::Error::other(error))))
}
