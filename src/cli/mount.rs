//! `mount`: shows the objects as files until a signal comes, through the server if one runs.

use std::path::PathBuf;

use tierstream_config::Config;

use super::failure::Outcome;
use super::output;
use super::pool::Pool;
use super::signals::Signals;
use crate::mount::{Mount, MountPoint, Source};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// An empty folder
    dir: PathBuf,

    /// Let every user read it, such as the one that a media server runs as
    #[arg(long)]
    allow_other: bool,
}

pub(super) async fn run(config: &Config, Arguments { dir, allow_other }: Arguments) -> Outcome {
    let point = MountPoint::new(&dir, allow_other, config.settings())?;
    let pool = Pool::open(config).await?;
    let mut signals = Signals::catch()?;
    let mut mount = match pool {
        Pool::Local(engine) => begin(&point, engine.with_maintenance()?)?,
        Pool::Served(server) => begin(&point, server)?,
    };
    tokio::select! {
        _ = signals.next() => Ok(()),
        ended = mount.ended() => Ok(ended?),
    }
}

pub(super) fn begin(point: &MountPoint, source: impl Source) -> Outcome<Mount> {
    let mount = point.mount(source)?;
    output::print(&format!("mounted on {}\n", output::printable(point.path().display())))?;
    Ok(mount)
}
