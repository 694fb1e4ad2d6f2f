//! The demo's devices, titles and viewers.
//!
//! The devices have about a tenth of the bandwidth of real ones, so that a few dozen viewers fill them
//! and the machine's own disk has little to do.

use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;
use tierstream_config::{Config, Rate, Size};

use crate::error::Result;

/// There are as many fast devices, so that a partition is one of each.
pub(super) const DISKS: usize = 4;
pub(super) const DISK: Speed = speed(24_000, Duration::from_millis(20));
pub(super) const FAST: Speed = speed(28_000, Duration::from_micros(100));
pub(super) const DRAM: Size = Size::mib(12);
pub(super) const RATE: Rate = kilobytes_a_second(500);

/// The disks while the titles are stored, which is no part of the comparison.
pub(super) const QUICK: Speed = speed(1_000_000, Duration::ZERO);

/// Titles outlast the run by more than the engine reads ahead, so the load never eases.
const UNWATCHED: Duration = Duration::from_secs(15);

const fn kilobytes_a_second(count: u64) -> Rate {
    Rate::from_bytes_per_second(count * 1000).expect("the demo's rates are in range")
}

/// The two figures of a flat model.
#[derive(Clone, Copy)]
pub(super) struct Speed {
    pub(super) bandwidth: Rate,
    pub(super) latency: Duration,
}

const fn speed(kilobytes: u64, latency: Duration) -> Speed {
    Speed { bandwidth: kilobytes_a_second(kilobytes), latency }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "&str")]
pub(super) enum Design {
    Direct,
    Partitioned,
    Integrated,
}

impl Design {
    pub(super) const ALL: [Self; 3] = [Self::Direct, Self::Partitioned, Self::Integrated];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Direct => "direct",
            Self::Partitioned => "partitioned",
            Self::Integrated => "integrated",
        }
    }

    pub(super) fn route(self) -> &'static str {
        match self {
            Self::Direct => "disk to DRAM, with no fast tier",
            Self::Partitioned => "each disk through its own fast device",
            Self::Integrated => "any disk through any fast device",
        }
    }
}

impl From<Design> for &str {
    fn from(design: Design) -> Self {
        design.name()
    }
}

#[derive(Clone)]
pub(super) struct Title {
    pub(super) name: String,
    pub(super) bytes: Bytes,
}

pub(super) struct Scenario {
    /// How many want the title on each disk.
    pub(super) viewers: [u32; DISKS],
    /// The time over which they arrive.
    pub(super) arrivals: Duration,
    /// How long all of them then go on watching.
    pub(super) steady: Duration,
}

impl Scenario {
    pub(super) const STANDARD: Self = Self {
        viewers: [36, 4, 4, 4],
        arrivals: Duration::from_secs(6),
        steady: Duration::from_secs(4),
    };

    pub(super) fn duration(&self) -> Duration {
        self.arrivals + self.steady
    }

    pub(super) fn offered(&self) -> u32 {
        self.viewers.iter().sum()
    }

    pub(super) fn titles(&self) -> [Title; DISKS] {
        let len = (self.duration() + UNWATCHED).as_secs() * RATE.bytes_per_second();
        std::array::from_fn(|disk| {
            let mut bytes = vec![0; len as usize];
            fastrand::Rng::with_seed(disk as u64).fill(&mut bytes);
            Title { name: format!("title-{disk}"), bytes: bytes.into() }
        })
    }

    /// When each viewer comes, and for which title. The load is as uneven at every moment as at the end.
    pub(super) fn timetable(&self) -> Vec<(Duration, usize)> {
        let arrivals = |(title, &count): (usize, &u32)| {
            let stagger = self.arrivals * title as u32 / DISKS as u32;
            (0..count).map(move |viewer| ((self.arrivals * viewer + stagger) / count, title))
        };
        self.viewers.iter().enumerate().flat_map(arrivals).collect()
    }
}

/// The pool in `folder`, under `design` and with disks of this speed.
pub(super) fn config(design: Design, disk: Speed, folder: &Path) -> Result<Config> {
    let fast = match design {
        Design::Direct => r#"buffer = "never""#.to_owned(),
        _ => format!("buffer = \"always\"\npolicy = \"{}\"", design.name()),
    };
    let mut toml = format!("[dram]\nsize = {}\n[fast]\n{fast}\n", DRAM.bytes());
    for (tier, size, Speed { bandwidth, latency }) in
        [("disks", "16 MiB", disk), ("fast", "64 MiB", FAST)]
    {
        for number in 0..DISKS {
            toml += &format!(
                "[[{tier}.devices]]\npath = \"{tier}/{number}\"\nsize = \"{size}\"\n\
                 model = {{ bandwidth = \"{bandwidth}\", latency = \"{} us\" }}\n",
                latency.as_micros()
            );
        }
    }
    Ok(Config::parse(&toml, folder)?)
}
