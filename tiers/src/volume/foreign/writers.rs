//! Asking the kernel whether any program has a file open for writing, or mapped so that it can write.
//!
//! A read lease is refused if one has. The lease is given back at once, since it holds up the next writer.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use crate::volume::file_system::FileSystem;

/// The `libc` crate lacks this one.
const F_SETSIG: c_int = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Writers {
    Absent,
    Present,
    /// Only the file's owner may ask, and a process with `CAP_LEASE`, and only of a local file system.
    Unknown,
}

impl Writers {
    /// `file` is open for reading only.
    pub(super) fn of(file: &File, file_system: FileSystem) -> Self {
        if !file_system.is_local() {
            return Self::Unknown;
        }
        let set = |command, value: c_int| {
            // SAFETY: the descriptor is open, and both commands take an integer and touch no memory.
            match unsafe { libc::fcntl(file.as_raw_fd(), command, value) } {
                -1 => Err(io::Error::last_os_error()),
                _ => Ok(()),
            }
        };
        // A writer who comes meanwhile raises a signal. SIGIO would end the process; SIGURG is ignored.
        let leased = set(F_SETSIG, libc::SIGURG)
            .and_then(|()| set(libc::F_SETLEASE, libc::F_RDLCK))
            .map(|()| drop(set(libc::F_SETLEASE, libc::F_UNLCK)));
        match leased {
            Ok(()) => Self::Absent,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Self::Present,
            Err(_) => Self::Unknown,
        }
    }
}
