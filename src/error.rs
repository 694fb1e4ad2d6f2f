//! What can go wrong, as the tier API tells it.

use std::io;
use std::path::{Path, PathBuf};

use tierstream_config::{ConfigError, Size};
pub use tierstream_scheduler::Resource;

use crate::open_files::{Exhaustion, exhaustion_in};

/// The result of a call to the tier API.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Each message names the cause and, where there is one, the cure.
///
/// [`Reader`](crate::Reader) and [`Writer`](crate::Writer) wrap this in an [`io::Error`] where a tokio
/// trait demands one; `Error::from` takes it out again.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The rate cannot be reserved just now. Nothing was opened, and a later try may succeed.
    #[error("no room for this stream: {resource} has run out; try again later, or at a lower rate")]
    #[non_exhaustive]
    Refused {
        /// What ran out.
        resource: Resource,
    },

    /// A disk has failed while `admission.failure_reserve` was off, and the others cannot carry every
    /// stream. This was one of the newest of the lowest priority.
    #[error("{} has failed, and the other disks have no time for this stream; try again later, and replace the disk", device.display())]
    #[non_exhaustive]
    Dropped {
        /// The disk's path.
        device: PathBuf,
    },

    /// No device could begin on the read before its [deadline](crate::ReadOptions::deadline).
    #[error(
        "the disks could not begin on this read before its deadline; give it longer, or a higher class or priority"
    )]
    #[non_exhaustive]
    Expired,

    /// No object has this name, or none meets this prefix and time range.
    #[error("there is no object named {name:?}")]
    #[non_exhaustive]
    NotFound {
        /// The name or prefix that was asked for.
        name: String,
    },

    /// A name, an option or a length is not acceptable.
    #[error("{message}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong with it, and what would be right.
        message: String,
    },

    /// The object is not as a [`Condition`](crate::Condition) required, and was left alone.
    #[error("{name:?} is not as the condition requires, and was left alone")]
    #[non_exhaustive]
    ConditionFailed {
        /// The object's name.
        name: String,
    },

    /// The object is [held](crate::Engine::hold), and was left alone.
    #[error("{name:?} is held; release it first, or use another name")]
    #[non_exhaustive]
    Held {
        /// The object's name.
        name: String,
    },

    /// The name is that of a recording which is under way.
    #[error("{name:?} is being recorded; stop that first, or use another name")]
    #[non_exhaustive]
    Recording {
        /// The object's name.
        name: String,
    },

    /// The name belongs to a library, or there are only libraries. Nothing was changed.
    #[error("{message}")]
    #[non_exhaustive]
    ReadOnly {
        /// Which of the two, and what to do instead.
        message: String,
    },

    /// A library is not mounted or cannot be read, or the remote store has failed, so nothing can be said of
    /// what it holds. A later try may succeed.
    #[error("{}: {message}", path.display())]
    #[non_exhaustive]
    Unavailable {
        /// The library's folder, or the bucket as [`DeviceStatus::path`](crate::DeviceStatus::path) names it.
        path: PathBuf,
        /// What is wrong, and how to mend it.
        message: String,
    },

    /// A library's file has been written to since it was opened. All that was handed over is from before.
    #[error("the file has changed while it was being read; open it again")]
    #[non_exhaustive]
    Changed,

    /// The disks have no room for the object.
    #[error(
        "the pool is full: this needs another {needed}, and there is room for {free}; remove some objects"
    )]
    #[non_exhaustive]
    Full {
        /// The space that could not be had.
        needed: Size,
        /// The most that could be had.
        free: Size,
    },

    /// The objects are more than the fast tier may be made to hold.
    #[error(
        "the fast tier has room for another {free} of chosen objects, and these need {needed}; choose fewer, or unpin some"
    )]
    #[non_exhaustive]
    CacheFull {
        /// The space that was asked for.
        needed: Size,
        /// The most that could be had.
        free: Size,
    },

    /// A device returned data that is not what was written. None of it was handed over.
    #[error("{}: {source}; check the device, and store the object again", device.display())]
    #[non_exhaustive]
    Corrupt {
        /// The device's path.
        device: PathBuf,
        /// Which block, and how it is wrong.
        source: io::Error,
    },

    /// The operating system failed an operation on a device, or on a file in `state_dir`.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Storage {
        /// The device or file.
        path: PathBuf,
        /// The failure.
        source: io::Error,
    },

    /// The process may open no more files, or only those that it keeps for its own work. A later try may succeed.
    #[error("{cause}; try again later, or {cure}")]
    #[non_exhaustive]
    TooManyOpenFiles {
        /// Which limit has been reached.
        cause: String,
        /// How to raise it.
        cure: String,
    },

    /// Another engine has the pool open.
    #[error("{} is in use by another tierstream; stop that one first", path.display())]
    #[non_exhaustive]
    InUse {
        /// The device or file that is locked.
        path: PathBuf,
    },

    /// What is at a path does not match the configuration: a device is missing, has not been
    /// formatted, or holds something else.
    #[error("{}: {message}", path.display())]
    #[non_exhaustive]
    Setup {
        /// The device or folder.
        path: PathBuf,
        /// What is wrong, and how to mend it.
        message: String,
    },

    /// The configuration could not be read.
    #[error(transparent)]
    Config(#[from] ConfigError),

    /// Any other failure of IO, such as at the far end of a copy.
    #[error(transparent)]
    Io(io::Error),
}

impl Error {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid { message: message.into() }
    }

    pub(crate) fn setup(path: &Path, message: impl Into<String>) -> Self {
        Self::Setup { path: path.to_owned(), message: message.into() }
    }

    pub(crate) fn unavailable(path: &Path, message: impl Into<String>) -> Self {
        Self::Unavailable { path: path.to_owned(), message: message.into() }
    }

    /// For `map_err` on an operation on `path`.
    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self + '_ {
        move |source| match source.kind() {
            io::ErrorKind::ResourceBusy => Self::InUse { path: path.to_owned() },
            _ => {
                lack_in(&source).unwrap_or_else(|| Self::Storage { path: path.to_owned(), source })
            }
        }
    }
}

/// The error for a call that has failed only for lack of a descriptor, and so says nothing about its file.
pub(crate) fn lack_in(error: &(dyn std::error::Error + 'static)) -> Option<Error> {
    exhaustion_in(error).map(|Exhaustion { cause, cure }| Error::TooManyOpenFiles { cause, cure })
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| lack_in(&error).unwrap_or(Self::Io(error)))
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::Io(error) => return error,
            Error::Refused { .. } | Error::InUse { .. } | Error::TooManyOpenFiles { .. } => {
                io::ErrorKind::ResourceBusy
            }
            Error::Expired => io::ErrorKind::TimedOut,
            Error::NotFound { .. } => io::ErrorKind::NotFound,
            Error::Invalid { .. } => io::ErrorKind::InvalidInput,
            Error::Full { .. } | Error::CacheFull { .. } => io::ErrorKind::StorageFull,
            Error::ReadOnly { .. } => io::ErrorKind::ReadOnlyFilesystem,
            Error::Changed => io::ErrorKind::StaleNetworkFileHandle,
            Error::Corrupt { .. } => io::ErrorKind::InvalidData,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}
