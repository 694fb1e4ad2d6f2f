//! The failed reads that are not their device's fault.

use std::io;

/// A failure of what is read from, and not of a device of the pool.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum SourceError {
    /// A library's file, or an object in the bucket, is no longer the one that was opened.
    #[error("the file has changed")]
    Changed,
    /// The remote store has given no answer, or an error.
    #[error("{0}")]
    Unreachable(String),
}

impl SourceError {
    pub(super) fn of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }
}

/// The scheduler counts a stale handle as no error at all, and wrong data as no sign of a failing device. A
/// remote that it took to have failed would get no further reads by which to show that it is back.
impl From<SourceError> for io::Error {
    fn from(error: SourceError) -> Self {
        let kind = match error {
            SourceError::Changed => io::ErrorKind::StaleNetworkFileHandle,
            SourceError::Unreachable(_) => io::ErrorKind::InvalidData,
        };
        Self::new(kind, error)
    }
}
