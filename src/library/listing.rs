//! Listing a tree in the byte order of its names, from any name on.
//!
//! There is no index to fall out of date. A page goes straight down to its first name, and reads only the
//! folders that it takes names from. Their sorted entries are kept for a moment, so that paging through a
//! large folder does not read it again for every page.

use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use rustix::fs::{AtFlags, Dir, DirEntry, FileType, statat};
use tierstream_tiers::Edition;

use super::names::{escape, unescape};
use super::root::{self, Root};
use crate::store::MAX_NAME_BYTES;

/// About 8 MB of them. The largest folder and the latest are kept whatever they have.
const MOST_ENTRIES_KEPT: usize = 1 << 17;

/// Not every file system changes a folder's times with its entries, so they are trusted only for this long,
/// or for so many times as long as it took to read them.
const KEPT_FOR: Duration = Duration::from_secs(2);
const KEPT_FOR_READINGS: u32 = 10;

/// A folder's entries in order. Those that are folders end in `/`, which sorts them as their files do.
type Entries = Arc<[Box<str>]>;

/// The folders that have been read of late.
#[derive(Default)]
pub(super) struct Folders(Mutex<Kept>);

#[derive(Default)]
struct Kept {
    /// By device and inode.
    readings: HashMap<(u64, u64), Reading>,
    entries: usize,
}

struct Reading {
    edition: Edition,
    until: Instant,
    entries: Entries,
}

/// Which names to list.
#[derive(Clone, Copy)]
pub(crate) struct Page<'a> {
    pub(crate) prefix: &'a str,
    pub(crate) after: Option<&'a str>,
    pub(crate) limit: usize,
}

impl Page<'_> {
    /// No name of the page comes before this.
    fn start(&self) -> &str {
        self.after.unwrap_or_default().max(self.prefix)
    }

    /// Whether `name` is on it, if its limit allows.
    pub(crate) fn may_have(&self, name: &str) -> bool {
        name.starts_with(self.prefix) && self.after.is_none_or(|after| name > after)
    }

    /// Whether it may have names that start with `folder`.
    pub(crate) fn reaches(&self, folder: &str) -> bool {
        (folder.starts_with(self.prefix) || self.prefix.starts_with(folder))
            && (folder > self.start() || self.start().starts_with(folder))
    }
}

struct Walk<'a, T> {
    folders: &'a Folders,
    root: &'a Root,
    page: Page<'a>,
    describe: &'a dyn Fn(String, &Metadata) -> T,
    trail: Vec<Rc<File>>,
    found: Vec<T>,
}

impl Folders {
    /// Describes the files of `page` that are in `root`, whose names start with `name`.
    pub(super) fn list<T>(
        &self,
        root: &Root,
        name: &str,
        page: Page<'_>,
        describe: &dyn Fn(String, &Metadata) -> T,
    ) -> io::Result<Vec<T>> {
        let mut walk = Walk { folders: self, root, page, describe, trail: vec![], found: vec![] };
        walk.visit(root.folder.clone(), name).map(|()| walk.found)
    }

    fn entries(&self, folder: &File) -> io::Result<Entries> {
        let (metadata, began) = (Edition::fresh_metadata(folder)?, Instant::now());
        let (key, edition) = ((metadata.dev(), metadata.ino()), Edition::from(&metadata));
        let holds = |kept: &&Reading| kept.edition == edition && began < kept.until;
        if let Some(kept) = self.0.lock().readings.get(&key).filter(holds) {
            return Ok(kept.entries.clone());
        }
        let is_settled = edition.unsettled_for(SystemTime::now()).is_zero();
        let entries = read(folder)?;
        if is_settled {
            let until = Instant::now() + KEPT_FOR.max(began.elapsed() * KEPT_FOR_READINGS);
            self.0.lock().keep(key, Reading { edition, until, entries: entries.clone() });
        }
        Ok(entries)
    }
}

impl Kept {
    fn keep(&mut self, key: (u64, u64), reading: Reading) {
        // A folder takes about as much room as four of its entries.
        let weight = |reading: &Reading| reading.entries.len() + 4;
        self.entries -= self.readings.remove(&key).as_ref().map_or(0, weight);
        if self.entries > MOST_ENTRIES_KEPT {
            // The largest is the dearest to read again, and is likely the one that is being paged through.
            let now = Instant::now();
            let alive =
                std::mem::take(&mut self.readings).into_iter().filter(|it| now < it.1.until);
            self.readings.extend(alive.max_by_key(|(_, it)| it.entries.len()));
            self.entries = self.readings.values().map(weight).sum();
        }
        self.entries += weight(&reading);
        self.readings.insert(key, reading);
    }
}

impl<T> Walk<'_, T> {
    fn visit(&mut self, folder: Rc<File>, name: &str) -> io::Result<()> {
        let (entries, page) = (self.folders.entries(&folder)?, self.page);
        let start = page.start().strip_prefix(name).unwrap_or_default();
        let is_before =
            |entry: &str| entry < start && !(entry.ends_with('/') && start.starts_with(entry));
        self.trail.push(folder.clone());
        for entry in &entries[entries.partition_point(|entry| is_before(entry))..] {
            let whole = format!("{name}{entry}");
            let inner = entry.strip_suffix('/');
            let is_in =
                if inner.is_some() { page.reaches(&whole) } else { whole.starts_with(page.prefix) };
            if !is_in || self.found.len() == page.limit {
                break;
            }
            let Some(bytes) = unescape(inner.unwrap_or(entry)) else { continue };
            if whole.len() > MAX_NAME_BYTES {
                continue;
            }
            if inner.is_some() {
                if let Some(inner) = unless_forbidden(root::enter(&folder, &bytes))? {
                    self.visit(inner.into(), &whole)?;
                }
            } else if page.after != Some(&whole) {
                let file = unless_forbidden(self.root.find_from(self.trail.clone(), &bytes))?;
                self.found.extend(file.map(|file| (self.describe)(whole, &file.metadata)));
            }
        }
        self.trail.pop();
        Ok(())
    }
}

/// Nearly every file system has a `lost+found` that only root may enter.
fn unless_forbidden<T>(reached: io::Result<Option<T>>) -> io::Result<Option<T>> {
    reached.or_else(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => Ok(None),
        _ => Err(error),
    })
}

pub(super) fn is_empty(folder: &File) -> io::Result<bool> {
    Ok(listed(folder)?.next().transpose()?.is_none())
}

fn listed(folder: &File) -> io::Result<impl Iterator<Item = rustix::io::Result<DirEntry>>> {
    let is_step = |entry: &DirEntry| matches!(entry.file_name().to_bytes(), b"." | b"..");
    let mut entries = Dir::new(folder.try_clone()?)?;
    // The copy shares its position with `folder`, which may have been read before.
    entries.rewind();
    Ok(entries.filter(move |entry| !entry.as_ref().is_ok_and(is_step)))
}

fn read(folder: &File) -> io::Result<Entries> {
    let mut entries: Vec<Box<str>> = Vec::new();
    for entry in listed(folder)? {
        let entry = entry?;
        let kind = match entry.file_type() {
            FileType::Unknown => match statat(folder, entry.file_name(), AtFlags::SYMLINK_NOFOLLOW)
            {
                Err(rustix::io::Errno::NOENT) => continue,
                stat => FileType::from_raw_mode(stat?.st_mode),
            },
            kind => kind,
        };
        let name = escape(entry.file_name().to_bytes());
        entries.push(if kind == FileType::Directory { name + "/" } else { name }.into());
    }
    entries.sort_unstable();
    Ok(entries.into())
}
