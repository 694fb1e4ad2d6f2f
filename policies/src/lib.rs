//! The decisions that tierstream makes, one to a file.
//!
//! Everything here is a pure function of its arguments: no IO, no clock, no randomness. That is what
//! lets one scheduler run both live and in virtual time.
//!
//! This crate is an internal part of `tierstream`. Its items change with it and are not a public API.
#![doc(hidden)]

pub mod admission;
pub mod array;
pub mod bank;
pub mod borrowing;
pub mod cache;
pub mod chunking;
pub mod cost_model;
pub mod cycle;
pub mod drift;
pub mod floor;
pub mod free_space;
pub mod ordering;
pub mod overload;
pub mod payload;
pub mod placement;
pub mod positioning;
pub mod preemption;
pub mod round;
pub mod route;
pub mod seek_curve;
pub mod sharing;
pub mod sweep;
pub mod theory;
pub mod time;
pub mod yields;
