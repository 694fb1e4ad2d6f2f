//! The numbers that tune the mount.

use std::time::Duration;

pub(super) struct Tuning {
    /// How long the kernel may cache a look-up or a file's attributes.
    pub(super) attribute_life: Duration,
    /// What programs are told to read at a time.
    pub(super) best_read_bytes: u32,
    /// How many entries of a folder are asked of the pool at a time.
    pub(super) page_entries: usize,
    /// A program that reads with several threads, as Samba does, has its reads arrive a little out of order. A read
    /// that would leave a gap of up to this many bytes waits for the reads before it.
    pub(super) reorder_bytes: u64,
    /// How long such a read waits.
    pub(super) reorder_wait: Duration,
    /// How many of a file's waiting reads are taken and sorted together.
    pub(super) batch_reads: usize,
}

pub(super) const TUNING: Tuning = Tuning {
    attribute_life: Duration::from_secs(1),
    best_read_bytes: 128 << 10,
    page_entries: 512,
    reorder_bytes: 8 << 20,
    reorder_wait: Duration::from_millis(2),
    batch_reads: 64,
};
