//! Reads a MEMS store's model.

use std::f64::consts::TAU;
use std::time::Duration;

use super::{bus, delay, flag, whole};
use crate::read::Result;
use crate::read::schema::{Shape, shape};
use crate::read::table::Table;
use crate::settings::model::{Axis, Layout, Mems};

#[rustfmt::skip]
pub(super) const SHAPE: &Shape = &shape("model", "in a MEMS model", &[
    "travel_x_nm", "travel_y_nm", "acceleration_x", "acceleration_y", "spring_factor",
    "resonance_hz", "settling_constants", "bit_nm", "tip_bits_per_second", "tip_sector_bits",
    "servo_bits", "tips", "active_tips", "tips_per_sector", "bidirectional", "layout", "overhead",
    "bus", "bus_per_sector", "idle_after", "restart",
]);

const MOST_TIPS: u64 = 1_000_000;
const MOST_TRAVEL_NANOMETRES: u64 = 1_000_000;

/// The timing model keeps a table with an entry for each.
const MOST_ROWS: u64 = 4096;

pub(super) fn read(table: &Table) -> Result<Mems> {
    let count = |key, example: u64, range| whole(&table.require(key, example)?, range);
    let number = |key, example: f64, range| table.require(key, example)?.number(range);
    let bit_nanometres = count("bit_nm", 40, 1..=10_000)?;
    let axis = |travel, acceleration| -> Result<Axis> {
        Ok(Axis {
            travel_nanometres: count(travel, 100_000, bit_nanometres..=MOST_TRAVEL_NANOMETRES)?,
            acceleration: number(acceleration, 803.6, 1.0..=1e6)?,
        })
    };
    let tips = count("tips", 6400, 1..=MOST_TIPS)?;
    let active_tips = count("active_tips", 1280, 1..=tips)?;
    let tips_per_sector = count("tips_per_sector", 64, 1..=active_tips)?;
    let divide = |all: u64, part: u64, key| {
        all.is_multiple_of(part).then_some(all / part).ok_or_else(|| {
            let cause = format!("{all} tips do not divide into sets of {part}");
            table.problem_at(key, cause, format!("give `{key}` a divisor of {all}"))
        })
    };
    let time_constant = 1.0 / (TAU * number("resonance_hz", 739.0, 1.0..=1e6)?);
    let settle = time_constant * number("settling_constants", 1.0, 0.0..=100.0)?;
    let idle_after =
        table.read("idle_after", |value| value.duration(Duration::ZERO..=Duration::MAX))?;
    let mems = Mems {
        x: axis("travel_x_nm", "acceleration_x")?,
        y: axis("travel_y_nm", "acceleration_y")?,
        spring_factor: number("spring_factor", 0.75, 0.0..=0.99)?,
        settle: Duration::from_secs_f64(settle),
        bit_nanometres,
        tip_bits_per_second: count("tip_bits_per_second", 700_000, 1000..=1_000_000_000)?,
        tip_sector_bits: count("tip_sector_bits", 80, 1..=100_000)?,
        servo_bits: count("servo_bits", 10, 0..=100_000)?,
        sectors_per_row: divide(active_tips, tips_per_sector, "tips_per_sector")?,
        tracks_per_cylinder: divide(tips, active_tips, "active_tips")?,
        bidirectional: flag(table, "bidirectional", true)?,
        layout: table.read("layout", |value| value.choice(Layout::NAMES))?.unwrap_or_default(),
        overhead: delay(table, "overhead")?,
        bus: bus(table)?,
        idle_after: idle_after.unwrap_or_default(),
        restart: delay(table, "restart")?,
    };
    let rows = mems.rows_per_track();
    if !(1..=MOST_ROWS).contains(&rows) {
        let cause = format!("this travel holds {rows} rows of sectors");
        let cure = format!("change it, `bit_nm` or `tip_sector_bits` to get 1 to {MOST_ROWS}");
        return Err(table.problem_at("travel_y_nm", cause, cure));
    }
    Ok(mems)
}
