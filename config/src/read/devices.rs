//! The device lists of both tiers.
//!
//! One reader sees both lists, because a path used twice would have two devices
//! overwrite each other whichever tiers they are in.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use super::table::Table;
use super::value::Value;
use super::{Purpose, Result, model};
use crate::Size;
use crate::settings::scenario::Unit;
use crate::settings::{Device, Model};

const MOST_DEVICES_PER_TIER: usize = 256;
const SMALLEST_DEVICE: Size = Size::mib(8);
const LARGEST_DEVICE: Size = Size::mib(1 << 30);

pub(super) struct DeviceReader<'a> {
    folder: &'a Path,
    purpose: Purpose,
    taken: HashSet<PathBuf>,
}

impl<'a> DeviceReader<'a> {
    pub(super) fn new(folder: &'a Path, purpose: Purpose) -> Self {
        Self { folder, purpose, taken: HashSet::new() }
    }

    pub(super) fn units(&mut self, tier: &Table) -> Result<Vec<Unit>> {
        let mut units = Vec::new();
        for table in tier.list("devices", MOST_DEVICES_PER_TIER)? {
            let unit = self.unit(&table)?;
            let count = table.read("count", |it| it.count(0..=MOST_DEVICES_PER_TIER))?.unwrap_or(1);
            if count > 1 && unit.path.is_some() {
                let cure =
                    "give each device an entry of its own, or remove `path` to only model them";
                return Err(table.problem_at(
                    "count",
                    "several devices cannot share one path",
                    cure,
                ));
            }
            units.extend(std::iter::repeat_n(unit, count));
            if units.len() > MOST_DEVICES_PER_TIER {
                let cure = format!("keep to {MOST_DEVICES_PER_TIER} at most");
                return Err(table.problem_at("count", "this tier has too many devices", cure));
            }
        }
        Ok(units)
    }

    fn unit(&mut self, table: &Table) -> Result<Unit> {
        if self.purpose == Purpose::Pool {
            table.require("path", "/mnt/disk0/tierstream")?;
        }
        let unit = Unit {
            path: table.read("path", |written| self.path(written))?,
            size: table.read("size", |value| value.size(SMALLEST_DEVICE..=LARGEST_DEVICE))?,
            model: table.read("model", |value| model::of_device(value, self.folder))?,
        };
        if unit.path.is_none() {
            table.require("model", "hdd-7200")?;
            if matches!(unit.model, Some(Model::Flat(flat)) if flat.capacity.is_none()) {
                table.require("size", "1 TB")?;
            }
        }
        Ok(unit)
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

/// Those of `units` that have a path.
pub(super) fn existing(units: &[Unit]) -> Vec<Device> {
    let device = |Unit { path, size, model }| Some(Device { path: path?, size, model });
    units.iter().cloned().filter_map(device).collect()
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
