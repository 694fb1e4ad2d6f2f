//! Reads a device model: a preset's name, a file's path or a table.
//!
//! The keys of a table tell which kind of device it describes, so that there is no `kind` to
//! forget and a misspelt key is still compared with the right list.

mod cache;
mod disk;
mod files;
mod mems;
mod presets;
mod seek;
mod zones;

use std::ops::{Range, RangeInclusive};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use toml::de::{DeTable, DeValue};

use super::Result;
use super::schema::{Shape, shape};
use super::table::Table;
use super::value::Value;
use crate::settings::model::{Flat, Model, SECTOR_BYTES, Speed};
use crate::{Rate, Size};

const FLAT: &Shape = &shape(
    "model",
    "in a flat model",
    &["bandwidth", "latency", "write_bandwidth", "write_latency", "capacity"],
);
const PROFILE: &Shape = &shape("model", "in a model made from a profile", &["profile"]);

/// Every table that a model can have.
pub(super) const SHAPES: &[&Shape] = &[
    FLAT,
    PROFILE,
    disk::SHAPE,
    disk::OVERHEADS,
    cache::SHAPE,
    seek::SHAPE,
    zones::SHAPE,
    mems::SHAPE,
];

/// The range of every wait in a model.
const DELAY: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(10);
const CAPACITY: RangeInclusive<Size> = Size::kib(4)..=Size::mib(1 << 30);

/// Faster than any medium, for a model that states no bus.
const NO_BUS_LIMIT: Rate = Rate::from_bytes_per_second(1_000_000_000_000).expect("a valid rate");

/// The `model` of a device, in a configuration file in `folder`.
pub(super) fn of_device(value: &Value, folder: &Path) -> Result<Model> {
    match value.raw() {
        DeValue::Table(entries) => from_table(entries, value.span(), folder),
        DeValue::String(name) if files::is_path(name) => files::named_by(value, folder, files::any),
        _ => value.choice(presets::ALL).map(presets::read),
    }
}

fn from_table(entries: &DeTable, span: Option<Range<usize>>, folder: &Path) -> Result<Model> {
    type Reader = fn(&Table, &Path) -> Result<Model>;
    // The last wins a tie.
    let kinds: [(&Shape, Reader); 4] = [
        (mems::SHAPE, |table, _| Ok(Model::Mems(Arc::new(mems::read(table)?)))),
        (disk::SHAPE, |table, _| Ok(Model::Disk(Arc::new(disk::read(table)?)))),
        (PROFILE, |table, folder| {
            files::named_by(&table.require("profile", "disk.json")?, folder, files::profile)
        }),
        (FLAT, |table, _| flat(table)),
    ];
    let known = |shape: &Shape| shape.keys.iter().filter(|&&key| entries.contains_key(key)).count();
    let (shape, read) =
        kinds.into_iter().max_by_key(|&(shape, _)| known(shape)).expect("there are kinds");
    read(&Table::checked(shape, entries, span)?, folder)
}

fn flat(table: &Table) -> Result<Model> {
    let read = Speed {
        bandwidth: table.require("bandwidth", "200 MB/s")?.quantity()?,
        latency: table.require("latency", "12.5 ms")?.duration(DELAY)?,
    };
    let write = Speed {
        bandwidth: table.read("write_bandwidth", Value::quantity)?.unwrap_or(read.bandwidth),
        latency: table.read("write_latency", |it| it.duration(DELAY))?.unwrap_or(read.latency),
    };
    let capacity = table.read("capacity", |value| value.size(CAPACITY))?;
    Ok(Model::Flat(Flat { read, write, capacity }))
}

/// A wait that is zero unless given.
fn delay(table: &Table, key: &'static str) -> Result<Duration> {
    Ok(table.read(key, |value| value.duration(DELAY))?.unwrap_or_default())
}

fn flag(table: &Table, key: &'static str, default: bool) -> Result<bool> {
    Ok(table.read(key, Value::flag)?.unwrap_or(default))
}

fn whole(value: &Value, range: RangeInclusive<u64>) -> Result<u64> {
    let fit = |bound: &u64| usize::try_from(*bound).unwrap_or(usize::MAX);
    Ok(value.count(fit(range.start())..=fit(range.end()))? as u64)
}

/// Data sheets give a bus's rate, and extraction tools the time it takes for one sector.
fn bus(table: &Table) -> Result<Rate> {
    let per_sector = delay(table, "bus_per_sector")?;
    match table.get("bus") {
        Some(bus) if table.get("bus_per_sector").is_some() => {
            Err(bus.problem("`bus` and `bus_per_sector` say the same thing", "keep one of them"))
        }
        Some(bus) => bus.quantity(),
        None => {
            let rate = (SECTOR_BYTES as f64 / per_sector.as_secs_f64()).round();
            Ok(Rate::from_bytes_per_second(rate as u64).unwrap_or(NO_BUS_LIMIT))
        }
    }
}
