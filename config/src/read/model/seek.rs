//! Reads a seek curve: measured points, or the three figures of a data sheet.
//!
//! Both come out as points, so the timing model knows only one form.

use std::time::Duration;

use super::zones::MOST_CYLINDERS;
use super::{DELAY, whole};
use crate::read::Result;
use crate::read::schema::{Shape, shape};
use crate::read::table::Table;
use crate::read::value::Value;

pub(super) const SHAPE: &Shape =
    &shape("model.seek", "in a disk model's `seek`", &["single", "mean", "full"]);

const MOST_POINTS: usize = 10_000;
const POINTS_EXAMPLE: &str = r#"seek = [[1, "0.8 ms"], [100, "2.1 ms"], [7000, "10.6 ms"]]"#;
const FIGURES_EXAMPLE: &str = r#"seek = { single = "0.8 ms", mean = "8 ms", full = "16 ms" }"#;

/// The straight pieces that stand for a curve through three figures.
const PIECES: u32 = 64;

/// The means of x and √x, where x is the distance between two random places over the stroke.
const MEAN_DISTANCE: f64 = 1.0 / 3.0;
const MEAN_ROOT_DISTANCE: f64 = 8.0 / 15.0;

pub(super) enum Curve {
    Points(Vec<(u64, Duration)>),
    /// `single + root·√x + linear·x`: an arm accelerates over short distances and coasts over long.
    Fitted {
        single: Duration,
        root: Duration,
        linear: Duration,
    },
}

impl Curve {
    pub(super) fn shortest(&self) -> Duration {
        match self {
            Self::Points(points) => points[0].1,
            Self::Fitted { single, .. } => *single,
        }
    }

    /// `stroke` is the longest distance, in cylinders.
    pub(super) fn points(self, stroke: u64) -> Vec<(u64, Duration)> {
        match self {
            Self::Points(points) => points,
            Self::Fitted { single, root, linear } => {
                let reach = stroke.saturating_sub(1).max(1);
                let point = |piece: u32| {
                    let beyond_one = reach * u64::from(piece.pow(2)) / u64::from(PIECES.pow(2));
                    let x = beyond_one as f64 / reach as f64;
                    (1 + beyond_one, single + root.mul_f64(x.sqrt()) + linear.mul_f64(x))
                };
                let mut points: Vec<_> = (0..=PIECES).map(point).collect();
                points.dedup_by_key(|&mut (distance, _)| distance);
                points
            }
        }
    }
}

pub(super) fn read(disk: &Table) -> Result<Curve> {
    match disk.get("seek") {
        Some(value) if value.raw().is_array() => measured(&value),
        Some(value) => fitted(&Table::of(SHAPE, &value, FIGURES_EXAMPLE)?),
        None => Err(disk.problem(
            "`seek` is missing in a disk model",
            format!("add it, as in `{FIGURES_EXAMPLE}`"),
        )),
    }
}

/// Times need not rise: measured ones do not always.
fn measured(value: &Value) -> Result<Curve> {
    let mut points: Vec<(u64, Duration)> = Vec::new();
    for item in value.items(1..=MOST_POINTS, POINTS_EXAMPLE)? {
        let pair = item.items(2..=2, r#"[100, "2.1 ms"]"#)?;
        let distance = whole(&pair[0], 1..=MOST_CYLINDERS)?;
        if let Some(&(before, _)) = points.last().filter(|&&(before, _)| before >= distance) {
            let cause = format!("the distance {distance} comes after {before}");
            return Err(item.problem(cause, "list each distance once, in rising order"));
        }
        points.push((distance, pair[1].duration(DELAY)?));
    }
    Ok(Curve::Points(points))
}

fn fitted(table: &Table) -> Result<Curve> {
    let single = table.require("single", "0.8 ms")?.duration(DELAY)?;
    let full = table.require("full", "16 ms")?.duration(single..=*DELAY.end())?;
    let rise = full - single;
    // Outside this range one of the two terms would be negative.
    let means = single + rise.mul_f64(MEAN_DISTANCE)..=single + rise.mul_f64(MEAN_ROOT_DISTANCE);
    let above_line = table.require("mean", "8 ms")?.duration(means.clone())? - *means.start();
    let root = above_line.div_f64(MEAN_ROOT_DISTANCE - MEAN_DISTANCE).min(rise);
    Ok(Curve::Fitted { single, root, linear: rise - root })
}
