//! The timeouts and sizes that tune the command line.

use std::time::Duration;

pub(super) struct Tuning {
    /// Tokio's own limit is 512, and their stacks would count against the process's small overhead.
    pub(super) blocking_threads: usize,
    /// How long leftover tasks get to close the pool. A read of a silent pipe would never end.
    pub(super) shutdown_timeout: Duration,
    /// How long to wait for another command to end, or for a server to start or stop.
    pub(super) lock_timeout: Duration,
    /// The pause between two tries to open a pool that is in use.
    pub(super) lock_retry_after: Duration,
    /// The pause between two polls of the status starts at this, and doubles.
    pub(super) first_poll_pause: Duration,
    /// The upper bound on that pause.
    pub(super) longest_poll_pause: Duration,
    /// How many lines of a server's log wait for standard error to take them. More are dropped.
    pub(super) log_backlog_lines: usize,
    /// How many objects are listed at a time.
    pub(super) page_objects: usize,
    /// How much of its input `put` reads at a time.
    pub(super) put_chunk_bytes: usize,
    /// The receive buffer of a connection to the server. By default the kernel would buffer megabytes of each
    /// download.
    pub(super) receive_buffer_bytes: u32,
}

pub(super) const TUNING: Tuning = Tuning {
    blocking_threads: 16,
    shutdown_timeout: Duration::from_secs(1),
    lock_timeout: Duration::from_secs(5),
    lock_retry_after: Duration::from_millis(25),
    first_poll_pause: Duration::from_millis(10),
    longest_poll_pause: Duration::from_millis(500),
    log_backlog_lines: 1024,
    page_objects: 1000,
    put_chunk_bytes: 256 << 10,
    receive_buffer_bytes: 128 << 10,
};
