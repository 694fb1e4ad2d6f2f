//! What `plan` and `compare` both make of a scenario: its devices, its load on each disk, and the
//! designs to try on it.

mod design;
mod load;
mod machine;
mod placement;

pub(crate) use self::design::Design;
pub(crate) use self::load::{Portion, hot_disks, portions, title_bytes, titles};
pub(crate) use self::machine::{Machine, Part, total_size};
pub(crate) use self::placement::lay_out;
