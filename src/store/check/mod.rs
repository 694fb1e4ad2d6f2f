//! Verifying the invariants that `docs/reference/format.md` numbers, and rebuilding the catalog from the disks.
//!
//! Both need the pool to themselves, and read the disks directly: there is no stream to be fair to. Neither keeps
//! anything in memory for each object: what has to be compared is [sorted](super::sort) into one order, and read
//! side by side.

mod conflicts;
mod data;
mod devices;
mod finding;
pub(super) mod found;
mod inspection;
mod layouts;
mod manifests;
mod rebuild;
mod sweep;
mod verify;

pub(crate) use self::finding::Finding;
pub(crate) use self::inspection::Depth;
pub(crate) use self::rebuild::{Rebuilt, rebuild_catalog};
pub(crate) use self::verify::{Checked, check};
