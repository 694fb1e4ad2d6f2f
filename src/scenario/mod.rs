//! What `plan` and `compare` both make of a scenario: its devices, its load on each disk, and the
//! designs to try on it.

mod design;
mod file;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod load;
mod log;
mod machine;
pub(crate) mod models;
mod placement;

pub(crate) use self::design::Design;
pub(crate) use self::file::Scenario;
pub(crate) use self::load::{Portion, best_hit_rate, hot_disks, portions, title_bytes, titles};
pub(crate) use self::log::{Log, Request};
pub(crate) use self::machine::{Machine, Part, total_size};
pub(crate) use self::placement::{Estate, Recording};
