//! Telling from a file's metadata whether its contents may have changed.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::fs::{AtFlags, StatxFlags, statx};
use tierstream_config::Size;

/// A tick of the kernel's coarse clock and one of exFAT's, with some to spare.
const FINE_GRAIN: Duration = Duration::from_millis(25);

/// FAT keeps times to two seconds.
const COARSE_GRAIN: Duration = Duration::from_millis(2025);

/// One state of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edition {
    inode: u64,
    size: u64,
    /// Seconds and nanoseconds. A program can set this one back, but not the next.
    modified: [i64; 2],
    changed: [i64; 2],
    /// Its links, mode and owners: what moves `changed` without touching the contents.
    standing: (u64, [u32; 3]),
}

impl From<&Metadata> for Edition {
    fn from(file: &Metadata) -> Self {
        Self {
            inode: file.ino(),
            size: file.size(),
            modified: [file.mtime(), file.mtime_nsec()],
            changed: [file.ctime(), file.ctime_nsec()],
            standing: (file.nlink(), [file.mode(), file.uid(), file.gid()]),
        }
    }
}

impl Edition {
    /// The metadata of `file`, and not what the kernel remembers of a FUSE or network file system's word.
    pub fn fresh_metadata(file: &File) -> io::Result<Metadata> {
        // Where this call is refused, the remembered word is the best there is.
        let _ = statx(
            file,
            "",
            AtFlags::EMPTY_PATH | AtFlags::STATX_FORCE_SYNC,
            StatxFlags::BASIC_STATS,
        );
        file.metadata()
    }

    /// The file's length.
    pub fn size(&self) -> Size {
        Size::from_bytes(self.size)
    }

    /// What differs between any two editions of one path. Device numbers do not last through a reboot,
    /// and are left out.
    pub fn fingerprint(&self) -> Vec<u8> {
        let times = [self.modified, self.changed].into_iter().flatten().map(i64::cast_unsigned);
        [self.inode, self.size].into_iter().chain(times).flat_map(u64::to_le_bytes).collect()
    }

    /// For how long after `now` a write could still be given the times that the file has.
    pub fn unsettled_for(&self, now: SystemTime) -> Duration {
        let [seconds, nanos] = self.changed.map(|part| part.max(0).cast_unsigned());
        let grain = if nanos == 0 { COARSE_GRAIN } else { FINE_GRAIN };
        let changed = Duration::from_secs(seconds).saturating_add(Duration::from_nanos(nanos));
        let now = now.duration_since(UNIX_EPOCH).unwrap_or_default();
        // A time that is far ahead comes from another clock, and waiting for it would say nothing.
        Some(changed.saturating_add(grain).saturating_sub(now))
            .filter(|&wait| wait <= grain * 2)
            .unwrap_or_default()
    }

    /// Whether a file that is held open has the same contents in the `later` edition. That is so for one
    /// that has been removed, or has had another renamed over it.
    pub(super) fn lives_on_in(&self, later: &Self) -> bool {
        (self.size, self.modified) == (later.size, later.modified)
            && (self.changed == later.changed || self.standing != later.standing)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: Edition =
        Edition { inode: 1, size: 9, modified: [5, 1], changed: [5, 1], standing: (1, [0; 3]) };

    #[test]
    fn a_change_is_harmless_only_if_something_else_than_a_write_explains_it() {
        let touched = Edition { changed: [6, 0], ..FIRST };
        let unlinked = Edition { standing: (0, [0; 3]), ..touched };
        assert!(FIRST.lives_on_in(&FIRST) && FIRST.lives_on_in(&unlinked));
        for later in
            [touched, Edition { size: 8, ..unlinked }, Edition { modified: [6, 0], ..unlinked }]
        {
            assert!(!FIRST.lives_on_in(&later), "{later:?}");
        }
    }

    #[test]
    fn a_file_settles_within_a_tick_of_its_file_systems_clock() {
        let wait = |changed, now_ms| {
            let now = UNIX_EPOCH + Duration::from_millis(now_ms);
            Edition { changed, ..FIRST }.unsettled_for(now).as_millis()
        };
        assert_eq!([5010, 5030].map(|now| wait([5, 1], now)), [15, 0]);
        assert_eq!([6000, 8000].map(|now| wait([5, 0], now)), [1025, 0]);
        assert_eq!([wait([i64::MAX, 1], 0), wait([-1, 0], 5000)], [0, 0]);
    }
}
