//! Finding out what is at a configured device's path, without writing to it.

use std::fs;
use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tierstream_config::settings::{self, Settings};
use tierstream_tiers::{Blocks, Volume};

use super::Host;
use super::label::{Label, Role, Stamp};
use crate::error::{Error, Result};

/// The one file in a device that is a folder.
pub(super) const VOLUME_FILE: &str = "tierstream.volume";

/// How much of each end of a device must be zero for it to count as blank. File systems, partition
/// tables and RAID sets all leave a mark within that.
const BLANK_ENDS: Blocks = Blocks(256);

/// What file systems and desktops put in an otherwise empty folder, besides hidden files.
const LITTER: [&str; 3] = ["lost+found", "System Volume Information", "$RECYCLE.BIN"];

/// A device of this pool, open and locked.
pub(super) struct Device {
    pub(super) config: settings::Device,
    pub(super) volume: Arc<Volume>,
    pub(super) label: Label,
}

/// The device, or why there is none of the pool's at its path.
pub(super) type Admission = Result<Device, String>;

/// Where the configuration lists a device. Libraries and the remote are in neither.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Table {
    Disks,
    Fast,
}

/// A configured device, before it is known to be in order.
pub(super) struct Candidate {
    pub(super) table: Table,
    pub(super) config: settings::Device,
    pub(super) contents: Contents,
}

pub(crate) enum Contents {
    /// The path does not exist.
    Absent,
    /// A folder without a volume.
    Folder,
    /// It cannot be opened or read, for this reason.
    Unusable(String),
    Unlabelled(Volume),
    Labelled(Volume, Label),
}

/// Looks at every configured device: the disks, then the fast devices.
pub(super) fn survey(host: &dyn Host, settings: &Settings) -> Result<Vec<Candidate>> {
    let disks = settings.disks.devices.iter().map(|config| (Table::Disks, config));
    let fast = settings.fast.devices.iter().map(|config| (Table::Fast, config));
    let mut seen: Vec<(PathBuf, &Path)> = Vec::new();
    let mut candidates = Vec::new();
    for (table, config) in disks.chain(fast) {
        if let Ok(real) = config.path.canonicalize() {
            if let Some((_, twin)) = seen.iter().find(|(other, _)| *other == real) {
                let message =
                    format!("this is the same device as {}; list it once", twin.display());
                return Err(Error::setup(&config.path, message));
            }
            seen.push((real, &config.path));
        }
        candidates.push(look_at(host, table, config, settings)?);
    }
    Ok(candidates)
}

pub(super) fn look_at(
    host: &dyn Host,
    table: Table,
    config: &settings::Device,
    settings: &Settings,
) -> Result<Candidate> {
    let unreadable = |source| Contents::Unusable(format!("this device cannot be read ({source})"));
    let contents = match host.find_device(&config.path, settings.io.direct) {
        Ok(Contents::Unlabelled(volume)) => {
            match Label::read(&volume, config.size.map(Blocks::within)) {
                Ok(Some(label)) => Contents::Labelled(volume, label),
                Ok(None) => Contents::Unlabelled(volume),
                Err(Error::Storage { source, .. }) => unreadable(source),
                Err(error) => return Err(error),
            }
        }
        Err(Error::Storage { source, .. }) => unreadable(source),
        other => other?,
    };
    Ok(Candidate { table, config: config.clone(), contents })
}

/// Opens what is at `path` on this machine, and leaves its label unread.
pub(super) fn find(path: &Path, direct: bool) -> Result<Contents> {
    let kind = match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Contents::Absent),
        metadata => metadata.map_err(Error::at(path))?.file_type(),
    };
    let volume = if kind.is_dir() {
        Volume::open(&path.join(VOLUME_FILE), direct)
    } else if kind.is_block_device() {
        Volume::open(path, direct)
    } else {
        let why = "this is a file, and a device's `path` names a folder or a block device";
        return Ok(Contents::Unusable(why.to_owned()));
    };
    let volume = match volume {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Contents::Folder),
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy && kind.is_block_device() => {
            return Ok(Contents::Unusable("the device is mounted or otherwise in use".to_owned()));
        }
        volume => volume.map_err(Error::at(path))?,
    };
    Ok(Contents::Unlabelled(volume))
}

