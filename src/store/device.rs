//! Finding out what is at a configured device's path, without writing to it.

use std::fs;
use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tierstream_config::settings::{self, Settings};
use tierstream_tiers::{Blocks, Volume};

use super::Host;
use super::label::{Label, Stamp};
use crate::error::{Error, Result};
use crate::status::Tier;

/// The one file in a device that is a folder.
pub(super) const VOLUME_FILE: &str = "tierstream.volume";

/// How much of each end of a device must be zero for it to count as blank. File systems, partition
/// tables and RAID sets all leave a mark within that.
const BLANK_ENDS: Blocks = Blocks(256);

/// What file systems and desktops put in an otherwise empty folder, besides hidden files.
const LITTER: [&str; 3] = ["lost+found", "System Volume Information", "$RECYCLE.BIN"];

/// A device of this pool, open and locked.
pub(crate) struct Device {
    pub(crate) tier: Tier,
    pub(crate) config: settings::Device,
    pub(crate) volume: Arc<Volume>,
    pub(super) label: Label,
}

/// A configured device, before it is known to be in order.
pub(super) struct Candidate<'a> {
    pub(super) tier: Tier,
    pub(super) config: &'a settings::Device,
    pub(super) contents: Contents,
}

pub(crate) enum Contents {
    /// The path does not exist.
    Absent,
    /// A folder without a volume.
    Folder,
    Unlabelled(Volume),
    Labelled(Volume, Label),
}

/// Looks at every configured device: the disks, then the fast devices.
pub(super) fn survey<'a>(host: &dyn Host, settings: &'a Settings) -> Result<Vec<Candidate<'a>>> {
    let disks = settings.disks.devices.iter().map(|config| (Tier::Disk, config));
    let fast = settings.fast.devices.iter().map(|config| (Tier::Fast, config));
    let mut seen: Vec<(PathBuf, &Path)> = Vec::new();
    let mut candidates = Vec::new();
    for (tier, config) in disks.chain(fast) {
        if let Ok(real) = config.path.canonicalize() {
            if let Some((_, twin)) = seen.iter().find(|(other, _)| *other == real) {
                let message =
                    format!("this is the same device as {}; list it once", twin.display());
                return Err(Error::setup(&config.path, message));
            }
            seen.push((real, &config.path));
        }
        let contents = match host.find_device(&config.path, settings.io.direct)? {
            Contents::Unlabelled(volume) => match Label::read(&volume)? {
                Some(label) => Contents::Labelled(volume, label),
                None => Contents::Unlabelled(volume),
            },
            other => other,
        };
        candidates.push(Candidate { tier, config, contents });
    }
    Ok(candidates)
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
        return Err(Error::setup(
            path,
            "this is a file; a device's `path` names a folder or a block device",
        ));
    };
    let volume = match volume {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Contents::Folder),
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy && kind.is_block_device() => {
            return Err(Error::setup(
                path,
                "the device is mounted or otherwise in use; release it, or name another",
            ));
        }
        volume => volume.map_err(Error::at(path))?,
    };
    Ok(Contents::Unlabelled(volume))
}

impl Candidate<'_> {
    pub(super) fn pool(&self) -> Option<Stamp> {
        match &self.contents {
            Contents::Labelled(_, label) => Some(label.pool),
            _ => None,
        }
    }

    /// The device, if it is what the configuration says that it is in `pool`.
    pub(super) fn admit(self, pool: Stamp) -> Result<Device> {
        let (tier, path) = (self.tier, &self.config.path);
        let absence = match self.contents {
            Contents::Labelled(volume, label) => {
                check(tier, path, &volume, &label, pool)?;
                if let Some(size) =
                    self.config.size.filter(|&size| Blocks::within(size) != label.blocks)
                {
                    tracing::warn!(device = ?path, "`size` says {size}, but the device keeps the {} it was formatted with", label.blocks.size());
                }
                return Ok(Device {
                    tier,
                    config: self.config.clone(),
                    volume: Arc::new(volume),
                    label,
                });
            }
            Contents::Absent => "this path does not exist",
            Contents::Folder => "this folder has no volume in it",
            Contents::Unlabelled(_) => "this device has no tierstream label",
        };
        let cure = match tier {
            Tier::Disk => {
                "mount the disk or correct `path`. A pool's disks are fixed when it is formatted"
            }
            Tier::Fast => {
                "mount the device, or run `tierstream init` to format it: the fast tier holds nothing that the disks lack"
            }
        };
        Err(Error::setup(path, format!("{absence}; {cure}")))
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
            Contents::Labelled(..) => Some(FOREIGN.to_owned()),
        };
        problem.map_or(Ok(()), |message| Err(Error::setup(path, message)))
    }
}

const FOREIGN: &str =
    "this device belongs to another pool than `state_dir` does; correct one of the two paths";

fn check(tier: Tier, path: &Path, volume: &Volume, label: &Label, pool: Stamp) -> Result<()> {
    let problem = if label.pool != pool {
        FOREIGN.to_owned()
    } else if label.tier() != tier {
        let table = if label.tier() == Tier::Disk { "disks" } else { "fast" };
        format!("this device was formatted for the other tier; list it under [[{table}.devices]]")
    } else if volume.len() < label.blocks {
        format!(
            "the volume has shrunk from {} to {}; restore it whole",
            label.blocks.size(),
            volume.len().size()
        )
    } else {
        return Ok(());
    };
    Err(Error::setup(path, problem))
}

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
        if volume.read_block(Blocks(at))?.iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
    }
    Ok(true)
}
