//! Why a scenario cannot be planned or run.

use tierstream_config::ConfigError;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A fault in the user's scenario. Each message names the cause and the cure.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file is valid, but its log cannot be read or it asks for the impossible.
    #[error("{0}")]
    Invalid(String),
    /// The file could not be read.
    #[error(transparent)]
    Config(#[from] ConfigError),
}

impl Error {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }
}
