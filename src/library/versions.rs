//! Giving files their versions, so that one version never stands for two sets of bytes.
//!
//! A version is a digest of a file's name and its fingerprint. The fingerprint is made from the metadata, so it lasts
//! through a restart with nothing written down. The files that have been opened of late are watched, which
//! corrects the two faults of that:
//!
//! - The metadata moves where the bytes do not, as by a `chmod`. The file keeps its fingerprint.
//! - The bytes move where the metadata does not, while a write is under way. The file gets a random fingerprint,
//!   so what is cached of it meanwhile is out of reach afterwards, however the process ends.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use lru::LruCache;
use parking_lot::Mutex;
use tierstream_tiers::{Contents, FileVersion, Watcher};

use super::digest;
use super::root::Found;
use super::tuning::TUNING;
use crate::mount_table::Table;
use crate::object::Version;

/// FAT keeps times of birth to 10 ms, in which many files that are shorter than this can be made.
const LEAST_BYTES_KNOWN_BY_BIRTH: u64 = 1 << 20;

type Fingerprint = Arc<[u8]>;

pub(super) struct Versions {
    watcher: Arc<Watcher>,
    /// By device and inode.
    watched: Mutex<LruCache<(u64, u64), Watched>>,
}

#[derive(Clone)]
pub(super) struct Watched {
    pub(super) contents: Arc<Contents>,
    fingerprint: Fingerprint,
    /// The last fingerprint that was made from the file's metadata and used. FAT can give the same metadata to
    /// other bytes, since it keeps no time of change.
    last_used: Option<Fingerprint>,
}

impl Watched {
    pub(super) fn version(&self, name: &str) -> Version {
        version(name, &self.fingerprint)
    }
}

impl Versions {
    pub(super) fn new() -> Self {
        Self { watcher: Arc::default(), watched: Mutex::new(LruCache::new(TUNING.watched_files)) }
    }

    pub(super) fn watcher(&self) -> &Arc<Watcher> {
        &self.watcher
    }

    /// The contents of a file that is about to be read, and its metadata.
    pub(super) fn watch(&self, file: &File, mounts: &Table) -> io::Result<(Watched, Metadata)> {
        let key = key(&file.metadata()?);
        let current = |known: &Option<Watched>| match known {
            Some(known) => {
                io::Result::Ok(known.contents.current(file)?.map(|it| (known.clone(), it)))
            }
            None => Ok(None),
        };
        let known = || self.watched.lock().get(&key).cloned();
        if let Some(current) = current(&known())? {
            return Ok(current);
        }
        let (contents, metadata) = Contents::of(file, &self.watcher)?;
        // That may have waited, and another request may have been quicker.
        let last = known();
        if let Some(current) = current(&last)? {
            return Ok(current);
        }
        let is_rewritten = |last: &Watched| {
            last.contents.have_changed() || last.last_used.as_ref() != Some(&last.fingerprint)
        };
        let (plain, last_used) = (
            fingerprint(&metadata, mounts),
            last.filter(is_rewritten).and_then(|last| last.last_used),
        );
        let (fingerprint, last_used) =
            if contents.is_provisional() || last_used.as_ref() == Some(&plain) {
                (getrandom::u64()?.to_le_bytes().into(), last_used)
            } else {
                (plain.clone(), Some(plain))
            };
        let watched = Watched { contents: Arc::new(contents), fingerprint, last_used };
        self.watched.lock().put(key, watched.clone());
        Ok((watched, metadata))
    }

    /// The version that a reader of `file` would get. The file is opened only if that is needed to tell.
    pub(super) fn for_reader(
        &self,
        name: &str,
        file: Found,
        mounts: &Table,
    ) -> (Version, Metadata) {
        if FileVersion::from(&file.metadata).is_recent(SystemTime::now()) {
            self.opened(name, file, mounts)
        } else {
            self.for_listing(name, file, mounts)
        }
    }

    /// The same, but a file that is not being watched is taken to have no writer.
    pub(super) fn for_listing(
        &self,
        name: &str,
        file: Found,
        mounts: &Table,
    ) -> (Version, Metadata) {
        let known = self.watched.lock().peek(&key(&file.metadata)).cloned();
        match known {
            None => plain(name, file, mounts),
            Some(it) if it.contents.are_untouched(&file.metadata) => {
                (it.version(name), file.metadata)
            }
            Some(_) => self.opened(name, file, mounts),
        }
    }

    /// No bytes are served of a file that cannot be opened, so any version will do for it.
    fn opened(&self, name: &str, file: Found, mounts: &Table) -> (Version, Metadata) {
        match file.open().ok().flatten().and_then(|open| self.watch(&open, mounts).ok()) {
            Some((watched, metadata)) => (watched.version(name), metadata),
            None => plain(name, file, mounts),
        }
    }
}

fn plain(name: &str, file: Found, mounts: &Table) -> (Version, Metadata) {
    (version(name, &fingerprint(&file.metadata, mounts)), file.metadata)
}

fn key(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}

fn version(name: &str, fingerprint: &[u8]) -> Version {
    Version(digest(&[name.as_bytes(), fingerprint]))
}

/// Where inodes are numbered anew whenever they are loaded, a file is known by its time of birth.
fn fingerprint(file: &Metadata, mounts: &Table) -> Fingerprint {
    let born = file.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    let born =
        born.filter(|_| file.len() >= LEAST_BYTES_KNOWN_BY_BIRTH && mounts.renumbers(file.dev()));
    FileVersion::from(file)
        .fingerprint(born.map_or(file.ino(), |born| born.as_nanos() as u64))
        .into()
}

#[cfg(test)]
mod tests {
    use rustix::fs::{major, minor};

    use super::*;

    #[test]
    fn on_exfat_the_fingerprint_of_a_long_file_leaves_out_its_inode() {
        let file = tempfile::tempfile().unwrap();
        let has_inode = |kind: &str, len| {
            let metadata = file.set_len(len).and_then(|()| file.metadata()).unwrap();
            let (major, minor) = (major(metadata.dev()), minor(metadata.dev()));
            let line = format!("1 1 {major}:{minor} / / rw - {kind} /dev/sda rw");
            fingerprint(&metadata, &Table::parse(line.as_bytes()))
                .starts_with(&metadata.ino().to_le_bytes())
        };
        let has_birth = file.metadata().unwrap().created().is_ok();
        assert!(has_inode("ext4", 1 << 20) && has_inode("exfat", 1000));
        assert_eq!([has_inode("exfat", 1 << 20), has_inode("vfat", 1 << 20)], [!has_birth; 2]);
    }
}
