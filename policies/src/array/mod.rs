//! The array: how an object is cut up over several disks, and what follows from that.

pub mod balance;
pub mod code;
pub mod geometry;
pub mod overlap;
pub mod shaping;
