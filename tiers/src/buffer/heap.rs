//! The memory beside the pool, which belongs to the C library's allocator.

/// Gives the heap's free pages back to the kernel, which glibc does unasked only for those at its end.
/// Other threads wait to allocate meanwhile.
pub fn trim_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, locks each arena, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Has all threads that start from now on allocate from one heap. Left alone, glibc maps 64 MiB for each.
pub fn share_one_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and only sets a limit, under the main arena's lock.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}
