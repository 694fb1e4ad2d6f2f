//! `init`: labelling blank devices. Only this and adding a disk write to a device without a label.

use std::fs;
use std::io;
use std::path::Path;

use tierstream_config::Size;
use tierstream_config::settings::Settings;
use tierstream_tiers::{Blocks, Volume, create_folders_of, sync_folder_of};

use super::catalog::Catalog;
use super::device::{self, Candidate, Contents, Section, VOLUME_FILE};
use super::inventory::{Inventory, Quorum, settled_registry};
use super::label::{DiskNumber, Label, Role, Uid};
use super::roster::Roster;
use super::{Host, shared_drives};
use crate::error::{Error, Result};
use crate::paths::check_apart;

const SMALLEST_DEVICE: Size = Size::mib(8);

/// Makes the pool, or finishes making it if an earlier attempt was cut short. Of a pool that exists, it
/// formats only blank fast devices. Returns how many devices it labelled.
///
/// Every device is checked before any is written to.
pub(crate) fn format(host: &dyn Host, settings: &Settings) -> Result<usize> {
    check_apart(settings)?;
    let state_dir = &settings.state_dir;
    let catalog = Catalog::open(host, state_dir)?;
    let (pool, formatted) = match &catalog {
        Some(catalog) => (catalog.pool()?, catalog.is_formatted()?),
        None => (None, false),
    };

    let (mut to_label, mut kept) = (Vec::new(), Vec::new());
    for candidate in device::probe_all(host, settings)? {
        let is_ours = pool.is_some() && candidate.pool() == pool;
        match pool {
            Some(_) if formatted && (is_ours || candidate.section == Section::Disks) => {
                kept.push(candidate)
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

    let present = kept.iter().filter(|candidate| candidate.pool() == pool);
    let disks = present.chain(to_label.iter().map(|(_, candidate)| candidate));
    let disks = disks.filter(|candidate| candidate.section == Section::Disks);
    shared_drives::warn(settings.disks.layout, disks.map(|candidate| &*candidate.config.path));

    if let (Some(catalog), Some(pool), true) = (&catalog, pool, formatted) {
        Inventory::take(host, settings, kept, pool, settled_registry(catalog)?)?
            .require(Quorum::Layout, settings)?;
    }

    let catalog = catalog.map_or_else(|| Catalog::draft(host, state_dir)?.install(host), Ok)?;
    let pool = pool.map_or_else(|| Uid::random(host), Ok)?;
    if !formatted {
        catalog.begin_formatting(pool)?;
    }

    let (layout, roster) = (settings.disks.layout, Roster::of(settings.disks.devices.len()));
    let labelled = to_label.len();
    for (number, (blocks, candidate)) in (0..).map(DiskNumber).zip(to_label) {
        let role = match candidate.section {
            Section::Disks => Role::Disk { number, layout, since: 0, roster: roster.clone() },
            Section::Fast => Role::Fast,
        };
        let label = Label { pool, device: Uid::random(host)?, blocks, role };
        write_label(candidate, &label, settings)?;
    }
    catalog.end_formatting()?;
    Ok(labelled)
}

/// Gives a device that may be written to its volume, if it needs one, and its label.
pub(super) fn write_label(
    candidate: Candidate,
    label: &Label,
    settings: &Settings,
) -> Result<Volume> {
    let path = &candidate.config.path;
    let volume = make_volume(candidate.contents, path, label.blocks, settings.io.direct);
    volume.and_then(|volume| label.write(&volume).map(|()| volume)).map_err(|error| {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let size = label.blocks.size();
        let message = match error.kind() {
            StorageFull | QuotaExceeded => {
                format!("the file system has no room for a volume of {size}; lower `size`")
            }
            FileTooLarge => format!(
                "a volume of {size} is larger than one file may be here, which on ext4 is 16 TiB; \
                 lower `size`, use XFS, or give the block device as `path`"
            ),
            _ => return Error::at(path)(error),
        };
        Error::setup(path, message)
    })
}

pub(super) fn size_for(candidate: &Candidate) -> Result<Blocks> {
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
        // What an unfinished `init` or a disk that has left leaves holds no object, and may be of another size.
        Contents::Unlabelled(_) | Contents::Labelled(..) => fs::remove_file(&file)?,
        Contents::Absent | Contents::Folder | Contents::Unusable(_) => create_folders_of(&file)?,
    }
    // Whoever has just made the folder for us is unlikely to have synced it.
    sync_folder_of(path)?;
    Volume::create(&file, blocks.size(), direct)
}