impl Candidate {
    pub(super) fn pool(&self) -> Option<Stamp> {
        match &self.contents {
            Contents::Labelled(_, label) => Some(label.pool),
            _ => None,
        }
    }

    /// It is an error to list one of `pool`'s devices in the wrong tier.
    pub(super) fn admit(self, pool: Stamp) -> Result<Admission> {
        let Self { table, config, contents } = self;
        let (volume, label) = match contents {
            Contents::Labelled(volume, label) if label.pool == pool => (volume, label),
            Contents::Labelled(..) => return Ok(Err(FOREIGN.to_owned())),
            Contents::Absent => return Ok(Err("this path does not exist".to_owned())),
            Contents::Folder => return Ok(Err("this folder has no volume in it".to_owned())),
            Contents::Unusable(why) => return Ok(Err(why)),
            Contents::Unlabelled(_) => {
                return Ok(Err("this device has no tierstream label".to_owned()));
            }
        };
        let (proper, key) = match label.role {
            Role::Disk { .. } => (Table::Disks, "disks"),
            Role::Fast => (Table::Fast, "fast"),
        };
        if table != proper {
            let message = format!(
                "this device was formatted for the other tier; list it under [[{key}.devices]]"
            );
            return Err(Error::setup(&config.path, message));
        }
        let formatted = label.blocks.size();
        if volume.len() < label.blocks {
            let left = volume.len().size();
            return Ok(Err(format!("the volume has shrunk from {formatted} to {left}")));
        }
        if let Some(size) = config.size.filter(|&size| Blocks::within(size) != label.blocks) {
            tracing::warn!(device = ?config.path, "`size` says {size}, but the device keeps the {formatted} it was formatted with");
        }
        Ok(Ok(Device { config, volume: Arc::new(volume), label }))
    }

    /// Refuses a device on which formatting would destroy, or settle among, anything else.
    pub(super) fn check_blank(&self, settings: &Settings) -> Result<()> {
        let path = &self.config.path;
        let problem = match &self.contents {
            Contents::Absent => None,
            Contents::Folder => stranger_in(path, settings).map_err(Error::at(path))?.map(|name| {
                format!("this folder holds other data, such as {name:?}; give the device an empty folder, such as a new one inside it")
            }),
            Contents::Unlabelled(volume) => (!is_blank(volume).map_err(Error::at(path))?).then(|| {
                "this device holds other data; name another, or if the data can go, zero its first and last MiB".to_owned()
            }),
            Contents::Unusable(why) => Some(format!("{why}; see to that, or name another")),
            Contents::Labelled(..) => Some(format!("{FOREIGN}; correct one of the two paths")),
        };
        problem.map_or(Ok(()), |message| Err(Error::setup(path, message)))
    }
}

pub(super) const FOREIGN: &str = "this device belongs to another pool than `state_dir` does";

/// The name of something in `folder` that is not part of the pool.
fn stranger_in(folder: &Path, settings: &Settings) -> io::Result<Option<String>> {
    let devices = settings.disks.devices.iter().chain(&settings.fast.devices);
    let ours: Vec<_> = devices.map(|device| &device.path).chain([&settings.state_dir]).collect();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_litter = name.starts_with('.') || LITTER.contains(&name.as_str());
        if !is_litter && !ours.iter().any(|path| path.starts_with(entry.path())) {
            return Ok(Some(name));
        }
    }
    Ok(None)
}

fn is_blank(volume: &Volume) -> io::Result<bool> {
    let (len, ends) = (volume.len().0, BLANK_ENDS.min(volume.len()).0);
    for at in (0..ends).chain(len - ends..len) {
        let block = volume.read_block(Blocks(at))?;
        if block.iter().any(|&byte| byte != 0) && !(at == 0 && Label::is_torn(&block)) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The label of the device that is configured at `path`. The pool need not be free.
pub(super) fn peek(path: &Path) -> Option<Label> {
    Label::peek(&if path.is_dir() { path.join(VOLUME_FILE) } else { path.to_owned() })
}
