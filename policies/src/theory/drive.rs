//! A device as the theorems see it: a latency, a bandwidth and a size.

use std::time::Duration;

use tierstream_config::settings::model::Speed;
use tierstream_config::{Rate, Size};
use tierstream_tiers::{Direction, Estimate, Profile};

use super::Load;

/// How many places on a device are looked at to find its mean rate.
const PLACES: u64 = 64;

/// Less idle time than this fraction is a rounding error.
const LEAST_IDLE: f64 = 1e-9;

/// One device.
#[derive(Clone, Copy, Debug)]
pub struct Drive {
    pub(super) read: Speed,
    pub(super) write: Speed,
    pub(super) size: Size,
}

impl Drive {
    /// The device of `profile`, as it is on average for data that is spread all over it.
    pub fn new(profile: &Profile, size: Size) -> Self {
        let speed = |direction| {
            let at = |place| profile.len() * (2 * place + 1) / (2 * PLACES);
            let rate = |place| profile.rate_at(direction, Estimate::Typical, at(place));
            let seconds: f64 = (0..PLACES).map(|place| seconds_per_byte(rate(place))).sum();
            let fastest = (0..PLACES).map(rate).max().expect("there are places");
            Speed {
                bandwidth: slower(fastest, PLACES as f64 / seconds),
                latency: profile.access(direction, Estimate::Typical),
            }
        };
        Self { read: speed(Direction::Read), write: speed(Direction::Write), size }
    }

    /// The seconds that go on reaching the data of every stream once.
    pub(super) fn accesses(self, load: Load) -> f64 {
        load.streams * self.mean(load, |speed| speed.latency.as_secs_f64())
    }

    /// The fraction of all time that goes on moving the streams' data.
    pub(super) fn transfers(self, load: Load) -> f64 {
        load.bandwidth() * self.mean(load, |speed| seconds_per_byte(speed.bandwidth))
    }

    fn mean(self, load: Load, figure: impl Fn(Speed) -> f64) -> f64 {
        figure(self.read) * (1.0 - load.writing) + figure(self.write) * load.writing
    }

    /// The device behind a link of `bytes_per_second` in `direction`.
    pub(super) fn held_to(mut self, direction: Direction, bytes_per_second: f64) -> Self {
        let speed = if direction == Direction::Read { &mut self.read } else { &mut self.write };
        speed.bandwidth = slower(speed.bandwidth, bytes_per_second);
        self
    }
}

/// Fast devices that share a load evenly, so that each counts for no more than the weakest.
#[derive(Clone, Copy, Debug)]
pub struct Group {
    pub(super) drive: Drive,
    pub(super) devices: usize,
}

impl Group {
    /// `None` if there are no `drives`.
    pub fn of(drives: impl Iterator<Item = Drive>) -> Option<Self> {
        let worse = |a: Speed, b: Speed| Speed {
            bandwidth: a.bandwidth.min(b.bandwidth),
            latency: a.latency.max(b.latency),
        };
        drives.map(|drive| Self { drive, devices: 1 }).reduce(|a, b| Self {
            drive: Drive {
                read: worse(a.drive.read, b.drive.read),
                write: worse(a.drive.write, b.drive.write),
                size: a.drive.size.min(b.drive.size),
            },
            devices: a.devices + b.devices,
        })
    }

    pub(super) fn size(self) -> Size {
        Size::from_bytes(self.drive.size.bytes() * self.devices as u64)
    }
}

/// The shortest cycle with room for `accesses` seconds beside the fraction `transfers` of itself.
/// Each of the four theorems is this, with its own count of both.
pub(super) fn shortest_cycle(accesses: f64, transfers: f64) -> Option<Duration> {
    let idle = 1.0 - transfers;
    Duration::try_from_secs_f64(accesses / idle).ok().filter(|_| idle > LEAST_IDLE)
}

fn seconds_per_byte(rate: Rate) -> f64 {
    (rate.bytes_per_second() as f64).recip()
}

fn slower(rate: Rate, bytes_per_second: f64) -> Rate {
    let other = Rate::from_bytes_per_second((bytes_per_second.round() as u64).max(1));
    other.map_or(rate, |other| other.min(rate))
}
