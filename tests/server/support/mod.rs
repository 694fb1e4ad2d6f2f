//! Pools in temporary folders, servers on them, and a client that can misbehave.

mod client;
mod conditions;
mod server;

use std::time::{Duration, Instant};

pub(crate) use self::client::{Connection, Reply, Request};
pub(crate) use self::server::{Pool, Server, on_each_backend};

/// Far longer than anything should take, so that a busy machine fails no test.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// A disk that is quick enough not to be noticed.
pub(crate) const QUICK_DISK: &str = r#"
    [[disks.devices]]
    path = "disk"
    size = "64 MB"
    model = "nvme"
"#;

/// A disk with time for one stream at [`MOST_OF_THE_DISK`], and not for two.
pub(crate) const ONE_STREAM_DISK: &str = r#"
    [[disks.devices]]
    path = "disk"
    size = "64 MB"
    model = { bandwidth = "20 MB/s", latency = "2 ms" }
"#;
pub(crate) const MOST_OF_THE_DISK: &str = "rate=10MB/s";

/// More than the sockets between a server and a client that has stopped reading can hold.
pub(crate) const FILM_BYTES: usize = 4_000_000;

/// Bytes in which no stretch looks like another.
pub(crate) fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// One of the clips in `media/tests/clips`, each of which plays for 24 seconds.
pub(crate) fn clip(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/media/tests/clips/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The first thing that `attempt` gives.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(outcome) = attempt() {
            return outcome;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()));
}
