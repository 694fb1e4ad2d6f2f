//! The tier API: a thin front over parts that each own their state.
//!
//! [`Engine`]'s methods are in `api`, and do little more than call a part. `parts` builds the parts and hands
//! each the handles that it needs. A part uses the store, the live driver and parts above it in this table.
//!
//! | Part | Owns | Job |
//! |---|---|---|
//! | `devices::Devices` | the list of devices | which disks are in service; adding and closing devices |
//! | `allocator::Allocator` | | where a new object's blocks go |
//! | `namespace::Namespace` | name locks, growing objects, libraries | what a name stands for on this machine |
//! | `walks::RuleChanges`, `job_failures::JobFailures` | change counts, last failures | when a rule is walked; which jobs fail |
//! | `clock::Clock` | the steady time | the order and age of objects |
//! | `holds::HoldSet`, `cache::Pins` | the holds, the pins | whether an object is held or pinned |
//! | `maintenance::Backlog` | the objects to rebuild | what maintenance has to do, and how far it is |
//! | `reading::Annotator`, `reading::Readers` | what containers have said | an object's rate; opening a reader |
//! | `committer::Committer` | the group commit | the order of writes that stores or removes an object |
//! | `remote::RemoteTier` | the unfinished uploads | the bucket's objects, and copying to and from it |
//! | `objects::Objects` | | a client's look-ups, listings, commits and removals, over all sources |
//! | `recording::Recordings`, `scan::Scans` | | checkpoints; fast-scan levels |
//! | `holds::Holds`, `cache::Cache`, `retention::Retention` | budgets, the saved index | holding, prefetching, expiring |
//! | the rest of `maintenance` | the scrub's position | rebuilding, repairing, scrubbing, balancing |
//! | `monitor::Monitor` | recent errors | the status and its conditions |

mod allocator;
mod api;
mod cache;
mod clock;
mod committer;
mod content;
mod derived;
mod devices;
mod feed;
mod handles;
mod holds;
mod job_failures;
mod maintenance;
mod monitor;
mod namespace;
mod objects;
mod options;
mod parts;
mod reading;
mod recording;
mod remote;
mod retention;
mod scan;
mod selection;
mod tasks;
mod tuning;
mod walks;
mod writer;

use std::fmt;
use std::sync::Arc;

pub(crate) use self::committer::Stored;
#[cfg(test)]
pub(crate) use self::devices::DeviceWatcher;
pub(crate) use self::devices::{Changed, DiskChange, is_same_place};
pub use self::feed::{Feed, Join};
pub(crate) use self::holds::Released;
#[cfg(any(test, fuzzing))]
pub(crate) use self::holds::fuzz_holds;
pub use self::holds::{Hold, HoldRange};
use self::maintenance::MaintenanceThread;
pub(crate) use self::options::SMALL_BYTES;
pub use self::options::{ListOptions, ReadOptions, WriteOptions};
use self::parts::Parts;
pub(crate) use self::reading::Handover;
pub use self::reading::Reader;
pub use self::selection::{Selected, Selection};
pub use self::writer::Writer;

/// An open pool.
///
/// Clones are cheap and share it. It stays open, and locked against other processes, until the last
/// clone, [`Reader`] and [`Writer`] have been dropped. The async methods need a tokio runtime with timers.
///
/// While it is open, it rebuilds, repairs and scrubs in the background.
#[derive(Clone)]
pub struct Engine {
    parts: Arc<Parts>,
    /// `None` in a pool that is open for one short job.
    maintenance: Option<Arc<MaintenanceThread>>,
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine")
            .field("state_dir", &self.parts.settings.state_dir)
            .field("has_maintenance", &self.maintenance.is_some())
            .finish_non_exhaustive()
    }
}
