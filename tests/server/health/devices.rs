//! Devices that are absent, fail, come back, or share a drive.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use tierstream::ConditionKind::{
    DiskAbsent, DiskFailed, DisksShareDrive, FastDeviceLost, ObjectsDegraded,
};
use tierstream::Health;
use tierstream_config::settings::Backend;

use crate::support::{FILM_BYTES, Pool, QUICK_DISK, noise, on_each_backend, wait_until};

const MIRROR: &str = r#"
    [disks]
    layout = "mirror"
    stripe_unit = "64 KiB"
    devices = [
        { path = "disk0", size = "32 MB", model = "nvme" },
        { path = "disk1", size = "32 MB", model = "nvme" },
    ]
"#;

const FAST_DEVICE: &str = r#"
    [fast]
    buffer = "always"
    devices = [{ path = "fast", size = "64 MB", model = "nvme" }]
"#;

fn rename(pool: &Pool, from: &str, to: &str) {
    fs::rename(pool.path(from), pool.path(to)).unwrap();
}

/// What a command that has to succeed printed on standard error.
fn tierstream(pool: &Pool, arguments: &[&str]) -> String {
    let output = pool.command(env!("CARGO_BIN_EXE_tierstream")).args(arguments).output().unwrap();
    let complaints = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{complaints}");
    complaints
}

/// Has every read of an open volume fail while `meanwhile` runs.
fn without_contents(pool: &Pool, device: &str, meanwhile: impl FnOnce()) {
    let path = pool.path(&format!("{device}/tierstream.volume"));
    let (contents, file) = (fs::read(&path).unwrap(), File::options().write(true).open(path));
    let file = file.unwrap();
    file.set_len(0).unwrap();
    meanwhile();
    // No label may be readable before the data is.
    file.write_all_at(&contents[4096..], 4096).unwrap();
    file.write_all_at(&contents[..4096], 0).unwrap();
}

#[test]
fn an_absent_disk_is_taken_back_and_given_what_it_has_missed() {
    on_each_backend(|backend| {
        let (pool, film) = (Pool::new(backend, MIRROR), noise(1, FILM_BYTES));
        rename(&pool, "disk1", "away");
        let server = pool.serve();
        server.store("film", &film);
        let absent = server.expect_condition(DiskAbsent);
        assert!(absent.subject.unwrap().ends_with("disk1") && absent.cause.contains("not exist"));
        assert!(absent.cure.contains("mount") && absent.cure.contains("disk replace 1"));
        assert!(server.expect_condition(ObjectsDegraded).cure.contains("replace disk 1"));

        fs::create_dir(pool.path("disk1")).unwrap();
        let says = |words| server.condition(DiskAbsent).unwrap().cause.contains(words);
        wait_until("the cause is the empty mount point", || says("no volume"));
        rename(&pool, "away", "disk1");
        server.expect_no_condition(DiskAbsent);
        wait_until("the film has two copies", || server.status().degraded_objects == 0);
        server.expect_no_condition(ObjectsDegraded);

        drop(server);
        fs::remove_dir_all(pool.path("disk0")).unwrap();
        pool.serve().get("film").send().expect_body(&film);
    });
}

#[test]
fn a_disk_that_stays_locked_is_absent_until_it_is_free() {
    let pool = Pool::new(Backend::Threads, MIRROR);
    let volume = File::open(pool.path("disk0/tierstream.volume")).unwrap();
    volume.lock_shared().unwrap();
    let server = pool.serve();
    assert!(server.expect_condition(DiskAbsent).cause.contains("in use"));
    volume.unlock().unwrap();
    server.expect_no_condition(DiskAbsent);
}

#[test]
fn a_disk_that_fails_is_taken_back_when_it_answers_again() {
    let (server, film) = (Pool::new(Backend::Threads, MIRROR).serve(), noise(1, FILM_BYTES));
    server.store("film", &film);
    without_contents(&server.pool, "disk1", || {
        wait_until("the disk has failed", || {
            server.get("film").send().expect_body(&film);
            server.status().devices[1].health == Health::Failed
        });
        assert!(server.expect_condition(DiskFailed).cure.contains("disk replace 1"));
        server.expect_condition(ObjectsDegraded);
        server.expect_logged("its label cannot be read");
    });
    server.expect_no_condition(DiskFailed);
    wait_until("the disk is sound", || server.status().devices[1].health == Health::Sound);
    server.expect_no_condition(ObjectsDegraded);
}

