//! Making, opening and locking volumes, and blocking IO on them.

use std::fs::{self, File, FileTimes};
use std::io::{ErrorKind, IoSliceMut};
use std::time::SystemTime;

use rustix::fs::{Advice, fadvise, statfs};
use rustix::io::{ReadWriteFlags, preadv2};
use tierstream_config::Size;
use tierstream_tiers::{Blocks, Operation, Volume};

use crate::support::{Fixture, backends, holds_pattern, new_volume, pattern};

#[test]
fn blocks_survive_reopening_in_the_other_mode() {
    for direct in [true, false] {
        let (_folder, volume) = new_volume(Blocks(3), direct);
        volume.write_block(Blocks(2), &pattern(2)).unwrap();
        volume.sync().unwrap();
        let path = volume.path().to_owned();
        drop(volume);
        let volume = Volume::open(&path, !direct).unwrap();
        assert_eq!(volume.len(), Blocks(3));
        assert_eq!(volume.read_block(Blocks(2)).unwrap(), pattern(2));
        assert!(volume.read_block(Blocks(3)).is_err());
        assert!(volume.write_block(Blocks(3), &pattern(3)).is_err());
    }
}

#[test]
fn a_volume_in_use_can_be_neither_opened_nor_made_again() {
    let (_folder, volume) = new_volume(Blocks::ONE, true);
    let busy = Volume::open(volume.path(), true).unwrap_err();
    assert_eq!(busy.kind(), ErrorKind::ResourceBusy);
    let exists = Volume::create(volume.path(), Size::from_bytes(8192), true).unwrap_err();
    assert_eq!(exists.kind(), ErrorKind::AlreadyExists);
    assert_eq!(fs::metadata(volume.path()).unwrap().len(), 4096);
}

#[test]
fn a_failed_creation_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("volume");
    for bytes in [0, 4095, u64::MAX] {
        let error = Volume::create(&path, Size::from_bytes(bytes), true).unwrap_err();
        assert!(error.to_string().contains("/volume"), "{error}");
        assert!(!path.exists());
    }
}

#[test]
fn only_files_and_block_devices_open() {
    let folder = tempfile::tempdir().unwrap();
    let kind = |name| Volume::open(&folder.path().join(name), true).unwrap_err().kind();
    assert_eq!(kind("missing"), ErrorKind::NotFound);
    assert_eq!(kind("."), ErrorKind::InvalidInput);
}

#[test]
fn buffered_io_leaves_little_in_the_page_cache() {
    const MIB: u64 = 256;
    for backend in backends() {
        let mut fixture = Fixture::new(Blocks(32 * MIB), backend, false);
        if statfs(fixture.volume.path()).unwrap().f_type == libc::TMPFS_MAGIC {
            return eprintln!("skipped: on tmpfs the page cache is the file");
        }
        (0..32).for_each(|index| fixture.assert_round_trip(index * MIB, MIB));
        let file = File::open(fixture.volume.path()).unwrap();
        fadvise(&file, 0, None, Advice::Random).unwrap();
        // A read that may not wait succeeds only from the cache.
        let is_cached = |index: &u64| {
            let (mut byte, offset) = ([0], Blocks(index * MIB).bytes());
            let into = &mut [IoSliceMut::new(&mut byte)];
            preadv2(&file, into, offset, ReadWriteFlags::NOWAIT).is_ok()
        };
        let cached = (0..32).filter(is_cached).count();
        assert!(cached < 24, "{cached} of 32 MiB are cached");
    }
}

#[test]
fn a_touch_reads_a_block_that_has_been_written() {
    for backend in backends() {
        let mut fixture = Fixture::new(Blocks(4096), backend, true);
        fixture.start_write(0, 4000, 96);
        fixture.finish_one().unwrap();
        let touch = |near| {
            let buffer = fixture.pool.take(Blocks::ONE).unwrap();
            fixture.submit(0, 0, Operation::Touch { near: Blocks(near), buffer });
            let block = fixture.finish_one().unwrap();
            (4000..4096).find(|&at| holds_pattern(&block, at))
        };
        assert_eq!([0, 1, 4050].map(touch), [4000, 4001, 4050].map(Some));
    }
}

#[test]
fn reading_leaves_the_access_time_alone() {
    let (_folder, volume) = new_volume(Blocks::ONE, true);
    let long_ago = FileTimes::new().set_accessed(SystemTime::UNIX_EPOCH);
    File::open(volume.path()).unwrap().set_times(long_ago).unwrap();
    volume.read_block(Blocks::ZERO).unwrap();
    assert_eq!(fs::metadata(volume.path()).unwrap().accessed().unwrap(), SystemTime::UNIX_EPOCH);
}
