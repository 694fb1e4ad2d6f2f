//! What a file's metadata says about when its contents may have changed.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::fs::{AtFlags, StatxFlags, statx};
use tierstream_config::Size;

/// What is assumed of a file system's time stamps.
struct TimestampTuning {
    /// A tick of the kernel's coarse clock and one of exFAT's, with some to spare.
    fine_grain: Duration,
    /// FAT keeps times to two seconds.
    coarse_grain: Duration,
    /// A write sets the times as it begins, and moves up to 2 GiB: this long at 7 MB/s. A mapped page
    /// stays dirty, and so can be written to without a trace, for a tenth of that.
    longest_write: Duration,
}

const TUNING: TimestampTuning = TimestampTuning {
    fine_grain: Duration::from_millis(25),
    coarse_grain: Duration::from_millis(2025),
    longest_write: Duration::from_secs(300),
};

/// One state of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileVersion {
    inode: u64,
    size: u64,
    /// Seconds and nanoseconds. A program can set this one back, but not the next.
    modified: [i64; 2],
    changed: [i64; 2],
    has_name: bool,
}

impl From<&Metadata> for FileVersion {
    fn from(file: &Metadata) -> Self {
        Self {
            inode: file.ino(),
            size: file.size(),
            modified: [file.mtime(), file.mtime_nsec()],
            changed: [file.ctime(), file.ctime_nsec()],
            has_name: file.nlink() > 0,
        }
    }
}

impl FileVersion {
    /// The metadata of `file`, fetched afresh from a FUSE or network file system.
    pub fn fresh_metadata(file: &File) -> io::Result<Metadata> {
        // Where this call is refused, the cached metadata is the best there is.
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

    /// What differs between any two versions of one path, for a file that is known by this `number`. Device
    /// numbers do not last through a reboot, and are left out.
    pub fn fingerprint(&self, number: u64) -> Vec<u8> {
        let times = [self.modified, self.changed].into_iter().flatten().map(i64::cast_unsigned);
        [number, self.size].into_iter().chain(times).flat_map(u64::to_le_bytes).collect()
    }

    /// For how long after `now` a write could still be given the times that the file has.
    pub fn unsettled_for(&self, now: SystemTime) -> Duration {
        let grain = if self.changed[1] == 0 { TUNING.coarse_grain } else { TUNING.fine_grain };
        let (changed, now) = (self.changed(), now.duration_since(UNIX_EPOCH).unwrap_or_default());
        // A time that is far ahead comes from another clock, and waiting for it would say nothing.
        Some(changed.saturating_add(grain).saturating_sub(now))
            .filter(|&wait| wait <= grain * 2)
            .unwrap_or_default()
    }

    /// Whether the write that gave the file its times could still be under way. A server's clock may be ahead.
    pub fn is_recent(&self, now: SystemTime) -> bool {
        self.changed().abs_diff(now.duration_since(UNIX_EPOCH).unwrap_or_default())
            < TUNING.longest_write
    }

    pub(super) fn has_name(&self) -> bool {
        self.has_name
    }

    pub(super) fn has_mtime_of(&self, other: &Self) -> bool {
        self.modified == other.modified
    }

    fn changed(&self) -> Duration {
        let [seconds, nanos] = self.changed.map(|part| part.max(0).cast_unsigned());
        Duration::from_secs(seconds).saturating_add(Duration::from_nanos(nanos))
    }

    #[cfg(test)]
    pub(super) fn with_times((modified, changed): (i64, i64)) -> Self {
        Self { inode: 1, size: 9, modified: [modified, 1], changed: [changed, 1], has_name: true }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_recent_for_as_long_as_a_write_may_take() {
        let file = FileVersion::with_times((5, 1000));
        let is_recent = |now| file.is_recent(UNIX_EPOCH + Duration::from_secs(now));
        assert_eq!([600, 990, 1290, 1310].map(is_recent), [false, true, true, false]);
    }

    #[test]
    fn a_file_settles_within_a_tick_of_its_file_systems_clock() {
        let wait = |changed, now_ms| {
            let now = UNIX_EPOCH + Duration::from_millis(now_ms);
            FileVersion { changed, ..FileVersion::with_times((5, 5)) }
                .unsettled_for(now)
                .as_millis()
        };
        assert_eq!([5010, 5030].map(|now| wait([5, 1], now)), [15, 0]);
        assert_eq!([6000, 8000].map(|now| wait([5, 0], now)), [1025, 0]);
        assert_eq!([wait([i64::MAX, 1], 0), wait([-1, 0], 5000)], [0, 0]);
    }
}
