//! Files that are changed while they are being read or are cached.

#![expect(unsafe_code, reason = "there is no other way to write through a mapping")]

use std::fs::{self, File, FileTimes, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use rustix::fs::{XattrFlags, setxattr};
use tierstream::{Error, Reader, Selection};
use tokio::io::AsyncReadExt;

use super::MODELLED;
use crate::common::{FAST_DEVICE, GLANCE, film};
use crate::pool::{Pool, assert_yields, with_pool};

/// Far more than a reader has been given when it has just been opened.
const FILM_BYTES: usize = 12_000_000;

type Change = (&'static str, fn(&Path));

fn with_library(test: impl AsyncFn(&mut Pool)) {
    with_pool(&format!("dram.read_ahead = 0\n{MODELLED}"), test);
}

fn writer(path: &Path) -> File {
    File::options().read(true).write(true).open(path).unwrap()
}

fn chmod(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// Sets both times, as `touch -r` and `rsync -t` do. The kernel reports that as it does a `chmod`.
fn set_times(path: &Path, time: SystemTime) {
    let times = FileTimes::new().set_accessed(time).set_modified(time);
    File::open(path).and_then(|file| file.set_times(times)).unwrap();
}

/// Hides a `write` as well as a program can.
fn disguise<T>(path: &Path, write: impl FnOnce() -> T) -> T {
    let modified = fs::metadata(path).unwrap().modified().unwrap();
    let outcome = write();
    set_times(path, modified);
    chmod(path, fs::metadata(path).unwrap().mode() ^ 0o040);
    outcome
}

/// All of a file, mapped so that it can be written to.
struct Mapping {
    start: *mut u8,
    len: usize,
}

impl Mapping {
    fn of(path: &Path) -> Self {
        let (file, access) = (writer(path), libc::PROT_READ | libc::PROT_WRITE);
        let (len, anywhere) = (file.metadata().unwrap().len() as usize, std::ptr::null_mut());
        // SAFETY: the kernel picks the address, so no memory that is in use is replaced.
        let start =
            unsafe { libc::mmap(anywhere, len, access, libc::MAP_SHARED, file.as_raw_fd(), 0) };
        assert_ne!(start, libc::MAP_FAILED);
        Self { start: start.cast(), len }
    }

    fn set_last_byte(&self, byte: u8) {
        // SAFETY: the byte is within the mapping, the file keeps its length, and no reference to it exists.
        unsafe { self.start.add(self.len - 1).write_volatile(byte) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is this mapping's own, and nothing refers to it.
        unsafe { libc::munmap(self.start.cast(), self.len) };
    }
}

async fn assert_is_cut(mut reader: Reader, old: &[u8], why: &str) {
    let mut read = Vec::new();
    let error = Error::from(reader.read_to_end(&mut read).await.expect_err(why));
    assert!(matches!(error, Error::Changed { .. }) && old.starts_with(&read), "{why}: {error}");
}

#[test]
fn a_reader_outlasts_all_that_leaves_the_bytes_alone() {
    let changes: [Change; 9] = [
        ("the same mode", |path| chmod(path, fs::metadata(path).unwrap().mode())),
        ("another mode", |path| chmod(path, 0o600)),
        ("the same owner", |path| {
            chown(path, Some(fs::metadata(path).unwrap().uid()), None).unwrap()
        }),
        // Not every file system has these.
        ("an attribute", |path| _ = setxattr(path, "user.origin", b"a", XattrFlags::empty())),
        ("other times", |path| set_times(path, UNIX_EPOCH)),
        ("a rename", |path| fs::rename(path, path.with_extension("mkv")).unwrap()),
        ("a move by a link", |path| {
            fs::hard_link(path, path.with_extension("mkv"))
                .and_then(|()| fs::remove_file(path))
                .unwrap();
        }),
        ("the loss of every name", |path| {
            let [link, renamed] = ["link", "renamed"].map(|it| path.with_extension(it));
            fs::hard_link(path, &link).and_then(|()| fs::rename(link, &renamed)).unwrap();
            fs::remove_file(path).and_then(|()| fs::remove_file(renamed)).unwrap();
        }),
        ("a writer who does not write", |path| drop(writer(path))),
    ];
    with_library(async |pool| {
        let bytes = film(FILM_BYTES);
        for (what, change) in changes {
            let name = format!("films/{what}");
            pool.add_file(&name, &bytes);
            let mut reader = pool.reader(&name).await;
            change(&pool.path(&name));
            assert_yields(&mut reader, &bytes).await;
            if pool.path(&name).exists() {
                assert_eq!(
                    pool.stat(&name).await.unwrap().version,
                    reader.info().version,
                    "{what}"
                );
            }
        }
        assert_eq!(pool.status().devices[0].errors, 0);
    });
}

#[test]
fn a_reader_outlasts_a_rename_by_a_program_that_has_the_file_open() {
    with_library(async |pool| {
        let bytes = film(FILM_BYTES);
        pool.add_file("films/a.part", &bytes);
        let _downloader = writer(&pool.path("films/a.part"));
        let mut reader = pool.reader("films/a.part").await;
        fs::rename(pool.path("films/a.part"), pool.path("films/a")).unwrap();
        assert_yields(&mut reader, &bytes).await;
    });
}

#[test]
fn no_disguise_hides_a_write() {
    const LAST: u64 = FILM_BYTES as u64 - 1;
    let writes: [Change; 4] = [
        ("in place", |path| writer(path).write_all_at(b"?", LAST).unwrap()),
        ("through a link outside", |path| {
            let link = path.parent().unwrap().with_file_name("link");
            fs::hard_link(path, &link)
                .and_then(|()| writer(&link).write_all_at(b"?", LAST))
                .unwrap();
        }),
        ("by cutting", |path| {
            writer(path).set_len(LAST).and_then(|()| writer(path).set_len(LAST + 1)).unwrap();
        }),
        ("through a mapping", |path| Mapping::of(path).set_last_byte(b'?')),
    ];
    with_library(async |pool| {
        let old = film(FILM_BYTES);
        for (how, write) in writes {
            let name = format!("films/{how}");
            let path = pool.path(&name);
            pool.add_file(&name, &old);
            let reader = pool.reader(&name).await;
            disguise(&path, || write(&path));
            assert_is_cut(reader, &old, how).await;
            pool.assert_holds(&name, &fs::read(path).unwrap()).await;
        }

        let path = pool.path("films/mapped");
        pool.add_file("films/mapped", &old);
        let (reader, mapping) = (pool.reader("films/mapped").await, Mapping::of(&path));
        disguise(&path, || mapping.set_last_byte(b'?'));
        assert_is_cut(reader, &old, "through a mapping that stays").await;
        assert_eq!(pool.status().devices[0].errors, 0);
    });
}

/// A page that is mapped and dirty stands in for one long write: both move bytes after the times were set.
/// On tmpfs, the page stays dirty when it is read.
#[test]
fn what_is_cached_during_a_write_is_never_served_after_it() {
    with_pool(&format!("{FAST_DEVICE}{MODELLED}"), async |pool| {
        let (folder, path) = (tempfile::tempdir_in("/dev/shm").unwrap(), pool.path("films/a"));
        symlink(&folder, pool.path("films")).unwrap();
        pool.add_file("films/a", &film(1_000_000));
        pool.pin(Selection::prefix("films/")).await.unwrap();
        for ends_while_closed in [false, true] {
            let mapping = Mapping::of(&path);
            mapping.set_last_byte(1);
            let midway = fs::read(&path).unwrap();
            while pool
                .stat("films/a")
                .await
                .is_ok_and(|it| !it.pinned || it.tiers.fast_bytes < it.size)
            {
                tokio::time::sleep(GLANCE).await;
            }
            pool.assert_holds("films/a", &midway).await;
            let version = pool.stat("films/a").await.unwrap().version;

            if ends_while_closed {
                pool.close();
            }
            mapping.set_last_byte(2);
            drop(mapping);
            if ends_while_closed {
                pool.reopen().await;
            }
            pool.assert_holds("films/a", &fs::read(&path).unwrap()).await;
            assert_ne!(pool.stat("films/a").await.unwrap().version, version);
        }
        pool.unpin(Selection::prefix("films/")).await.unwrap();
        fs::remove_file(pool.path("films")).unwrap();
        pool.add_file("films/a", b"");
    });
}
