//! The device lists of both tiers.
//!
//! One reader sees both lists, because a path used twice would have two devices
//! overwrite each other whichever tiers they are in.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::path::{Component, Path, PathBuf};

use super::table::Table;
use super::value::Value;
use super::{Purpose, Result, model, tracks};
use crate::Size;
use crate::settings::scenario::DeviceEntry;
use crate::settings::{Device, Model, WearBudget};

const MOST_DEVICES_PER_TIER: usize = 256;
const MOST_TRACK_ZONES: usize = 500_000;
const SMALLEST_DEVICE: Size = Size::mib(8);
const LARGEST_DEVICE: Size = Size::mib(1 << 30);

/// What the warranties of consumer TLC drives allow: 600 TB for each TB, over five years.
const DEFAULT_DRIVE_WRITES: f64 = 0.3;
const DRIVE_WRITES: RangeInclusive<f64> = 0.0..=1e6;

pub(super) struct DeviceReader<'a> {
    folder: &'a Path,
    purpose: Purpose,
    taken: HashSet<PathBuf>,
}

impl<'a> DeviceReader<'a> {
    pub(super) fn new(folder: &'a Path, purpose: Purpose) -> Self {
        Self { folder, purpose, taken: HashSet::new() }
    }

    pub(super) fn disks(&mut self, tier: &Table) -> Result<Vec<DeviceEntry>> {
        let (folder, mut zones) = (self.folder, 0);
        self.entries(tier, |table, entry| {
            let tracks = table.read("tracks", |value| tracks::named_by(value, folder))?;
            zones += tracks.as_ref().map_or(0, |tracks| tracks.len());
            if zones > MOST_TRACK_ZONES {
                let cause = format!("the `tracks` files have over {MOST_TRACK_ZONES} zones in all");
                return Err(table.problem_at(
                    "tracks",
                    cause,
                    "leave out the smallest irregularities",
                ));
            }
            Ok(DeviceEntry { tracks, ..entry })
        })
    }

    pub(super) fn fast(&mut self, tier: &Table) -> Result<Vec<DeviceEntry>> {
        self.entries(tier, |table, entry| Ok(DeviceEntry { wear: wear(table, &entry)?, ..entry }))
    }

    /// `complete` reads the keys that only this tier has.
    fn entries(
        &mut self,
        tier: &Table,
        mut complete: impl FnMut(&Table, DeviceEntry) -> Result<DeviceEntry>,
    ) -> Result<Vec<DeviceEntry>> {
        let mut entries = Vec::new();
        for table in tier.list("devices", MOST_DEVICES_PER_TIER)? {
            let entry = complete(&table, self.entry(&table)?)?;
            let count = table.read("count", |it| it.count(0..=MOST_DEVICES_PER_TIER))?.unwrap_or(1);
            if count > 1 && entry.path.is_some() {
                let cure =
                    "give each device an entry of its own, or remove `path` to only model them";
                return Err(table.problem_at(
                    "count",
                    "several devices cannot share one path",
                    cure,
                ));
            }
            entries.extend(std::iter::repeat_n(entry, count));
            if entries.len() > MOST_DEVICES_PER_TIER {
                let cure = format!("keep to {MOST_DEVICES_PER_TIER} at most");
                return Err(table.problem_at("count", "this tier has too many devices", cure));
            }
        }
        Ok(entries)
    }

    fn entry(&mut self, table: &Table) -> Result<DeviceEntry> {
        if self.purpose == Purpose::Pool {
            table.require("path", "/mnt/disk0/tierstream")?;
        }
        let entry = DeviceEntry {
            path: table.read("path", |written| self.path(written))?,
            size: table.read("size", |value| value.size(SMALLEST_DEVICE..=LARGEST_DEVICE))?,
            model: table.read("model", |value| model::of_device(value, self.folder))?,
            wear: WearBudget::default(),
            tracks: None,
        };
        if entry.path.is_none() {
            table.require("model", "hdd-7200")?;
            if matches!(entry.model, Some(Model::Flat(flat)) if flat.capacity.is_none()) {
                table.require("size", "1 TB")?;
            }
        }
        Ok(entry)
    }

    fn path(&mut self, written: &Value) -> Result<PathBuf> {
        let path = written.path(self.folder)?;
        if !self.taken.insert(without_parent_steps(&path)) {
            return Err(written.problem(
                format!("two devices have the path {}", path.display()),
                "give each device a folder or block device of its own",
            ));
        }
        Ok(path)
    }
}

/// A model may stand for a device that does not wear, so it has a budget only if it is given one.
fn wear(table: &Table, entry: &DeviceEntry) -> Result<WearBudget> {
    let writes = table.read("drive_writes_per_day", |value| {
        let is_free = value.text().is_ok_and(|text| text.eq_ignore_ascii_case("unlimited"));
        (!is_free).then(|| value.number(DRIVE_WRITES)).transpose()
    })?;
    Ok(WearBudget {
        drive_writes_per_day: writes
            .unwrap_or(entry.model.is_none().then_some(DEFAULT_DRIVE_WRITES)),
        drive_size: table.read("drive_size", |it| it.size(SMALLEST_DEVICE..=LARGEST_DEVICE))?,
    })
}

/// Those of `entries` that have a path.
pub(super) fn existing(entries: &[DeviceEntry]) -> Vec<Device> {
    let device = |DeviceEntry { path, size, model, wear, tracks }| {
        Some(Device { path: path?, size, model, wear, tracks })
    };
    entries.iter().cloned().filter_map(device).collect()
}

/// For comparing only: past a symbolic link, `..` leads somewhere else.
fn without_parent_steps(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            plain.pop();
        } else {
            plain.push(component);
        }
    }
    plain
}
