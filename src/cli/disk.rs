//! `disk add`, `disk replace` and `disk remove`: changes the pool's disks, and waits for the data to follow.

use std::path::{Path, PathBuf};

use serde::Serialize;
use tierstream_config::settings::Settings;
use tierstream_config::{Config, Size};

use super::background::{self, Waiting};
use super::failure::{Failure, Kind, Outcome};
use super::output::{Format, counted, printable};
use super::pool::Pool;
use crate::engine::{Changed, DiskChange, is_same_place};
use crate::object::ObjectInfo;
use crate::status::{DeviceStatus, Status};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Format a blank disk and take it into the pool, or keep one that is leaving
    Add {
        #[command(flatten)]
        new: New,
        #[command(flatten)]
        flags: CommonFlags,
    },
    /// Move or rebuild what a disk has onto a new one, and let it go
    Replace {
        #[command(flatten)]
        old: Old,
        #[command(flatten)]
        new: New,
        #[command(flatten)]
        flags: CommonFlags,
    },
    /// Move or rebuild what a disk has onto the others, and let it go
    Remove {
        #[command(flatten)]
        old: Old,
        #[command(flatten)]
        flags: CommonFlags,
    },
}

#[derive(clap::Args)]
struct Old {
    /// The disk's path, or its number as `status` shows it
    #[arg(id = "OLD")]
    disk: PathBuf,

    /// If the disk is dead, remove the objects that cannot be read without it
    #[arg(long)]
    accept_loss: bool,
}

#[derive(clap::Args)]
struct New {
    /// The new disk's path; list it under [[disks.devices]] in the configuration first
    #[arg(id = "NEW")]
    path: PathBuf,
}

#[derive(clap::Args)]
struct CommonFlags {
    #[command(flatten)]
    waiting: Waiting,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Report {
    state: State,
    added: Option<u32>,
    removed: Option<u32>,
    lost: Vec<ObjectInfo>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum State {
    Refused,
    Begun,
    Finished,
}

pub(super) async fn run(config: &Config, Arguments { action }: Arguments) -> Outcome {
    let (old, new, CommonFlags { waiting, format }) = match action {
        Action::Add { new, flags } => (None, Some(new), flags),
        Action::Replace { old, new, flags } => (Some(old), Some(new), flags),
        Action::Remove { old, flags } => (Some(old), None, flags),
    };
    let settings = config.settings();
    let pool = Pool::open_degraded(settings).await?;
    let status = pool.status().await?;
    let leaving = old.as_ref().map(|old| find(&old.disk, &status)).transpose()?;
    let absolute =
        |New { path }| std::path::absolute(&path).map_err(Failure::cannot("find", &path));
    let change = DiskChange {
        add: new.map(absolute).transpose()?,
        remove: leaving.and_then(|disk| disk.number),
        accept_loss: old.is_some_and(|old| old.accept_loss),
        dry_run: false,
    };
    let removed = change.remove;

    let trial =
        pool.change_disks(settings, &DiskChange { dry_run: true, ..change.clone() }).await?;
    if !trial.lost.is_empty() && !change.accept_loss {
        let count = counted(trial.lost.len() as u64, "object");
        let report = Report { state: State::Refused, added: None, removed, lost: trial.lost };
        format.show(&report, |report| list("would be lost", &report.lost).join("\n"))?;
        let message = format!(
            "nothing was changed, since {count} cannot be read from the disks in service; bring \
             the missing disks back, or add `--accept-loss` to give up what is listed"
        );
        return Err(Failure::of_kind(Kind::Findings, message));
    }
    trial.conditions.iter().for_each(|condition| tracing::warn!("{}", printable(condition)));
    if change.add.is_some() && pool.server().is_some() {
        tracing::info!(
            "the server formats and measures a new disk first; a hard disk takes 10 to 25 s"
        );
    }
    let Changed { added, lost, .. } = pool.change_disks(settings, &change).await?;
    let state = if waiting.no_wait { State::Begun } else { wait(&pool, removed).await? };

    let entry = leaving.map(|disk| &*disk.path).filter(|old| is_obsolete(old, &change, settings));
    format.show(&Report { state, added, removed, lost }, |report| describe(report, entry, &pool))
}

/// Where a new disk is mounted in the place of an old one, a path stands for the old one.
fn find<'a>(given: &Path, status: &'a Status) -> Outcome<&'a DeviceStatus> {
    let number = given.to_str().and_then(|text| text.parse::<u32>().ok());
    let is_meant = |disk: &&DeviceStatus| match number {
        Some(_) => disk.number == number,
        None => disk.number.is_some() && is_same_place(&disk.path, given),
    };
    status.devices.iter().filter(is_meant).min_by_key(|disk| disk.number).ok_or_else(|| {
        Failure::new(format!(
            "the pool has no disk {}, or has it no longer; `tierstream status` lists its disks",
            given.display()
        ))
    })
}

/// Waits until the `leaving` disk has left, or without one until nothing is being rebuilt.
async fn wait(pool: &Pool, leaving: Option<u32>) -> Outcome<State> {
    let mut has_told = false;
    let progress = |Status { devices, rebuild, .. }: &Status| {
        let Some(number) = leaving else {
            return Ok(rebuild.running.then(|| background::of_rebuild(rebuild)));
        };
        let Some(disk) = devices.iter().find(|disk| disk.number == leaving) else {
            return Ok(None);
        };
        match (disk.leaving_bytes, &rebuild.obstacle) {
            (None, _) => Err(Failure::new(format!("disk {number} stays: `disk add` has kept it"))),
            (Some(0), _) => {
                if disk.used_bytes > 0
                    && pool.server().is_some()
                    && !std::mem::replace(&mut has_told, true)
                {
                    tracing::info!(
                        "all is moved; the disk leaves when the transfers that use it end, or the server does"
                    );
                }
                Ok(Some((1.0, "waiting for the last transfers".to_owned())))
            }
            (Some(left), Some(obstacle)) if !rebuild.running => Err(Failure::new(format!(
                "disk {number} still has {} ({obstacle}); see to that and run this again, or keep \
                 the disk with `tierstream disk add`",
                Size::from_bytes(left)
            ))),
            _ => Ok(Some(background::of_rebuild(rebuild))),
        }
    };
    let work = async {
        match pool {
            Pool::Local(engine) => engine.run_rebuilder().await,
            Pool::Served(_) => std::future::pending().await,
        }
    };
    tokio::select! {
        followed = background::follow(pool, progress) => followed.map(|_| State::Finished),
        never = work => match never {},
    }
}

/// Whether the configuration has an entry for the `old` disk that the new one does not need.
fn is_obsolete(old: &Path, change: &DiskChange, settings: &Settings) -> bool {
    settings.disks.devices.iter().any(|entry| entry.path == old)
        && !change.add.as_ref().is_some_and(|new| is_same_place(new, old))
}

fn describe(report: &Report, obsolete: Option<&Path>, pool: &Pool) -> String {
    let mut lines = list("lost", &report.lost);
    lines.extend(report.added.map(|number| format!("Disk {number} is in the pool.")));
    lines.extend(report.removed.map(|number| match report.state {
        State::Finished => format!("Disk {number} has left the pool, and can be taken out."),
        _ => format!("Disk {number} is leaving; {}.", background::what_comes_next(pool)),
    }));
    lines.extend(
        obsolete.map(|path| format!("Remove the entry for {path:?} from [[disks.devices]].")),
    );
    lines.join("\n")
}

fn list(fate: &str, objects: &[ObjectInfo]) -> Vec<String> {
    objects.iter().map(|object| format!("{fate}: {}", printable(&object.name))).collect()
}
