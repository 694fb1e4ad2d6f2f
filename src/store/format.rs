//! `init`: labelling blank devices. It is the only code that writes to a device without a label.

use std::fs;
use std::io;
use std::path::Path;

use tierstream_config::Size;
use tierstream_config::settings::Settings;
use tierstream_tiers::{Blocks, Volume};

use super::Host;
use super::catalog::Catalog;
use super::device::{self, Candidate, Contents, VOLUME_FILE};
use super::label::{DiskNumber, Label, Role, Stamp};
use crate::error::{Error, Result};
use crate::status::Tier;

const SMALLEST_DEVICE: Size = Size::mib(8);

/// Makes the pool, or finishes making it if an earlier attempt was cut short. Of a pool that exists, it
/// formats only blank fast devices. Returns how many devices it labelled.
///
/// Every device is checked before any is written to.
pub(crate) fn format(host: &dyn Host, settings: &Settings) -> Result<usize> {
    let state_dir = &settings.state_dir;
    let catalog = Catalog::open(host, state_dir)?;
    let (pool, formatted) = match &catalog {
        Some(catalog) => (catalog.pool()?, catalog.is_formatted()?),
        None => (None, false),
    };

    let mut to_label = Vec::new();
    for candidate in device::survey(host, settings)? {
        let is_ours = pool.is_some() && candidate.pool() == pool;
        match pool {
            Some(pool) if formatted && (is_ours || candidate.tier == Tier::Disk) => {
                drop(candidate.admit(pool)?)
            }
            None if candidate.pool().is_some() => {
                return Err(super::catalog_is_missing(state_dir, &candidate));
            }
            _ => {
                if !is_ours {
                    candidate.check_blank(settings)?;
                }
                to_label.push((size_for(&candidate)?, candidate));
            }
        }
    }

    let catalog = catalog.map_or_else(|| Catalog::draft(host, state_dir)?.install(host), Ok)?;
    let pool = pool.map_or_else(|| Stamp::random(host), Ok)?;
    if !formatted {
        catalog.begin_formatting(pool)?;
    }

    let members: Vec<_> = (0..).map(DiskNumber).take(settings.disks.devices.len()).collect();
    let labelled = to_label.len();
    for (number, (blocks, candidate)) in (0..).map(DiskNumber).zip(to_label) {
        let role = match candidate.tier {
            Tier::Disk => {
                Role::Disk { number, layout: settings.disks.layout, members: members.clone() }
            }
            Tier::Fast => Role::Fast,
        };
        let label = Label { pool, device: Stamp::random(host)?, blocks, role };
        let path = &candidate.config.path;
        let volume = make_volume(candidate.contents, path, blocks, settings.io.direct);
        volume.and_then(|volume| label.write(&volume)).map_err(|error| match error.kind() {
            io::ErrorKind::StorageFull
            | io::ErrorKind::FileTooLarge
            | io::ErrorKind::QuotaExceeded => Error::setup(
                path,
                format!(
                    "the file system has no room for a volume of {}; lower `size`",
                    blocks.size()
                ),
            ),
            _ => Error::at(path)(error),
        })?;
    }
    catalog.end_formatting()?;
    Ok(labelled)
}

fn size_for(candidate: &Candidate<'_>) -> Result<Blocks> {
    let path = &candidate.config.path;
    let whole = match &candidate.contents {
        Contents::Unlabelled(volume) | Contents::Labelled(volume, _) if !path.is_dir() => {
            Some(volume.len())
        }
        _ => None,
    };
    let problem = match (candidate.config.size.map(Blocks::within).or(whole), whole) {
        (None, _) => {
            "a device that is a folder needs a size; add one, such as `size = \"20 GB\"`".to_owned()
        }
        (Some(blocks), Some(whole)) if blocks > whole => {
            format!("the device has only {}; lower `size`, or leave it out", whole.size())
        }
        (Some(blocks), _) if blocks.size() < SMALLEST_DEVICE => {
            format!("a device needs at least {SMALLEST_DEVICE}")
        }
        (Some(blocks), _) => return Ok(blocks),
    };
    Err(Error::setup(path, problem))
}

fn make_volume(
    contents: Contents,
    path: &Path,
    blocks: Blocks,
    direct: bool,
) -> io::Result<Volume> {
    let file = path.join(VOLUME_FILE);
    match contents {
        Contents::Unlabelled(volume) | Contents::Labelled(volume, _) if !path.is_dir() => {
            return Ok(volume);
        }
        // What an unfinished `init` left holds no object, and may be of another size.
        Contents::Unlabelled(_) | Contents::Labelled(..) => fs::remove_file(&file)?,
        Contents::Absent | Contents::Folder => fs::create_dir_all(path)?,
    }
    if let Some(parent) = path.parent() {
        fs::File::open(parent)?.sync_all()?;
    }
    Volume::create(&file, blocks.size(), direct)
}
