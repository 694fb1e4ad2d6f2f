//! From text to checked settings.
//!
//! The TOML tree is walked directly and not through serde, because checks that
//! span several keys need a place to point at, and because serde's messages
//! quote the value, which may be a token.

mod devices;
mod libraries;
mod media;
mod model;
mod overrides;
mod placement;
mod remote;
mod scheduling;
mod schema;
mod server;
mod service;
mod storage;
mod syntax;
mod table;
mod tracks;
mod value;
mod workload;

use std::path::Path;

pub use self::overrides::Override;
pub(crate) use self::overrides::Source;
use self::table::Table;
use crate::Size;
use crate::error::Problem;
use crate::settings::scenario::{DeviceEntry, Prices, Scenario, Workload};
use crate::settings::{ArrayLayout, Settings};

type Result<T> = std::result::Result<T, Problem>;

/// What a file is read as.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Pool,
    /// A pool to which a library is about to be added.
    Folder,
    Scenario,
}

/// All that a file says.
struct Contents {
    settings: Settings,
    disks: Vec<DeviceEntry>,
    fast: Vec<DeviceEntry>,
    workload: Option<Workload>,
    prices: Prices,
    warnings: Vec<Problem>,
}

/// The settings in `source` and the warnings about them. `folder` is absolute.
pub(crate) fn settings(source: &Source, folder: &Path) -> Result<(Settings, Vec<Problem>)> {
    let contents = contents(&Table::root(&source.parse()?)?, folder, Purpose::Pool)?;
    Ok((contents.settings, contents.warnings))
}

/// The same, where a library is to be added, so that no disk is needed.
pub(crate) fn beside_folder(source: &Source, folder: &Path) -> Result<(Settings, Vec<Problem>)> {
    let contents = contents(&Table::root(&source.parse()?)?, folder, Purpose::Folder)?;
    Ok((contents.settings, contents.warnings))
}

/// The same for a scenario, which has two defaults of its own.
pub(crate) fn scenario(source: &Source, folder: &Path) -> Result<(Scenario, Vec<Problem>)> {
    let document = source.parse()?;
    let root = Table::root(&document)?;
    let Contents { mut settings, disks, fast, workload, prices, warnings } =
        contents(&root, folder, Purpose::Scenario)?;
    let workload = workload.ok_or_else(|| {
        root.problem(
            "there is no workload",
            "add a `[workload]` section with `streams` and a `rate`",
        )
    })?;

    // Read-ahead would fill whatever DRAM there is, and hide how little a design can do with.
    if root.section("dram")?.get("read_ahead").is_none() {
        settings.dram.read_ahead = Size::from_bytes(0);
    }
    // Streams that are all there at once stand for a server that has been filling for a while. Their
    // first turns take a cycle, and may each be followed by a short one.
    if workload.starts_at_once() && root.section("admission")?.get("start_within").is_none() {
        settings.admission.start_within = settings.admission.max_cycle * 2;
    }
    Ok((Scenario { settings, disks, fast, workload, prices, warnings: Vec::new() }, warnings))
}

fn contents(root: &Table, folder: &Path, purpose: Purpose) -> Result<Contents> {
    let mut warnings = Vec::new();
    let mut devices = devices::DeviceReader::new(folder, purpose);

    let state_dir = root.read("state_dir", |value| value.path(folder))?;
    let dram = storage::dram(&root.section("dram")?)?;
    let (fast_table, disks_table) = (root.section("fast")?, root.section("disks")?);
    let (fast_units, disk_units) = (devices.fast(&fast_table)?, devices.disks(&disks_table)?);
    let settings = Settings {
        state_dir: state_dir.unwrap_or_else(|| folder.join("state")),
        dram,
        fast: storage::fast(&fast_table, &fast_units, disk_units.len(), &mut warnings)?,
        disks: storage::disks(&disks_table, &disk_units)?,
        libraries: libraries::libraries(root, folder)?,
        rules: scheduling::rules(root, &mut warnings)?,
        admission: scheduling::admission(&root.section("admission")?, &mut warnings)?,
        floors: scheduling::floors(&root.section("floors")?)?,
        scheduling: service::scheduling(&root.section("scheduling")?)?,
        placement: placement::placement(&root.section("placement")?)?,
        recording: media::recording(&root.section("recording")?)?,
        remote: root.read("remote", |_| remote::remote(&root.section("remote")?, folder))?,
        media: media::media(&root.section("media")?)?,
        io: storage::io(&root.section("io")?)?,
        server: server::server(&root.section("server")?, folder, &mut warnings)?,
    };
    let workload =
        root.read("workload", |_| workload::workload(&root.section("workload")?, folder))?;
    let prices = workload::prices(&root.section("prices")?)?;
    // Checked last: any other finding has a line to point at, and so says more.
    let cure = match purpose {
        Purpose::Pool if settings.libraries.is_empty() && settings.remote.is_none() => Some(
            "add a `[[disks.devices]]` section with a `path` and a `size`, or a `[[libraries]]` section",
        ),
        Purpose::Scenario => Some("add a `[[disks.devices]]` section with a `model` and a `size`"),
        Purpose::Pool | Purpose::Folder => None,
    };
    if let Some(cure) = cure.filter(|_| disk_units.is_empty()) {
        return Err(disks_table.problem("there are no disks", cure));
    }
    if disk_units.is_empty() && settings.disks.layout != ArrayLayout::Spread {
        let cure = "list some under `[[disks.devices]]`, or remove `layout`: libraries have none";
        return Err(disks_table.problem_at(
            "layout",
            "there are no disks to lay objects over",
            cure,
        ));
    }
    Ok(Contents { settings, disks: disk_units, fast: fast_units, workload, prices, warnings })
}
