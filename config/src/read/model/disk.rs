//! Reads a hard disk's model.

use std::time::Duration;

use super::{DELAY, bus, cache, delay, flag, seek, whole, zones};
use crate::read::Result;
use crate::read::schema::{Shape, shape};
use crate::read::table::Table;
use crate::read::value::Value;
use crate::settings::model::{AfterEach, Disk, Overheads};

#[rustfmt::skip]
pub(super) const SHAPE: &Shape = &shape("model", "in a disk model", &[
    "rpm", "surfaces", "sectors", "zones", "spares_per", "seek", "head_switch", "write_settle",
    "zero_latency", "bus", "bus_per_sector", "overheads", "cache",
]);
pub(super) const OVERHEADS: &Shape = &shape(
    "model.overheads",
    "in a disk model's `overheads`",
    &["read_hit", "read_miss", "write_hit", "write_miss", "read_completion", "write_completion"],
);

pub(super) fn read(table: &Table) -> Result<Disk> {
    let rpm = table.require("rpm", 7200)?.number(100.0..=100_000.0)?;
    let rotation = Duration::from_secs_f64(60.0 / rpm);
    let surfaces = whole(&table.require("surfaces", 4)?, 1..=256)?;
    let (head_switch, write_settle) = (delay(table, "head_switch")?, delay(table, "write_settle")?);

    let seek = seek::read(table)?;
    let platters = zones::Platters {
        rotation,
        surfaces,
        track_switch: head_switch + write_settle,
        cylinder_switch: seek.shortest().max(head_switch) + write_settle,
    };
    let zones = zones::read(table, &platters)?;
    let (first, last) = (zones[0], zones[zones.len() - 1]);
    let stroke = last.first_cylinder + last.cylinders - 1 - first.first_cylinder;

    // A stated count may differ a little from the zones', by the areas that a drive keeps back.
    let room: u64 = zones.iter().map(|zone| zone.sectors(surfaces)).sum();
    let sectors =
        table.read("sectors", |value| whole(value, room - room / 10..=room + room / 10))?;
    Ok(Disk {
        rotation,
        surfaces,
        zones,
        sectors: sectors.unwrap_or(room),
        seek: seek.points(stroke),
        head_switch,
        write_settle,
        zero_latency: flag(table, "zero_latency", false)?,
        bus: bus(table)?,
        overheads: table.read("overheads", overheads)?.unwrap_or_default(),
        cache: table.read("cache", cache::read)?.unwrap_or_default(),
    })
}

fn overheads(value: &Value) -> Result<Overheads> {
    let table = Table::of(OVERHEADS, value, r#"overheads = { read_miss = "0.3 ms" }"#)?;
    let before = |key| table.read(key, after_each).map(Option::unwrap_or_default);
    Ok(Overheads {
        read_hit: before("read_hit")?,
        read_miss: before("read_miss")?,
        write_hit: before("write_hit")?,
        write_miss: before("write_miss")?,
        read_completion: delay(&table, "read_completion")?,
        write_completion: delay(&table, "write_completion")?,
    })
}

/// One time, or a pair: after a read and after a write.
fn after_each(value: &Value) -> Result<AfterEach> {
    if !value.raw().is_array() {
        return value.duration(DELAY).map(|time| AfterEach { read: time, write: time });
    }
    let pair = value.items(2..=2, r#"["0.3 ms", "0.1 ms"]"#)?;
    Ok(AfterEach { read: pair[0].duration(DELAY)?, write: pair[1].duration(DELAY)? })
}
