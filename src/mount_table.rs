//! What is mounted where, and which drive lies beneath a file.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{AtFlags, Mode, OFlags, StatxFlags, makedev, open, statx};
use tierstream_tiers::{BlockDevice, Blocks};

const TABLE: &str = "/proc/self/mountinfo";
const AUTOMOUNTER: &str = "autofs";

#[derive(Debug, PartialEq)]
struct Mount {
    id: u64,
    device: u64,
    point: PathBuf,
    kind: String,
    source: PathBuf,
    /// Whether it is an automounter's stand-in for a file system that belongs at the same point.
    is_trap: bool,
}

/// The mounts at one moment, in the order in which they were made.
#[derive(Clone, Default)]
pub(crate) struct Table(Arc<[Mount]>);

/// What there is at a point that has had a file system.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum MountState {
    Mounted,
    /// Nothing, but an automounter looks after the point.
    Expired,
    Unmounted,
}

/// The kernel's table, which is read again only when it has changed. Without `/proc` it is empty.
pub(crate) struct Mounts(Mutex<(Option<File>, Table)>);

/// What has one queue of commands, as far as the kernel tells.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DriveKey {
    /// A whole block device, by its folder in sysfs.
    Block { folder: PathBuf, len: Blocks },
    /// A file system that names no block device: a ZFS pool, or else its mount point.
    Opaque(PathBuf),
    /// The library of this name, which has a model.
    Modelled(String),
}

impl DriveKey {
    pub(crate) fn of(device: &BlockDevice) -> Option<Self> {
        Some(Self::Block { folder: device.folder().to_owned(), len: device.len()? })
    }
}

/// Where a file system lies.
#[derive(Clone, Debug)]
pub(crate) struct Backing {
    pub(crate) drive: DriveKey,
    /// Where it begins on the drive, if its files' extents count from there.
    pub(crate) start: Option<Blocks>,
    pub(crate) mount_point: Option<PathBuf>,
}

impl Mounts {
    pub(crate) fn new() -> Self {
        let mut file = File::open(TABLE).ok();
        let table = file.as_mut().and_then(|file| read(file).ok()).unwrap_or_default();
        Self(Mutex::new((file, table)))
    }

    pub(crate) fn table(&self) -> Table {
        let (file, table) = &mut *self.0.lock();
        if let Some(file) = file
            && poll(&mut [PollFd::new(file, PollFlags::PRI)], Some(&Timespec::default())) != Ok(0)
            && let Ok(new) = read(file)
        {
            *table = new;
        }
        table.clone()
    }

    pub(crate) fn backing(&self, file: &File) -> io::Result<Backing> {
        let (device, table) = (file.metadata()?.dev(), self.table());
        // A Btrfs subvolume has a device number that is in no table.
        let id = statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::MNT_ID).ok();
        let id =
            id.filter(|it| it.stx_mask & StatxFlags::MNT_ID.bits() != 0).map(|it| it.stx_mnt_id);
        let mount = table.0.iter().find(|it| id.map_or(it.device == device, |id| it.id == id));
        let mount_point = mount.map(|mount| mount.point.clone());
        Ok(match block_device(device) {
            Some((drive, start)) => Backing { drive, start: Some(start), mount_point },
            None => {
                let unknown = || DriveKey::Opaque(device.to_string().into());
                Backing {
                    drive: mount.map_or_else(unknown, Mount::drive),
                    start: None,
                    mount_point,
                }
            }
        })
    }
}

impl Table {
    pub(crate) fn parse(text: &[u8]) -> Self {
        Self(text.split(|&byte| byte == b'\n').filter_map(Mount::parse).collect())
    }

    /// Those at which a file system is mounted.
    pub(crate) fn points(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().filter(|mount| !mount.is_trap).map(|mount| mount.point.as_path())
    }

    pub(crate) fn state(&self, point: &Path) -> MountState {
        if self.0.is_empty() || self.points().any(|it| it == point) {
            return MountState::Mounted;
        }
        match self.above(point).max_by_key(|mount| &mount.point) {
            Some(mount) if mount.kind == AUTOMOUNTER => MountState::Expired,
            _ => MountState::Unmounted,
        }
    }

    pub(crate) fn is_automounted(&self, point: &Path) -> bool {
        self.above(point).any(|mount| mount.kind == AUTOMOUNTER)
    }

