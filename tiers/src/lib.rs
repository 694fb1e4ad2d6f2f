//! The devices of tierstream: the DRAM pool, volumes, the IO queue, timing models, profiles and
//! faulty media for tests.
//!
//! This crate is an internal part of tierstream. Its items are public only so that the other
//! parts can reach them, and any release may change them. Depend on `tierstream` instead.

#![doc(hidden)]
#![allow(clippy::len_without_is_empty, reason = "nobody asks whether a device is empty")]

mod blocks;
mod buffer;
pub mod faults;
mod geometry;
mod measure;
mod profile;
mod queue;
mod sysfs;
mod timing;
mod volume;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use blocks::{BLOCK_BYTES, Blocks, Direction, Extent};
pub use buffer::{Buffer, BufferPool, share_one_heap, trim_heap};
pub use geometry::{Mechanics, Tracks};
pub use measure::{DEEP_TIME_LIMIT, Depth, measure, measure_in_place, measure_model};
pub use profile::{Estimate, Profile, Summary};
pub use queue::{Completion, Device, Operation, Queue, Request, Waker};
pub use sysfs::BlockDevice;
pub use timing::{Sectors, Timing};
pub use volume::{
    Contents, FileExtent, FileVersion, Volume, Watcher, create_folders_of, sync_folder_of,
};

/// Locks are taken in `Drop`, where passing another thread's panic on would abort the process.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
