//! The device lists of both tiers, and the presets for their models.
//!
//! One reader sees both lists, because a path used twice would have two devices
//! overwrite each other whichever tiers they are in.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use super::Result;
use super::table::Table;
use crate::settings::{Device, Model};
use crate::{Rate, Size};

const MOST_DEVICES_PER_TIER: usize = 256;
const SMALLEST_DEVICE: Size = Size::mib(8);
const LARGEST_DEVICE: Size = Size::mib(1 << 30);
const LONGEST_LATENCY: Duration = Duration::from_secs(10);

const PRESETS: &[(&str, Model)] = &[
    ("mems-2007", preset(320, 450)),
    ("disk-2007", preset(300, 2_800)),
    ("hdd-7200", preset(200, 12_500)),
    ("nvme", preset(3_000, 100)),
];

const fn preset(megabytes_per_second: u64, latency_micros: u64) -> Model {
    let bandwidth = Rate::from_bytes_per_second(megabytes_per_second * 1_000_000);
    Model::flat(bandwidth.expect("a valid rate"), Duration::from_micros(latency_micros))
}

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
            model: table.read("model", |value| {
                if value.raw().is_table() {
                    flat_model(&table.section("model")?)
                } else {
                    value.choice(PRESETS)
                }
            })?,
        })
    }
}

fn flat_model(table: &Table) -> Result<Model> {
    Ok(Model::flat(
        table.require("bandwidth", "200 MB/s")?.quantity()?,
        table.require("latency", "12.5 ms")?.duration(Duration::ZERO..=LONGEST_LATENCY)?,
    ))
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
