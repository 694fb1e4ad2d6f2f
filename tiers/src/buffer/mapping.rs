//! The memory behind a pool: one anonymous mapping.
//!
//! A mapping is page-aligned, as direct IO needs, and costs no DRAM until it is touched.

use std::io;
use std::ptr::{self, NonNull};

use rustix::mm::{self, Advice, MapFlags, ProtFlags};

pub(super) struct Mapping {
    base: NonNull<u8>,
    len_bytes: usize,
}

// SAFETY: the memory belongs to no thread, and this type gives out only a raw pointer to it.
unsafe impl Send for Mapping {}
// SAFETY: as above; a shared `Mapping` has no way to read or write the memory.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub(super) fn new(len_bytes: usize) -> io::Result<Self> {
        // The kernel refuses an empty mapping.
        let len_bytes = len_bytes.max(1);
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let base =
            unsafe { mm::mmap_anonymous(ptr::null_mut(), len_bytes, access, MapFlags::PRIVATE) }?;
        // On huge pages a 1 MiB IO is one segment, not 256, so the block layer need not split it.
        // A kernel without them refuses the advice, which costs only speed.
        // SAFETY: the range is the mapping just made, and this advice leaves contents alone.
        let _ = unsafe { mm::madvise(base, len_bytes, Advice::LinuxHugepage) };
        // A fork during direct IO into private memory can corrupt the transfer, and mounting forks.
        // SAFETY: as above.
        let _ = unsafe { mm::madvise(base, len_bytes, Advice::LinuxDontFork) };
        let base = NonNull::new(base.cast()).expect("the kernel never picks address zero");
        Ok(Self { base, len_bytes })
    }

    pub(super) fn base(&self) -> *mut u8 {
        self.base.as_ptr()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: every buffer keeps its pool's mapping alive, so nothing points into it now.
        let _ = unsafe { mm::munmap(self.base.as_ptr().cast(), self.len_bytes) };
    }
}
