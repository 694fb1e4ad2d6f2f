//! The figures that admission will count in, as text and as JSON.
//!
//! The report has types of its own, so that the format of a saved profile is free to change.

use serde::Serialize;
use tierstream_config::{Rate, Size};
use tierstream_tiers::{Blocks, Direction, Estimate, Profile};

use super::Subject;
use super::findings::Deep;
use crate::cli::output::{milliseconds, printable, table};
use crate::engine::Engine;
use crate::status::Tier;

const POSITIONS_PERCENT: [u64; 5] = [0, 25, 50, 75, 100];

#[derive(Serialize)]
pub(in crate::cli) struct Profiles {
    devices: Vec<Device>,
}

#[derive(Serialize)]
struct Device {
    tier: Tier,
    library: bool,
    path: String,
    modelled: bool,
    capacity_bytes: Size,
    read: Costs,
    write: Option<Costs>,
    best_chunk_bytes: Option<Size>,
    has_tracks: bool,
    has_mechanics: bool,
    deep: Option<Deep>,
    warnings: Vec<String>,
    #[serde(skip)]
    heading: String,
    #[serde(skip)]
    short_access_seconds: Option<f64>,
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
pub(super) struct Estimates<T> {
    pub(super) typical: T,
    pub(super) slow: T,
}

impl<T> Estimates<T> {
    pub(super) fn of(figure: impl Fn(Estimate) -> T) -> Self {
        Self { typical: figure(Estimate::Typical), slow: figure(Estimate::Slow) }
    }
}

impl Profiles {
    pub(in crate::cli) fn of(engine: &Engine) -> Self {
        Self::new(&Subject::all_of(engine))
    }

    pub(super) fn new(subjects: &[Subject]) -> Self {
        Self { devices: subjects.iter().map(Device::of).collect() }
    }

    pub(in crate::cli) fn describe(&self) -> String {
        self.devices.iter().map(Device::describe).collect::<Vec<_>>().join("\n\n")
    }
}

impl Device {
    fn of(subject: &Subject) -> Self {
        let profile = &subject.profile;
        Self {
            tier: subject.tier,
            library: subject.is_library,
            path: subject.name.clone(),
            modelled: subject.is_modelled(),
            capacity_bytes: subject.capacity,
            read: Costs::of(profile, Direction::Read),
            write: (!subject.is_library).then(|| Costs::of(profile, Direction::Write)),
            best_chunk_bytes: profile.best_chunk().map(Blocks::size),
            has_tracks: profile.tracks().is_some(),
            has_mechanics: profile.mechanics().is_some(),
            deep: Deep::of(profile),
            warnings: profile.warnings().to_vec(),
            heading: subject.heading(),
            short_access_seconds: profile
                .short_access(Estimate::Typical)
                .map(|it| it.as_secs_f64()),
        }
    }

    fn describe(&self) -> String {
        let figures = match &self.write {
            None => table(["", "read", "slow read"], &[0], self.read.rows()),
            Some(write) => {
                let rows = self.read.rows().zip(write.rows()).map(
                    |([figure, read, slow_read], [_, write, slow_write])| {
                        [figure, read, slow_read, write, slow_write]
                    },
                );
                table(["", "read", "slow read", "write", "slow write"], &[0], rows)
            }
        };
        let warnings: String =
            self.warnings.iter().map(|text| format!("\nwarning: {}", printable(text))).collect();
        let chunk = self.best_chunk_bytes.map(|size| format!("\nThe best chunk is {size}."));
        let deep = self.deep.as_ref().map(|deep| format!("\n\n{}", deep.describe()));
        let hop = self.short_access_seconds.map(|seconds| {
            format!("\nThe access time of a short hop is {}.", milliseconds(seconds))
        });
        let [hop, chunk, deep] = [hop, chunk, deep].map(Option::unwrap_or_default);
        format!("{}\n{figures}{hop}{chunk}{deep}{warnings}", printable(&self.heading))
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
