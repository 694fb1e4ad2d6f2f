//! `compare`: one workload under each design, on the scheduler that `serve` runs.
//!
//! `script` turns the workload into clients of the titles in `library`, and `history` gives those that a
//! cache has seen before. `simulated` and `live` play them, each on its own clock, and both end in an
//! [`Outcome`].

mod history;
mod library;
mod limits;
mod live;
mod outcome;
mod script;
mod simulated;
mod timeline;

pub(crate) use self::limits::{check_live, check_simulated};
pub(crate) use self::live::{Rig, Step};
pub(crate) use self::outcome::{Outcome, Spread};
pub(crate) use self::simulated::simulate;
pub(crate) use self::timeline::Track;
