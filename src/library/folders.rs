//! The folders that have been read of late, so that paging through one does not read it for every page.
//!
//! Memory does not grow with the folders or with those who list them. A large folder is read into one of a
//! few buffers, by one lister at a time, and that reading serves all who were waiting for it.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::{Instant, SystemTime};

use lru::LruCache;
use parking_lot::Mutex;
use tierstream_tiers::FileVersion;

use super::entries::{self, Batch, Entries};
use super::tuning::TUNING;

/// A buffer holds about 300,000 entries. A larger folder is read once for each part of that size.
const BUFFERS: usize = 2;

/// A folder's device and inode.
type Key = (u64, u64);

pub(super) struct Folders {
    small: Mutex<Small>,
    buffers: [Mutex<CachedFolder>; BUFFERS],
    /// Each buffer's number and the folder that it is for, with the one that was used last at the end.
    assigned: Mutex<[(usize, Option<Key>); BUFFERS]>,
}

struct Small {
    readings: LruCache<Key, CachedFolder>,
    bytes: usize,
}

#[derive(Default)]
struct CachedFolder {
    /// `None` if the entries are not to be used.
    origin: Option<Origin>,
    entries: Entries,
}

struct Origin {
    key: Key,
    file_version: FileVersion,
    began: Instant,
    trusted_until: Instant,
}

/// What is wanted of a folder.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    key: Key,
    file_version: FileVersion,
    asked: Instant,
    start: &'a str,
    count: usize,
}

impl Folders {
    pub(super) fn new() -> Self {
        Self {
            small: Mutex::new(Small { readings: LruCache::unbounded(), bytes: 0 }),
            buffers: Default::default(),
            assigned: Mutex::new(std::array::from_fn(|number| (number, None))),
        }
    }

    /// At most `count` entries from `start` on, as `folder` had them when they were `asked` for or later.
    pub(super) fn batch(
        &self,
        folder: &File,
        start: &str,
        count: usize,
        asked: Instant,
    ) -> io::Result<Batch> {
        let metadata = FileVersion::fresh_metadata(folder)?;
        let (key, file_version) = ((metadata.dev(), metadata.ino()), FileVersion::from(&metadata));
        let wanted = Wanted { key, file_version, asked, start, count };
        let is_large = self.assigned.lock().iter().any(|&(_, folder)| folder == Some(key));
        if !is_large && let Some(batch) = self.batch_of_small(folder, wanted)? {
            return Ok(batch);
        }
        let mut reading = self.buffers[self.assign(key)].lock();
        if let Some(batch) = reading.batch(wanted) {
            return Ok(batch);
        }
        reading.origin = None;
        let refill = || {
            reading.entries.refill(entries::read(folder)?, start, TUNING.large_folder_buffer_bytes)
        };
        reading.origin = Some(wanted.timing(refill)?.0);
        Ok(reading.entries.batch(start, count).expect("it was read from there on"))
    }

    /// `None` if the folder is large.
    fn batch_of_small(&self, folder: &File, wanted: Wanted<'_>) -> io::Result<Option<Batch>> {
        let kept = self.small.lock().readings.get(&wanted.key).and_then(|it| it.batch(wanted));
        if kept.is_some() {
            return Ok(kept);
        }
        let (origin, entries) =
            wanted.timing(|| Entries::all(entries::read(folder)?, TUNING.small_folder_bytes))?;
        let Some(entries) = entries else { return Ok(None) };
        let batch = entries.batch(wanted.start, wanted.count);
        self.small.lock().keep(wanted.key, CachedFolder { origin: Some(origin), entries });
        Ok(batch)
    }

    /// The folder's own buffer, or else the idlest. One that is in use may be waiting for a dead server.
    fn assign(&self, key: Key) -> usize {
        let mut assigned = self.assigned.lock();
        let own = assigned.iter().position(|&(_, folder)| folder == Some(key));
        let idle = || assigned.iter().position(|&(number, _)| !self.buffers[number].is_locked());
        let place = own.or_else(idle).unwrap_or(0);
        assigned[place..].rotate_left(1);
        let (number, folder) = &mut assigned[BUFFERS - 1];
        *folder = Some(key);
        *number
    }
}

impl Small {
    fn keep(&mut self, key: Key, reading: CachedFolder) {
        let weight =
            |reading: &CachedFolder| reading.entries.bytes() + 2 * size_of::<CachedFolder>();
        self.bytes += weight(&reading);
        self.bytes -= self.readings.put(key, reading).as_ref().map_or(0, weight);
        while self.bytes > TUNING.small_folder_cache_bytes
            && let Some((_, oldest)) = self.readings.pop_lru()
        {
            self.bytes -= weight(&oldest);
        }
    }
}

impl CachedFolder {
    fn batch(&self, wanted: Wanted<'_>) -> Option<Batch> {
        let origin = self.origin.as_ref().filter(|origin| origin.key == wanted.key)?;
        let is_unchanged =
            origin.file_version == wanted.file_version && Instant::now() < origin.trusted_until;
        let is_fresh = origin.began > wanted.asked || is_unchanged;
        is_fresh.then(|| self.entries.batch(wanted.start, wanted.count))?
    }
}

impl Wanted<'_> {
    /// Reads the folder, and says for how long that holds.
    fn timing<T>(self, read: impl FnOnce() -> io::Result<T>) -> io::Result<(Origin, T)> {
        let (Self { key, file_version, .. }, began) = (self, Instant::now());
        let is_settled = file_version.unsettled_for(SystemTime::now()).is_zero();
        let outcome = read()?;
        let kept_for =
            TUNING.folder_trusted_for.max(began.elapsed() * TUNING.folder_trusted_for_reads);
        let trusted_until = if is_settled { Instant::now() + kept_for } else { began };
        Ok((Origin { key, file_version, began, trusted_until }, outcome))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reading_serves_those_who_asked_before_it_and_no_later_request_misses_a_change() {
        let folders = Folders::new();
        // More large folders than there are buffers, and a small one.
        let places = [700, 701, 702, 3].map(|count| {
            let place = tempfile::tempdir().unwrap();
            let add = |number| File::create(place.path().join(format!("b{number:0200}"))).unwrap();
            (0..count).map(add).for_each(drop);
            (place, count)
        });
        for (place, count) in places.iter().chain(&places) {
            let (folder, new) = (File::open(place.path()).unwrap(), place.path().join("a"));
            let listed = |asked| folders.batch(&folder, "", 1000, asked).unwrap().entries.len();
            let early = Instant::now();
            assert_eq!(listed(early), *count);
            File::create(&new).unwrap();
            assert_eq!([listed(early), listed(Instant::now())], [*count, count + 1]);
            std::fs::remove_file(new).unwrap();
        }
        assert_eq!(folders.small.lock().readings.len(), 1);
    }
}
