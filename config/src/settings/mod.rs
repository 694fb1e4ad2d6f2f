//! What a configuration comes to once it is read and checked.
//!
//! These are plain values for the other tierstream crates. They change with
//! the file's schema, which is why they are outside the stable API.

mod library;
mod media;
pub mod model;
mod placement;
mod remote;
pub mod scenario;
mod scheduling;
mod server;
mod service;
mod storage;

use std::path::PathBuf;

pub use library::Library;
pub use media::{Density, Media, Recording};
pub use model::Model;
pub use placement::Placement;
pub use remote::{Checksum, Remote, RemoteUse};
pub use scheduling::{Admission, AdmissionMode, Durability, Floors, Rule};
pub use server::{Server, Token};
pub use service::{Migration, MirrorReads, Ordering, Preemption, Scheduling};
pub use storage::{
    ArrayLayout, Backend, Balance, BankPolicy, Buffering, CacheLayout, Device, Disks, Dram, Fast,
    Io, Promotion, Sleep, WearBudget,
};

pub use crate::read::Override;

/// Every setting, with defaults filled in and paths made absolute.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The folder for the catalog and the device profiles.
    pub state_dir: PathBuf,
    /// The top tier.
    pub dram: Dram,
    /// The middle tier.
    pub fast: Fast,
    /// The bottom tier.
    pub disks: Disks,
    /// The folders that are served in place, in the order of the file.
    pub libraries: Vec<Library>,
    /// Rates and classes by object name, in the order of the file.
    pub rules: Vec<Rule>,
    /// What a new stream reserves, and how cautiously.
    pub admission: Admission,
    /// Device time that streams may not reserve.
    pub floors: Floors,
    /// The order of a disk's work, and what may interrupt it.
    pub scheduling: Scheduling,
    /// Where on its disks a new object goes.
    pub placement: Placement,
    /// What is read from video and audio.
    pub media: Media,
    /// The `[remote]` section.
    pub remote: Option<Remote>,
    /// The `[recording]` section.
    pub recording: Recording,
    /// How commands reach the devices.
    pub io: Io,
    /// The HTTP server.
    pub server: Server,
}

impl Settings {
    /// The rule with the longest prefix that `name` starts with.
    pub fn rule_for(&self, name: &str) -> Option<&Rule> {
        self.rules
            .iter()
            .filter(|rule| name.starts_with(&rule.prefix))
            .max_by_key(|rule| rule.prefix.len())
    }
}
