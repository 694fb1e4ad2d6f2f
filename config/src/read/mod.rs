//! From text to checked settings.
//!
//! The TOML tree is walked directly and not through serde, because checks that
//! span several keys need a place to point at, and because serde's messages
//! quote the value, which may be a token.

mod devices;
mod model;
mod scheduling;
mod schema;
mod server;
mod storage;
mod syntax;
mod table;
mod value;

use std::path::Path;

use crate::error::Problem;
use crate::settings::Settings;
use table::Table;

type Result<T> = std::result::Result<T, Problem>;

/// The settings in `text` and the warnings about them. `folder` is absolute.
pub(crate) fn settings(text: &str, folder: &Path) -> Result<(Settings, Vec<Problem>)> {
    let document = syntax::parse(text)?;
    let root = Table::root(&document)?;
    let mut warnings = Vec::new();
    let mut devices = devices::DeviceReader::new(folder);

    let state_dir = root.read("state_dir", |value| value.path(folder))?;
    let dram = storage::dram(&root.section("dram")?)?;
    let fast_table = root.section("fast")?;
    let fast = storage::fast(&fast_table, &mut devices, &mut warnings)?;
    let disks = storage::disks(&root.section("disks")?, &mut devices)?;
    warnings.extend(storage::unserved_disks(&fast_table, &fast, &disks));
    let settings = Settings {
        state_dir: state_dir.unwrap_or_else(|| folder.join("state")),
        dram,
        fast,
        disks,
        rules: scheduling::rules(&root, &mut warnings)?,
        admission: scheduling::admission(&root.section("admission")?, &mut warnings)?,
        floors: scheduling::floors(&root.section("floors")?)?,
        io: storage::io(&root.section("io")?)?,
        server: server::server(&root.section("server")?, folder, &mut warnings)?,
    };
    // Checked last: any other finding has a line to point at, and so says more.
    if settings.disks.devices.is_empty() {
        let cure = "add a `[[disks.devices]]` section with a `path` and a `size`";
        return Err(root.section("disks")?.problem("there are no disks", cure));
    }
    Ok((settings, warnings))
}
