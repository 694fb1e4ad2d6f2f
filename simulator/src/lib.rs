//! The scheduler on modelled devices in virtual time, and the tools that need no pool.
//!
//! | Part | Does |
//! |---|---|
//! | `driver` | drives the same scheduler that `serve` runs, with no clock and no IO |
//! | [`scenario`] | reads a file of hardware and a workload |
//! | [`plan`] | calculates what each design can carry, and what to buy |
//! | [`compare`] | runs a scenario's clients under one design |
//! | [`replay`] | plays a block trace on a device model |
//!
//! No result depends on a clock, an address or the order of a hash map, so a seed replays a run exactly.
//! The crate reads the files that a scenario names, and never opens a pool or a connection.
//!
//! This crate is an internal part of `tierstream`. Its items change with it and are not a public API.

pub mod compare;
mod driver;
mod error;
pub mod fuzzing;
pub mod plan;
pub mod replay;
pub mod scenario;
#[cfg(test)]
mod tests;
mod traces;

pub use self::driver::{Behaviour, Client, ClientSpec, ClientStats, StreamApi, StreamFailed};
use self::driver::{Environment, Simulation};
pub use self::error::Error;
