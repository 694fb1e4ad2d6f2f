//! Finding out what is at a configured device's path, without writing to it.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use tierstream_config::settings::{self, Settings};
use tierstream_tiers::{Blocks, Volume};

use super::Host;
use super::absence::Absence;
use super::label::{Label, Role, Uid};
use super::tuning::TUNING;
use crate::error::{Error, Result};

/// The one file in a device that is a folder.
pub(super) const VOLUME_FILE: &str = "tierstream.volume";

/// How much of each end of a device must be zero for it to count as blank. File systems, partition
/// tables and RAID sets all leave a mark within that.
const BLANK_ENDS: Blocks = Blocks(256);

/// What file systems and desktops put in an otherwise empty folder, besides hidden files.
const IGNORED_ENTRIES: [&str; 3] = ["lost+found", "System Volume Information", "$RECYCLE.BIN"];

/// How a device is opened.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Access {
    /// To read its label only, in a way that no other user of it notices.
    Inspect,
    /// For the pool alone, waiting for any other user until this time.
    Lock { until: Instant },
}

impl Access {
    pub(super) fn waiting() -> Self {
        Self::Lock { until: Instant::now() + TUNING.lock_timeout }
    }
}

/// A device of this pool, open and locked.
pub(super) struct Device {
    pub(super) config: settings::Device,
    pub(super) volume: Arc<Volume>,
    pub(super) label: Label,
}

/// The device, or why there is none of the pool's at its path.
pub(super) type Probed = Result<Device, Absence>;

/// Where the configuration lists a device. Libraries and the remote are in neither.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Section {
    Disks,
    Fast,
}

/// A configured device, before it is known to be in order.
pub(super) struct Candidate {
    pub(super) section: Section,
    pub(super) config: settings::Device,
    pub(super) contents: Contents,
}

pub(crate) enum Contents {
    /// The path does not exist.
    Absent,
    /// A folder without a volume.
    Folder,
    /// It cannot be opened or read, for this reason.
    Unusable(Absence),
    Unlabelled(Volume),
    Labelled(Volume, Label),
}

/// Looks at every configured device: the disks, then the fast devices.
pub(super) fn probe_all(host: &dyn Host, settings: &Settings) -> Result<Vec<Candidate>> {
    let disks = settings.disks.devices.iter().map(|config| (Section::Disks, config));
    let fast = settings.fast.devices.iter().map(|config| (Section::Fast, config));
    let mut seen: Vec<(PathBuf, &Path)> = Vec::new();
    let (mut candidates, access) = (Vec::new(), Access::waiting());
    for (section, config) in disks.chain(fast) {
        if let Ok(real) = config.path.canonicalize() {
            if let Some((_, twin)) = seen.iter().find(|(other, _)| *other == real) {
                let message =
                    format!("this is the same device as {}; list it once", twin.display());
                return Err(Error::setup(&config.path, message));
            }
            seen.push((real, &config.path));
        }
        candidates.push(probe(host, section, config, settings, access)?);
    }
    Ok(candidates)
}

pub(super) fn probe(
    host: &dyn Host,
    section: Section,
    config: &settings::Device,
    settings: &Settings,
    access: Access,
) -> Result<Candidate> {
    let unreadable =
        |source: io::Error| Contents::Unusable(Absence::Unreadable(source.to_string()));
    let contents = match host.find_device(&config.path, settings.io.direct, access) {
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
    Ok(Candidate { section, config: config.clone(), contents })
}

/// Opens what is at `path` on this machine, and leaves its label unread.
pub(super) fn find(path: &Path, direct: bool, access: Access) -> Result<Contents> {
    let kind = match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Contents::Absent),
        metadata => metadata.map_err(Error::at(path))?.file_type(),
    };
    let file = if kind.is_dir() {
        path.join(VOLUME_FILE)
    } else if kind.is_block_device() {
        path.to_owned()
    } else {
        return Ok(Contents::Unusable(Absence::PlainFile));
    };
    let volume = match access {
        Access::Inspect => Volume::inspect(&file),
        Access::Lock { until } => open_when_free(&file, direct, until),
    };
    match volume {
        Err(error) if error.kind() == io::ErrorKind::NotFound && kind.is_dir() => {
            Ok(Contents::Folder)
        }
        // Two servers must never divide a pool's disks between them, so another's lock stays an error.
        Err(error)
            if is_busy(&error) && (kind.is_block_device() || !is_locked_for_writing(&file)) =>
        {
            Ok(Contents::Unusable(Absence::Busy))
        }
        volume => volume.map(Contents::Unlabelled).map_err(Error::at(path)),
    }
}

