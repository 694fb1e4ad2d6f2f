//! What the tests of the command line and of the tier API share.

use std::time::Duration;

use tierstream_config::settings::Backend;
use tierstream_tiers::{Blocks, BufferPool, Queue};

/// Far longer than anything should take, so that a busy machine fails no test.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// The wait between two looks at something that will come true by itself.
pub(crate) const GLANCE: Duration = Duration::from_millis(10);

/// Two disks of 16 MB that are quick enough not to be noticed.
pub(crate) const TWO_DISKS: &str = r#"
    [[disks.devices]]
    path = "disk0"
    size = "16 MB"
    model = "nvme"

    [[disks.devices]]
    path = "disk1"
    size = "16 MB"
    model = "nvme"
"#;

/// The entry for another such disk.
pub(crate) fn disk(path: &str) -> String {
    format!("[[disks.devices]]\npath = {path:?}\nsize = \"16 MB\"\nmodel = \"nvme\"\n")
}

/// An array of such disks, from `disk0` on.
pub(crate) fn array(layout: &str, disks: usize) -> String {
    let entries: String = (0..disks).map(|number| disk(&format!("disk{number}"))).collect();
    format!("disks.layout = {layout:?}\ndisks.stripe_unit = \"64 KiB\"\n{entries}")
}

pub(crate) const FAST_DEVICE: &str = r#"
    [[fast.devices]]
    path = "fast0"
    size = "32 MB"
    model = "nvme"
"#;

/// The threads, and io_uring unless the kernel refuses it.
pub(crate) fn backends() -> Vec<Backend> {
    let probe = Queue::<()>::new(vec![], &BufferPool::new(Blocks::ONE).unwrap(), Backend::IoUring);
    let ring = probe.inspect_err(|why| eprintln!("testing the threads only: {why}")).ok();
    [Backend::Threads].into_iter().chain(ring.map(|_| Backend::IoUring)).collect()
}

/// A configuration in which a busy test machine is not taken for a slow device or a paused viewer.
pub(crate) fn configuration(backend: Backend, rest: &str) -> String {
    format!(
        "io.backend = {:?}\n\
         dram.size = \"16 MiB\"\n\
         admission = {{ jitter = \"250 ms\", start_within = \"10 s\", pause_after = \"1 h\" }}\n\
         {rest}",
        backend.name()
    )
}

/// Bytes in which no stretch looks like another, nor like those of another length.
pub(crate) fn film(len: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(len as u64);
    std::iter::repeat_with(|| random.u8(..)).take(len).collect()
}
