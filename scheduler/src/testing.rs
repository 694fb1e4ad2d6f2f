//! What the tests of the parts share. The simulator tests them together.

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::Config;
use tierstream_config::settings::Settings;
use tierstream_policies::time::{Pace, Time};
use tierstream_tiers::{Blocks, Extent, Profile};

use crate::layout::{Layout, Segment};
use crate::streams::{Startup, Streams};
use crate::{DeviceId, Hardware, LengthOnly, ObjectId, Scheduler, Service, StreamSpec};

pub(crate) fn at(seconds: f64) -> Time {
    Time(Duration::from_secs_f64(seconds))
}

/// 100 MB/s, with accesses of 10 ms.
pub(crate) fn disk() -> Profile {
    Profile::zoned(Blocks(1 << 20), Duration::from_millis(10), &["100 MB/s".parse().unwrap()])
}

pub(crate) fn settings(toml: &str) -> Settings {
    let toml = format!("{toml}\n[[disks.devices]]\npath = 'disk'\nsize = '1 GB'\n");
    Config::parse(&toml, ".").unwrap().settings().clone()
}

/// One disk, and 64 MiB of DRAM.
pub(crate) fn hardware() -> Hardware {
    Hardware { dram: Blocks(1 << 14), disks: vec![disk()], fast: Vec::new(), drives: Vec::new() }
}

pub(crate) fn scheduler() -> Scheduler<LengthOnly> {
    let mut scheduler = Scheduler::new(&settings(""), hardware(), LengthOnly);
    scheduler.enable_checks();
    scheduler
}

pub(crate) fn streams() -> Streams<Blocks> {
    Streams::new(Startup {
        within: Duration::from_secs(2),
        extra: Blocks(256),
        jitter: Duration::ZERO,
    })
}

/// About 1 MB/s.
pub(crate) fn pace() -> Pace {
    Pace::new(250.0)
}

/// A play of 400 seconds from the first disk.
pub(crate) fn film() -> StreamSpec {
    let run = Segment::run(DeviceId(0), Extent { start: Blocks::ZERO, len: Blocks(100_000) });
    StreamSpec::to_play(ObjectId(1), Arc::new(Layout::from_iter([run])), Service::Paced(pace()))
}
