//! Pools on loop devices. These need root, or sudo.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use rustix::process::getuid;
use tempfile::TempDir;
use tierstream::ConditionKind::{DiskAbsent, DiskFailed, DisksShareDrive};
use tierstream::Health;
use tierstream_config::settings::Backend;

use crate::run;
use crate::support::{FILM_BYTES, Pool, Server, noise, wait_until};

const PROGRAM: &str = env!("CARGO_BIN_EXE_tierstream");
const DEVICE_BYTES: u64 = 32 << 20;

pub(crate) fn as_root(program: &str) -> Command {
    let mut command = Command::new(if getuid().is_root() { "env" } else { "sudo" });
    command.arg(program);
    command
}

pub(crate) fn lend(node: &Path) {
    run(as_root("chown").arg(getuid().as_raw().to_string()).arg(node));
}

/// A loop device with a link to it, like those in `/dev/disk/by-id`. It is detached when this is dropped.
struct Loop {
    node: PathBuf,
    folder: TempDir,
}

impl Loop {
    fn new() -> Self {
        Self::in_folder(tempfile::tempdir().unwrap())
    }

    fn in_folder(folder: TempDir) -> Self {
        let image = folder.path().join("image");
        File::create(&image).unwrap().set_len(DEVICE_BYTES).unwrap();
        let node = run(as_root("losetup").args(["--find", "--show", "--partscan"]).arg(image));
        let device = Self { node: node.trim().into(), folder };
        lend(&device.node);
        device.plug_in();
        device
    }

    fn link(&self) -> PathBuf {
        self.folder.path().join("link")
    }

    fn plug_in(&self) {
        symlink(&self.node, self.link()).unwrap();
    }

    /// Has the kernel fail every command until [`mend`](Self::mend).
    fn break_down(&self) {
        let image = self.folder.path().join("image");
        fs::copy(&image, image.with_extension("kept")).unwrap();
        File::create(image).unwrap();
        run(as_root("losetup").arg("--set-capacity").arg(&self.node));
    }

    fn mend(&self) {
        let image = self.folder.path().join("image");
        fs::copy(image.with_extension("kept"), image).unwrap();
        run(as_root("losetup").arg("--set-capacity").arg(&self.node));
    }

    /// Makes a partition of one of its two halves.
    fn half(&self, number: u64) -> PathBuf {
        let sectors = DEVICE_BYTES / 512 / 2;
        let place = [number, (number - 1) * sectors, sectors].map(|it| it.to_string());
        run(as_root("addpart").arg(&self.node).args(place));
        let node = PathBuf::from(format!("{}p{number}", self.node.display()));
        wait_until("the partition has its node", || node.exists());
        lend(&node);
        node
    }

    /// Takes the lock that udev takes while it probes a device, for a second.
    fn probe(&self) -> Child {
        let mut flock = Command::new("flock");
        flock.arg("--shared").arg(&self.node).args(["sh", "-c", "echo; sleep 1"]);
        let mut child = flock.stdout(Stdio::piped()).spawn().unwrap();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
        child
    }

    fn while_probed<T>(&self, act: impl FnOnce() -> T) -> T {
        let (mut probe, outcome) = (self.probe(), act());
        assert!(probe.wait().unwrap().success());
        outcome
    }
}

impl Drop for Loop {
    fn drop(&mut self) {
        as_root("chown").arg("0").arg(&self.node).status().unwrap();
        as_root("losetup").arg("--detach").arg(&self.node).status().unwrap();
    }
}

fn mirror(disks: [&Path; 2]) -> Pool {
    let entry =
        |path| format!("[[disks.devices]]\npath = {path:?}\nsize = '16 MB'\nmodel = 'nvme'\n");
    let entries = disks.map(entry).concat();
    Pool::new(
        Backend::Auto,
        &format!("[disks]\nlayout = 'mirror'\nstripe_unit = '64 KiB'\n{entries}"),
    )
}

fn is_whole(server: &Server) -> bool {
    let status = server.status();
    status.degraded_objects == 0 && status.devices.iter().all(|disk| disk.health == Health::Sound)
}

#[test]
#[ignore = "needs loop devices"]
fn every_command_waits_for_a_device_that_udev_is_probing() {
    let [first, second, new] = [(); 3].map(|()| Loop::new());
    let pool = second.while_probed(|| mirror([&first.link(), &second.link()]));
    let tierstream = |arguments: &[&str]| run(pool.command(PROGRAM).args(arguments));
    first.while_probed(|| tierstream(&["put", "tierstream.toml", "a"]));
    assert!(first.while_probed(|| tierstream(&["check"])).contains("all is in order"));
    let rebuilt = first.while_probed(|| tierstream(&["check", "--rebuild-catalog"]));
    assert!(!rebuilt.contains("absent"), "{rebuilt}");

    let server = first.while_probed(|| pool.serve());
    assert!(is_whole(&server) && !pool.log().contains("absent"));
    let [old, new_path] = [&second, &new].map(|it| it.link().to_str().unwrap().to_owned());
    pool.reconfigure(&old, &new_path);
    new.while_probed(|| tierstream(&["disk", "replace", "1", &new_path]));
    assert!(is_whole(&server));
}

#[test]
#[ignore = "needs loop devices"]
fn a_device_that_appears_late_or_is_pulled_out_and_put_back_gets_what_it_has_missed() {
    let [first, second] = [(); 2].map(|()| Loop::new());
    let (pool, films) =
        (mirror([&first.link(), &second.link()]), [1, 2].map(|it| noise(it, FILM_BYTES)));
    fs::remove_file(second.link()).unwrap();
    let server = pool.serve();
    server.store("late", &films[0]);
    server.expect_condition(DiskAbsent);
    second.while_probed(|| second.plug_in());
    wait_until("the first film has two copies", || is_whole(&server));

    second.break_down();
    server.store("pulled", &films[1]);
    server.expect_condition(DiskFailed);
    fs::remove_file(second.link()).unwrap();
    server.expect_condition(DiskAbsent);
    second.mend();
    second.plug_in();
    wait_until("the second film has two copies", || is_whole(&server));

    drop(server);
    fs::remove_file(first.link()).unwrap();
    let server = pool.serve();
    server.get("late").send().expect_body(&films[0]);
    server.get("pulled").send().expect_body(&films[1]);
}

#[test]
#[ignore = "needs loop devices"]
fn a_shared_drive_is_found_beneath_loop_devices_and_partitions() {
    let in_memory = || Loop::in_folder(tempfile::tempdir_in("/dev/shm").unwrap());
    let shares = |disks: [&Path; 2]| mirror(disks).serve().condition(DisksShareDrive).is_some();
    assert!(shares([&Loop::new().link(), &Loop::new().link()]));
    assert!(shares([&Loop::new().link(), Path::new("folder")]));
    assert!(!shares([&Loop::new().link(), &in_memory().link()]));
    let [split, other] = [in_memory(), in_memory()];
    assert!(shares([&split.half(1), &split.half(2)]));
    assert!(!shares([&other.half(1), Path::new("folder")]));
}
