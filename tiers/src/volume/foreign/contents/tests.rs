//! The cases that a test cannot bring about with a file of its own. `tests/engine` has the rest.

use std::fs::{self, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt};

use super::*;

const QUIET: Events = Events {
    writes: 0,
    attributes: 0,
    renames: 0,
    writers_closed: 0,
    overflows: 0,
    has_ended: false,
};
const CHMOD: Events = Events { attributes: 1, ..QUIET };

/// A state, a later version with the same time of modification, and one with another.
fn versions() -> (Known, FileVersion, FileVersion) {
    let [first, changed, modified] = [(5, 5), (5, 6), (6, 6)].map(FileVersion::with_times);
    (Known { version: first, events: QUIET, is_presumed: false }, changed, modified)
}

#[test]
fn with_unknown_writers_a_change_of_attributes_is_harmless_until_a_writer_closes() {
    let (first, changed, modified) = versions();
    assert_eq!(first.after(modified, CHMOD, Writers::Unknown, false), None);
    let presumed = first.after(changed, CHMOD, Writers::Unknown, false).unwrap();
    let proven = first.after(changed, CHMOD, Writers::Absent, false).unwrap();
    let closed = Events { writers_closed: 1, ..CHMOD };
    assert_eq!(presumed.after(changed, closed, Writers::Unknown, false), None);
    assert!(proven.after(changed, closed, Writers::Absent, false).is_some());
}

#[test]
fn after_lost_events_only_unmoved_times_count() {
    let (first, changed, _) = versions();
    for lost in [Events { overflows: 1, ..CHMOD }, Events { has_ended: true, ..CHMOD }] {
        assert!(first.after(first.version, lost, Writers::Absent, false).is_some());
        assert_eq!(first.after(changed, lost, Writers::Absent, false), None);
        assert_eq!(first.after(first.version, lost, Writers::Absent, true), None);
    }
}

#[test]
fn the_end_of_a_write_counts_although_the_times_stay() {
    let (first, ..) = versions();
    let ended = Events { writes: 1, ..QUIET };
    assert_eq!(first.after(first.version, ended, Writers::Present, true), None);
}

#[test]
fn a_write_whose_event_is_lost_in_a_full_queue_is_noticed() {
    let (folder, watcher) = (tempfile::tempdir().unwrap(), Arc::default());
    let [film, busy @ ..] = ["film", "a", "b"].map(|name| {
        let path = folder.path().join(name);
        fs::write(&path, b"old").unwrap();
        let file = File::open(&path).unwrap();
        (Contents::of(&file, &watcher).unwrap().0, file, path)
    });
    let limit = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap();
    let writers = busy.each_ref().map(|(.., path)| File::create(path).unwrap());
    for writer in writers.iter().cycle().take(limit.trim().parse().unwrap()) {
        writer.write_all_at(b"x", 0).unwrap();
    }
    let (contents, file, path) = film;
    let modified = file.metadata().unwrap().modified().unwrap();
    fs::write(path, b"new").and_then(|()| file.set_modified(modified)).unwrap();
    let events = events_of(contents.watch.as_ref());
    assert_eq!((events.overflows, events.writes), (1, 0));
    assert!(contents.confirm(&file).unwrap().is_none());
}

#[test]
fn without_a_watch_any_change_counts_and_a_writer_makes_each_look_a_new_one() {
    let writer = tempfile::NamedTempFile::new().unwrap();
    let file = File::open(writer.path()).unwrap();
    let contents = Contents { watch: None, ..Contents::of(&file, &Arc::default()).unwrap().0 };
    assert!(contents.is_provisional() && contents.confirm(&file).unwrap().is_some());
    assert!(contents.current(&file).unwrap().is_none());
    file.set_permissions(Permissions::from_mode(0o640)).unwrap();
    assert!(contents.confirm(&file).unwrap().is_none());
}
