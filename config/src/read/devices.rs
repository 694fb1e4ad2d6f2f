//! The device lists of both tiers.
//!
//! One reader sees both lists, because a path used twice would have two devices
//! overwrite each other whichever tiers they are in.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use super::table::Table;
use super::{Result, model};
use crate::Size;
use crate::settings::Device;

const MOST_DEVICES_PER_TIER: usize = 256;
const SMALLEST_DEVICE: Size = Size::mib(8);
const LARGEST_DEVICE: Size = Size::mib(1 << 30);

pub(super) struct DeviceReader<'a> {
    folder: &'a Path,
    taken: HashSet<PathBuf>,
}

impl<'a> DeviceReader<'a> {
    pub(super) fn new(folder: &'a Path) -> Self {
        Self { folder, taken: HashSet::new() }
    }

    pub(super) fn devices(&mut self, tier: &Table) -> Result<Vec<Device>> {
        tier.list("devices", MOST_DEVICES_PER_TIER)?
            .iter()
            .map(|table| self.device(table))
            .collect()
    }

    fn device(&mut self, table: &Table) -> Result<Device> {
        let written = table.require("path", "/mnt/disk0/tierstream")?;
        let path = written.path(self.folder)?;
        if !self.taken.insert(without_parent_steps(&path)) {
            return Err(written.problem(
                format!("two devices have the path {}", path.display()),
                "give each device a folder or block device of its own",
            ));
        }
        Ok(Device {
            path,
            size: table.read("size", |value| value.size(SMALLEST_DEVICE..=LARGEST_DEVICE))?,
            model: table.read("model", |value| model::of_device(value, self.folder))?,
        })
    }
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
