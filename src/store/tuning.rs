//! The numbers that tune the store. Limits and the constants of the stored format stay with the code that they bind.

use std::num::NonZeroUsize;
use std::time::Duration;

use tierstream_config::Size;
use tierstream_tiers::Blocks;

pub(super) struct Tuning {
    /// How many recently used objects can be found again without the catalog.
    pub(super) recent_objects: NonZeroUsize,
    /// How long a disk may take to write its label or its holds. It is as long as the scheduler waits for a disk.
    pub(super) header_write_timeout: Duration,
    /// How long the devices that are in use are waited for, all together. udev locks a block device while it probes
    /// it: when it appears, and each time that a writer such as `init` has closed it.
    pub(super) lock_timeout: Duration,
    /// The pause between two tries to lock a device.
    pub(super) lock_retry_after: Duration,
    /// How often the strays of a disk that has come back are erased, since objects are removed meanwhile. A disk
    /// that has not caught up by then stays stale until the next start.
    pub(super) stray_passes: usize,
    /// The catalog's page cache, which is part of the process's fixed overhead. The operating system caches the
    /// rest.
    pub(super) catalog_cache_bytes: usize,
    /// The records in one transaction of a catalog rebuild. redb remembers each page of a transaction until the
    /// commit, so one transaction cannot take them all.
    pub(super) rebuild_batch_records: usize,
    /// The memory of one external sort. A check has six under way at most.
    pub(super) sort_memory_bytes: usize,
    /// The longest read of a check or a rebuild: 4 MiB.
    pub(super) check_read_blocks: Blocks,
    /// A disk that fails 64 MiB in a row has died, and trying the rest would take for ever.
    pub(super) check_dead_after_blocks: Blocks,
    /// How long a real disk is probed for the table of `smtf`.
    pub(super) mimic_probing_time: Duration,
    /// A disk that holds less is not probed, because the drive's cache would answer the reads.
    pub(super) mimic_least_stored: Size,
    /// How many places are tried to find two stored blocks at a given distance.
    pub(super) mimic_tries: usize,
}

pub(super) const TUNING: Tuning = Tuning {
    recent_objects: NonZeroUsize::new(4096).unwrap(),
    header_write_timeout: Duration::from_secs(10),
    lock_timeout: Duration::from_secs(5),
    lock_retry_after: Duration::from_millis(50),
    stray_passes: 4,
    catalog_cache_bytes: 4 << 20,
    rebuild_batch_records: 50_000,
    sort_memory_bytes: 4 << 20,
    check_read_blocks: Blocks(1024),
    check_dead_after_blocks: Blocks(16_384),
    mimic_probing_time: Duration::from_secs(60),
    mimic_least_stored: Size::mib(1024),
    mimic_tries: 64,
};
