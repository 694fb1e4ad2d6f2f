//! Devices for tests: in memory, and as badly behaved as real ones are allowed to be.
//!
//! A [`Medium`] stands in for a disk or a file. It keeps unsynced writes apart, so that when its
//! [`PowerSupply`] is cut it can drop, tear and reorder them. An injected error would not do: it leaves
//! every earlier write in place, and so cannot show that a sync is missing.

mod contents;
mod medium;
mod supply;
#[cfg(test)]
mod tests;

pub use self::medium::{Handle, Medium};
pub use self::supply::{Outage, PowerSupply};

/// What a medium can be asked to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Reading.
    Read,
    /// Writing, or changing the length.
    Write,
    /// Making the writes so far durable.
    Sync,
}

impl Access {
    /// Every kind.
    pub const ALL: &[Self] = &[Self::Read, Self::Write, Self::Sync];
}
