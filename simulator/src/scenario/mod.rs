//! What `plan` and `compare` both make of a scenario: its devices, its load on each disk, and the
//! designs to try on it.

mod design;
mod file;
mod load;
mod log;
mod machine;
mod placement;

pub use self::design::Design;
pub use self::file::Scenario;
pub use self::load::{DiskLoad, disk_loads};
pub(crate) use self::load::{best_hit_rate, hot_disks, title_bytes, title_count};
pub(crate) use self::log::Request;
pub use self::log::RequestLog;
pub(crate) use self::machine::{DeviceSpec, total_size};
pub use self::machine::{Machine, device_len};
pub(crate) use self::placement::{Placer, Recording};
