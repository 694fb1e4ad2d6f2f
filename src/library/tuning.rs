//! The numbers that tune how libraries are listed, watched and measured.

use std::num::NonZeroUsize;
use std::time::Duration;

use tierstream_tiers::Blocks;

pub(super) struct Tuning {
    /// A folder is small, and cached whole, up to this size, which is about 3,000 entries.
    pub(super) small_folder_bytes: usize,
    /// The memory for all small folders together.
    pub(super) small_folder_cache_bytes: usize,
    /// Each buffer for a large folder holds about 300,000 entries. A larger folder is read once for each part of
    /// that size.
    pub(super) large_folder_buffer_bytes: usize,
    /// Not every file system changes a folder's times with its entries, so a cached folder is trusted only for this
    /// long.
    pub(super) folder_trusted_for: Duration,
    /// A folder that is slow to read is trusted for this many times as long as reading it took, if that is longer.
    pub(super) folder_trusted_for_reads: u32,
    /// How many files are watched for changes. Each takes an inotify watch, of which older kernels give a user
    /// 8,192. A reader keeps its own watch beyond this.
    pub(super) watched_files: NonZeroUsize,
    /// A library whose check takes longer counts as missing. It is longer than a disk takes to wake.
    pub(super) check_timeout: Duration,
    /// After a check, a library is left alone for this many times as long as the check took.
    pub(super) rest_per_check: u32,
    /// The upper bound on that rest.
    pub(super) longest_rest: Duration,
    /// Extents up to 1 MiB apart count as one run, since that gap is passed over in less than a seek. File systems
    /// leave such gaps for their own tables.
    pub(super) longest_gap: Blocks,
    /// The search for files to measure a drive by ends after this many files.
    pub(super) search_files: usize,
    /// It also ends after this long.
    pub(super) search_time: Duration,
    /// How many files the search lists at a time.
    pub(super) search_page_files: usize,
    /// The most files that are timed, which are all open together.
    pub(super) timed_files: usize,
    /// Shorter files are timed only if there are no others. A zone's rate takes 15 MiB to show.
    pub(super) long_file_bytes: u64,
    /// With no file as long as this, the measured rates are a guess, and are not saved.
    pub(super) least_timed_blocks: Blocks,
}

pub(super) const TUNING: Tuning = Tuning {
    small_folder_bytes: 128 << 10,
    small_folder_cache_bytes: 4 << 20,
    large_folder_buffer_bytes: 12 << 20,
    folder_trusted_for: Duration::from_secs(2),
    folder_trusted_for_reads: 10,
    watched_files: NonZeroUsize::new(2048).unwrap(),
    check_timeout: Duration::from_secs(30),
    rest_per_check: 20,
    longest_rest: Duration::from_secs(30),
    longest_gap: Blocks(256),
    search_files: 16_384,
    search_time: Duration::from_secs(5),
    search_page_files: 128,
    timed_files: 256,
    long_file_bytes: 16 << 20,
    least_timed_blocks: Blocks(256),
};