    /// Whether the file system of this `device` numbers an inode anew each time that it loads it.
    pub(crate) fn renumbers(&self, device: u64) -> bool {
        self.0
            .iter()
            .any(|it| it.device == device && matches!(&*it.kind, "exfat" | "vfat" | "msdos"))
    }

    fn above(&self, point: &Path) -> impl Iterator<Item = &Mount> {
        self.0.iter().filter(move |mount| point.starts_with(&mount.point))
    }
}

impl Mount {
    fn drive(&self) -> DriveKey {
        let source = Some(&self.source).filter(|it| it.starts_with("/dev"));
        let node = source.and_then(|it| fs::metadata(it).ok());
        match node
            .filter(|it| it.file_type().is_block_device())
            .and_then(|it| block_device(it.rdev()))
        {
            Some((drive, _)) => drive,
            None if self.kind == "zfs" => DriveKey::Opaque(self.source.iter().take(1).collect()),
            None => DriveKey::Opaque(self.point.clone()),
        }
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let fields = Vec::from_iter(line.split(|&byte| byte == b' '));
        let text = |index: usize| str::from_utf8(fields.get(index)?).ok();
        let (major, minor) = text(2)?.split_once(':')?;
        let dash = fields.iter().position(|field| field == b"-")?;
        let (kind, options) = (text(dash + 1)?, text(dash + 3).unwrap_or_default());
        Some(Self {
            is_trap: kind == AUTOMOUNTER && !options.split(',').any(|it| it == "indirect"),
            id: text(0)?.parse().ok()?,
            device: makedev(major.parse().ok()?, minor.parse().ok()?),
            point: path_in(fields.get(4)?),
            kind: kind.to_owned(),
            source: path_in(fields.get(dash + 2)?),
        })
    }
}

fn read(file: &mut File) -> io::Result<Table> {
    let mut table = Vec::new();
    file.rewind().and_then(|()| file.read_to_end(&mut table))?;
    Ok(Table::parse(&table))
}

/// The table writes a space, and the like, as a backslash and three octal digits.
fn path_in(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|&byte| byte == b'\\');
    let mut path = pieces.next().unwrap_or_default().to_vec();
    for (digits, rest) in pieces.filter_map(|piece| piece.split_at_checked(3)) {
        path.extend(str::from_utf8(digits).ok().and_then(|it| u8::from_str_radix(it, 8).ok()));
        path.extend_from_slice(rest);
    }
    OsString::from_vec(path).into()
}

/// What lies beneath the file, folder or block device at `path`, which need not be readable.
pub(crate) fn drive_of(path: &Path) -> Option<DriveKey> {
    let file = File::from(open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty()).ok()?);
    match file.metadata().ok()? {
        node if node.file_type().is_block_device() => Some(block_device(node.rdev())?.0),
        _ => Some(Mounts::new().backing(&file).ok()?.drive),
    }
}

/// The whole drive that has the block device of this number, and where on it that device begins.
fn block_device(number: u64) -> Option<(DriveKey, Blocks)> {
    let device = BlockDevice::numbered(number)?;
    Some((DriveKey::of(&device)?, device.start()))
}

/// The fuzz target for a line of the table.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz_line(line: &[u8]) -> Option<()> {
    Mount::parse(line).map(|mount| assert!(mount.point.as_os_str().len() < line.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mount(line: &str) -> Mount {
        Mount::parse(line.as_bytes()).unwrap()
    }

    #[test]
    fn a_line_of_the_table_gives_its_paths_as_they_are() {
        let nas =
            mount(r"36 35 0:51 / /mnt/my\040films rw shared:1 master:2 - nfs4 nas:/a\134b rw");
        assert_eq!((nas.id, nas.device), (36, makedev(0, 51)));
        assert_eq!(
            (nas.point.to_str(), nas.source.to_str()),
            (Some("/mnt/my films"), Some(r"nas:/a\b"))
        );
        assert_eq!(Mount::parse(b""), None);
    }

    #[test]
    fn the_data_sets_of_a_zfs_pool_share_a_drive() {
        let drive =
            |kind, source| mount(&format!("1 1 0:9 / /{source} rw - {kind} {source} rw")).drive();
        assert_eq!(drive("zfs", "tank/films"), drive("zfs", "tank/music"));
        assert_ne!(drive("zfs", "tank/films"), drive("zfs", "pond/films"));
        assert_ne!(drive("nfs", "tank/films"), drive("nfs", "tank/music"));
    }
}
