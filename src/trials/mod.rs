//! The real store, catalog and engine on media that lose power, held against a plain map.
//!
//! A failure names its seed. `SEEDS=that..next` replays it, and `STEPS=1` prints each step.

mod absence;
mod changes;
mod conditions;
mod crashes;
mod damage;
pub(crate) mod fuzzing;
mod holds;
mod landing;
mod machine;
mod maintenance;
mod operations;
mod placement;
mod rebuilding;
mod recording;
mod reference;
mod retention;
mod returning;
mod sectors;
mod space;
mod steps;
mod trial;
