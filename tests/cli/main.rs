//! The command line, used through the real binary as a person or a script would use it.

mod arguments;
mod cache;
mod check;
#[path = "../common/mod.rs"]
mod common;
mod completions;
mod devices;
mod disks;
mod fixtures;
mod holds;
mod init;
mod libraries;
mod limits;
mod manual;
mod objects;
mod process;
mod profile;
mod promised;
mod scrub;
mod serve;
mod sharing;
mod site;
mod terminal;
mod transfers;
