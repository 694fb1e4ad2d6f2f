//! The tier API, used as a program that embeds tierstream would use it, on each IO backend.

mod admission;
mod buffered;
mod catalog;
#[path = "../common/mod.rs"]
mod common;
mod disks;
mod libraries;
mod opening;
mod ordering;
mod pool;
mod reading;
mod writing;
