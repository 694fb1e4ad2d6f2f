//! Why a path does not lead to the device that the pool expects there, and what brings that back.

use std::fmt;

use tierstream_config::Size;

/// Its text is the cause, to follow the path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Absence {
    NoPath,
    EmptyFolder,
    PlainFile,
    NoLabel,
    OtherPool,
    /// Another of this pool's devices is at the path.
    OtherDevice,
    /// The configuration has no entry for it.
    Unlisted,
    /// Another program has it mounted, open or locked.
    Busy,
    Shrunk {
        formatted: Size,
        left: Size,
    },
    /// With the system's error.
    Unreadable(String),
    Unwritable(String),
    Unmeasurable(String),
    /// It is back, but its size or its history is not what the open pool has gone by.
    Unexpected,
    /// The volume is open and works, but no start would find it.
    Unlinked,
}

impl Absence {
    /// What an operator can do, short of replacing the device.
    pub(crate) fn cure(&self) -> &'static str {
        match self {
            Self::NoPath
            | Self::EmptyFolder
            | Self::PlainFile
            | Self::NoLabel
            | Self::OtherPool
            | Self::OtherDevice => "mount the disk or correct `path`",
            Self::Unlisted => "list it under [[disks.devices]] and start again",
            Self::Busy => "end the program that has it in use",
            Self::Shrunk { .. } => "give it its size back",
            Self::Unreadable(_) | Self::Unwritable(_) | Self::Unmeasurable(_) => {
                "check the device, its cable and its permissions"
            }
            Self::Unexpected => "restart the server",
            Self::Unlinked => "put it back before the server stops",
        }
    }

    /// Whether a running server takes the device back once it is at its path again.
    pub(crate) fn ends_by_itself(&self) -> bool {
        !matches!(self, Self::Unlisted | Self::Unexpected | Self::Unlinked)
    }
}

impl fmt::Display for Absence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoPath => f.write_str("this path does not exist"),
            Self::EmptyFolder => f.write_str("this folder has no volume in it"),
            Self::PlainFile => f.write_str(
                "this is a file, and a device's `path` names a folder or a block device",
            ),
            Self::NoLabel => f.write_str("this device has no tierstream label"),
            Self::OtherPool => {
                f.write_str("this device belongs to another pool than `state_dir` does")
            }
            Self::OtherDevice => f.write_str("this path leads to another of the pool's devices"),
            Self::Unlisted => f.write_str("the configuration does not list it"),
            Self::Busy => f.write_str("the device is mounted or otherwise in use"),
            Self::Shrunk { formatted, left } => {
                write!(f, "the volume has shrunk from {formatted} to {left}")
            }
            Self::Unreadable(error) => write!(f, "this device cannot be read ({error})"),
            Self::Unwritable(error) => write!(f, "this device cannot be written to ({error})"),
            Self::Unmeasurable(error) => write!(f, "this device cannot be measured ({error})"),
            Self::Unexpected => f.write_str("it is back, but only a start can take it in"),
            Self::Unlinked => f.write_str("its volume has been deleted, moved or unmounted"),
        }
    }
}
