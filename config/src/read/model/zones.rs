//! Reads the `zones` of a hard disk's model, with their skews and spares.

use std::time::Duration;

use super::{DELAY, whole};
use crate::read::Result;
use crate::read::schema::{Shape, shape};
use crate::read::table::Table;
use crate::read::value::Value;
use crate::settings::model::Zone;

pub(super) const SHAPE: &Shape = &shape(
    "model.zones",
    "in a zone of a disk model",
    &["cylinders", "sectors_per_track", "track_skew", "cylinder_skew", "spares"],
);

pub(super) const MOST_CYLINDERS: u64 = 10_000_000;
const MOST_ZONES: usize = 1024;
const MOST_SECTORS_PER_TRACK: u64 = 100_000;
const EXAMPLE: &str = "zones = [{ cylinders = [0, 9999], sectors_per_track = 750 }]";

/// What the zones have in common.
pub(super) struct Platters {
    pub(super) rotation: Duration,
    pub(super) surfaces: u64,
    /// The least skews with which a write loses no rotation. A zone that states none gets these.
    pub(super) track_switch: Duration,
    pub(super) cylinder_switch: Duration,
}

/// The stretch that has a zone's number of `spares` at its end.
#[derive(Clone, Copy)]
enum Group {
    Track,
    Cylinders(u64),
    Zone,
}

pub(super) fn read(disk: &Table, platters: &Platters) -> Result<Vec<Zone>> {
    let group = disk.read("spares_per", group)?.unwrap_or(Group::Zone);
    let list = disk.get("zones").ok_or_else(|| {
        disk.problem("`zones` is missing in a disk model", format!("add it, as in `{EXAMPLE}`"))
    })?;
    let mut zones: Vec<Zone> = Vec::new();
    for item in list.items(1..=MOST_ZONES, EXAMPLE)? {
        let table = Table::of(SHAPE, &item, EXAMPLE)?;
        let zone = zone(&table, platters, group)?;
        let free = zones.last().map_or(0, |last| last.first_cylinder + last.cylinders);
        if zone.first_cylinder < free {
            let cause = format!("the zone before this one ends at cylinder {}", free - 1);
            let cure = "list the zones from the edge inwards, with no cylinder in two of them";
            return Err(table.problem_at("cylinders", cause, cure));
        }
        zones.push(zone);
    }
    Ok(zones)
}

fn group(value: &Value) -> Result<Group> {
    if value.raw().as_str().is_none_or(|text| text.parse::<u64>().is_ok()) {
        return whole(value, 1..=MOST_CYLINDERS).map(Group::Cylinders);
    }
    value.choice(&[
        ("track", Group::Track),
        ("cylinder", Group::Cylinders(1)),
        ("zone", Group::Zone),
    ])
}

fn zone(table: &Table, platters: &Platters, group: Group) -> Result<Zone> {
    let ends = table.require("cylinders", [0, 9999])?.items(2..=2, "[first, last]")?;
    let first_cylinder = whole(&ends[0], 0..=MOST_CYLINDERS)?;
    let cylinders = whole(&ends[1], first_cylinder..=MOST_CYLINDERS)? - first_cylinder + 1;
    let sectors_per_track =
        whole(&table.require("sectors_per_track", 750)?, 8..=MOST_SECTORS_PER_TRACK)?;
    let group_tracks = match group {
        Group::Track => 1,
        Group::Cylinders(count) => count * platters.surfaces,
        Group::Zone => cylinders * platters.surfaces,
    };
    let skew = |value: &Value| match value.raw().as_str() {
        Some(text) if text.parse::<f64>().is_err() => value.duration(DELAY),
        _ => {
            let sectors = value.number(0.0..=MOST_SECTORS_PER_TRACK as f64)?;
            Ok(platters.rotation.mul_f64(sectors / sectors_per_track as f64))
        }
    };
    let most_spares = group_tracks * sectors_per_track / 2;
    Ok(Zone {
        first_cylinder,
        cylinders,
        sectors_per_track,
        track_skew: table.read("track_skew", skew)?.unwrap_or(platters.track_switch),
        cylinder_skew: table.read("cylinder_skew", skew)?.unwrap_or(platters.cylinder_switch),
        spares: table.read("spares", |value| whole(value, 0..=most_spares))?.unwrap_or(0),
        group_tracks,
    })
}
