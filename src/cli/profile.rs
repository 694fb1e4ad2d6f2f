//! `profile`: measures the devices again, and shows the figures that admission will count in.
//!
//! The report has types of its own, so that the format of a saved profile is free to change.

use serde::Serialize;
use tierstream_config::{Config, Rate, Size};
use tierstream_tiers::{Blocks, Direction, Estimate, Profile};

use super::failure::Outcome;
use super::output::{Format, milliseconds, printable, table};
use super::{holder, progress};
use crate::engine::Engine;
use crate::status::Tier;
use crate::store::{Measure, Member};

const POSITIONS_PERCENT: [u64; 5] = [0, 25, 50, 75, 100];

pub(super) async fn run(config: &Config, format: Format) -> Outcome {
    let settings = config.settings();
    let engine = holder::take(settings, || progress::start_engine(settings, Measure::All)).await?;
    format.show(&Profiles::of(&engine), Profiles::describe)
}

#[derive(Serialize)]
pub(super) struct Profiles {
    devices: Vec<Device>,
}

#[derive(Serialize)]
struct Device {
    tier: Tier,
    path: String,
    modelled: bool,
    capacity_bytes: Size,
    read: Costs,
    write: Costs,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct Costs {
    access_seconds: Estimates<f64>,
    rate_by_position: Vec<RateAt>,
    cost_by_size: Vec<CostOf>,
}

#[derive(Serialize)]
struct RateAt {
    position_percent: u64,
    bytes_per_second: Estimates<Rate>,
}

#[derive(Serialize)]
struct CostOf {
    size_bytes: Size,
    seconds: f64,
}

#[derive(Serialize)]
struct Estimates<T> {
    typical: T,
    slow: T,
}

impl<T> Estimates<T> {
    fn of(figure: impl Fn(Estimate) -> T) -> Self {
        Self { typical: figure(Estimate::Typical), slow: figure(Estimate::Slow) }
    }
}

impl Profiles {
    pub(super) fn of(engine: &Engine) -> Self {
        Self {
            devices: engine
                .members()
                .iter()
                .filter(|it| it.volume.is_some())
                .map(Device::of)
                .collect(),
        }
    }

    pub(super) fn describe(&self) -> String {
        self.devices.iter().map(Device::describe).collect::<Vec<_>>().join("\n\n")
    }
}

impl Device {
    fn of(Member { tier, config, profile, area, .. }: &Member) -> Self {
        Self {
            tier: *tier,
            path: config.path.to_string_lossy().into_owned(),
            modelled: profile.is_modelled(),
            capacity_bytes: area.len.size(),
            read: Costs::of(profile, Direction::Read),
            write: Costs::of(profile, Direction::Write),
            warnings: profile.warnings().to_vec(),
        }
    }

    fn describe(&self) -> String {
        let (path, tier, capacity) = (printable(&self.path), self.tier.name(), self.capacity_bytes);
        let origin = if self.modelled { "a model's figures, not measured" } else { "measured" };
        let rows = self.read.rows().zip(self.write.rows()).map(
            |([figure, read, slow_read], [_, write, slow_write])| {
                [figure, read, slow_read, write, slow_write]
            },
        );
        let figures = table(["", "read", "slow read", "write", "slow write"], &[0], rows);
        let warnings: String =
            self.warnings.iter().map(|text| format!("\nwarning: {}", printable(text))).collect();
        format!("{path} ({tier} tier, {capacity}): {origin}\n{figures}{warnings}")
    }
}

impl Costs {
    fn of(profile: &Profile, direction: Direction) -> Self {
        let rate_at = |position_percent| {
            let at = Blocks(profile.len().0 * position_percent / 100);
            let rates = Estimates::of(|estimate| profile.rate_at(direction, estimate, at));
            RateAt { position_percent, bytes_per_second: rates }
        };
        let sizes = profile.cost_by_size(direction).iter();
        Self {
            access_seconds: Estimates::of(|how| profile.access(direction, how).as_secs_f64()),
            rate_by_position: POSITIONS_PERCENT.map(rate_at).into(),
            cost_by_size: sizes
                .map(|&(size_bytes, time)| CostOf { size_bytes, seconds: time.as_secs_f64() })
                .collect(),
        }
    }

    /// Each figure's name, its typical value and its slow one.
    fn rows(&self) -> impl Iterator<Item = [String; 3]> {
        let Estimates { typical, slow } = self.access_seconds;
        let access = ["access time".to_owned(), milliseconds(typical), milliseconds(slow)];
        let rates = self.rate_by_position.iter().map(|at| {
            let Estimates { typical, slow } = at.bytes_per_second;
            [format!("rate at {}%", at.position_percent), typical.to_string(), slow.to_string()]
        });
        let costs = self.cost_by_size.iter().map(|io| {
            [format!("one IO of {}", io.size_bytes), milliseconds(io.seconds), String::new()]
        });
        [access].into_iter().chain(rates).chain(costs)
    }
}
