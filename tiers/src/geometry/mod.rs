//! What is known of the inside of a disk: where its tracks lie, and when its head can be where.
//!
//! A model states these and the deep profiler finds them. Both give the same two types, so no
//! policy needs to know which it has. They are cheap to clone and to ask.

mod measured;
mod mechanics;
#[cfg(test)]
mod tests;
mod tracks;

pub use self::mechanics::Mechanics;
pub(crate) use self::mechanics::{Arm, ZoneAngles};
pub use self::tracks::Tracks;