#[test]
fn a_volume_that_is_deleted_under_the_server_is_reported_and_can_be_replaced() {
    let (server, film) = (Pool::new(Backend::Threads, QUICK_DISK).serve(), noise(1, FILM_BYTES));
    let pool = server.pool.clone();
    server.store("film", &film);
    fs::remove_dir_all(pool.path("disk")).unwrap();
    assert!(server.expect_condition(DiskAbsent).cause.contains("deleted"));
    tierstream(&pool, &["disk", "replace", "0", "disk"]);
    server.expect_no_condition(DiskAbsent);
    drop(server);
    pool.serve().get("film").send().expect_body(&film);
}

#[test]
fn streams_do_without_an_absent_fast_device_until_it_is_back() {
    on_each_backend(|backend| {
        let pool = Pool::new(backend, &format!("{QUICK_DISK}{FAST_DEVICE}"));
        rename(&pool, "fast", "away");
        let (server, film) = (pool.serve(), noise(1, FILM_BYTES));
        assert!(server.expect_condition(FastDeviceLost).cause.contains("does not exist"));
        assert_eq!(server.status().devices[1].health, Health::Absent);
        server.store("film", &film);
        server.get("film?rate=8MB/s").send().expect_body(&film);

        rename(&pool, "away", "fast");
        server.expect_no_condition(FastDeviceLost);
        server.store("other", &film);
        server.get("other?rate=8MB/s").send().expect_body(&film);
        assert!(server.status().flow.disk_to_fast_bytes > 0);
    });
}

#[test]
fn a_fast_device_that_was_never_seen_is_lost_until_it_is_formatted() {
    let pool = Pool::new(Backend::Threads, QUICK_DISK);
    pool.reconfigure("[server]", &format!("{FAST_DEVICE}[server]"));
    assert!(pool.serve().expect_condition(FastDeviceLost).cure.contains("tierstream init"));
    tierstream(&pool, &["init"]);
    assert_eq!(pool.serve().condition(FastDeviceLost), None);
}

#[test]
fn objects_whose_fast_device_has_been_formatted_anew_are_reported_until_they_are_removed() {
    let rule = "[[rules]]\nprefix = 'clips/'\ndurability = 'fast'\n";
    let pool = Pool::new(Backend::Threads, &format!("{QUICK_DISK}{FAST_DEVICE}{rule}"));
    // With no time on its disk, the clip stays where it has landed.
    pool.reconfigure("model = \"nvme\"\n", "model = { bandwidth = '10 B/s', latency = '1 ms' }\n");
    pool.serve().store("clips/a", &noise(1, 100_000));
    pool.reconfigure("{ bandwidth = '10 B/s', latency = '1 ms' }", "\"nvme\"");
    fs::remove_dir_all(pool.path("fast")).unwrap();
    assert!(pool.serve().expect_condition(FastDeviceLost).cause.ends_with("only there: 1"));

    tierstream(&pool, &["init"]);
    let server = pool.serve();
    assert!(server.expect_condition(FastDeviceLost).cure.contains("remove them"));
    server.object("DELETE", "clips/a").send().expect(204);
    server.expect_no_condition(FastDeviceLost);
}

#[test]
fn a_mirror_on_one_drive_is_reported_until_a_disk_is_moved_to_another() {
    let (pool, memory) = (Pool::new(Backend::Threads, MIRROR), tempfile::tempdir_in("/dev/shm"));
    let (server, memory) = (pool.serve(), memory.unwrap());
    let cause = server.expect_condition(DisksShareDrive).cause;
    assert!(["disk0", "disk1", "`mirror`"].iter().all(|it| cause.contains(it)), "{cause}");

    let new = memory.path().to_str().unwrap();
    pool.reconfigure("\"disk1\"", &format!("{new:?}"));
    assert!(!tierstream(&pool, &["disk", "replace", "1", new]).contains("same drive"));
    server.expect_no_condition(DisksShareDrive);
}