fn open_when_free(file: &Path, direct: bool, until: Instant) -> io::Result<Volume> {
    loop {
        match Volume::open(file, direct) {
            Err(error) if is_busy(&error) && Instant::now() < until => {
                thread::sleep(TUNING.lock_retry_after)
            }
            volume => return volume,
        }
    }
}

fn is_busy(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::ResourceBusy
}

fn is_locked_for_writing(file: &Path) -> bool {
    File::open(file).is_ok_and(|file| file.try_lock_shared().is_err())
}

impl Candidate {
    pub(super) fn pool(&self) -> Option<Uid> {
        match &self.contents {
            Contents::Labelled(_, label) => Some(label.pool),
            _ => None,
        }
    }

    /// It is an error to list one of `pool`'s devices in the wrong tier.
    pub(super) fn identify(self, pool: Uid) -> Result<Probed> {
        let Self { section, config, contents } = self;
        let (volume, label) = match contents {
            Contents::Labelled(volume, label) if label.pool == pool => (volume, label),
            Contents::Labelled(..) => return Ok(Err(Absence::OtherPool)),
            Contents::Absent => return Ok(Err(Absence::NoPath)),
            Contents::Folder => return Ok(Err(Absence::EmptyFolder)),
            Contents::Unusable(why) => return Ok(Err(why)),
            Contents::Unlabelled(_) => return Ok(Err(Absence::NoLabel)),
        };
        let (proper, key) = match label.role {
            Role::Disk { .. } => (Section::Disks, "disks"),
            Role::Fast => (Section::Fast, "fast"),
        };
        if section != proper {
            let message = format!(
                "this device was formatted for the other tier; list it under [[{key}.devices]]"
            );
            return Err(Error::setup(&config.path, message));
        }
        let formatted = label.blocks.size();
        if volume.len() < label.blocks {
            return Ok(Err(Absence::Shrunk { formatted, left: volume.len().size() }));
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
            Contents::Folder => foreign_entry_in(path, settings).map_err(Error::at(path))?.map(|name| {
                format!("this folder holds other data, such as {name:?}; give the device an empty folder, such as a new one inside it")
            }),
            Contents::Unlabelled(volume) => (!is_blank(volume).map_err(Error::at(path))?).then(|| {
                "this device holds other data; name another, or if the data can go, zero its first and last MiB".to_owned()
            }),
            Contents::Unusable(why) => Some(format!("{why}; see to that, or name another")),
            Contents::Labelled(..) => Some(format!("{}; correct one of the two paths", Absence::OtherPool)),
        };
        problem.map_or(Ok(()), |message| Err(Error::setup(path, message)))
    }
}

/// The name of something in `folder` that is not part of the pool.
fn foreign_entry_in(folder: &Path, settings: &Settings) -> io::Result<Option<String>> {
    let devices = settings.disks.devices.iter().chain(&settings.fast.devices);
    let ours: Vec<_> = devices.map(|device| &device.path).chain([&settings.state_dir]).collect();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_ignored = name.starts_with('.') || IGNORED_ENTRIES.contains(&name.as_str());
        if !is_ignored && !ours.iter().any(|path| path.starts_with(entry.path())) {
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
