//! `compare`: one workload under each design, on the scheduler that `serve` runs.
//!
//! [`clients()`] turns the workload into clients of the scenario's [`Titles`], and [`history()`] gives the
//! requests that a cache has seen before. [`simulate`] plays them in virtual time. `tierstream` plays the
//! same clients on real devices, and both runs end in an [`Outcome`].

mod clients;
mod devices;
mod history;
mod limits;
mod outcome;
mod simulated;
mod timeline;
mod titles;

pub use self::clients::clients;
pub use self::history::history;
pub use self::limits::{check_live, check_simulated};
pub use self::outcome::{Distribution, Outcome};
pub use self::simulated::simulate;
pub use self::timeline::{DeviceTimeline, Transfer};
pub use self::titles::Titles;
