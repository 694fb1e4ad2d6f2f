//! The simulator: the scheduler on modelled devices, in virtual time.
//!
//! It is the second driver of the same core that `serve` runs. Nothing in it depends on a clock, an
//! address or a hash, so the same clients in the same environment give the same run.
//!
//! This crate is an internal part of `tierstream`. Its items change with it and are not a public API.

#![doc(hidden)]

mod driver;
#[cfg(test)]
mod tests;

pub use self::driver::{
    Behaviour, Client, ClientSpec, ClientStats, Environment, Simulation, StreamApi, StreamFailed,
};
