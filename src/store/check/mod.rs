//! Verifying the invariants that `docs/format.md` numbers, and making the catalog anew from the disks.
//!
//! Both need the pool to themselves, and read the disks directly: there is no stream to be fair to.

mod devices;
mod finding;
mod places;
mod rebuild;
pub(super) mod sightings;
pub(super) mod sweep;
mod verify;

pub(crate) use self::finding::Finding;
pub(crate) use self::rebuild::{Rebuilt, rebuild_catalog};
pub(crate) use self::verify::{Checked, Depth, check};
