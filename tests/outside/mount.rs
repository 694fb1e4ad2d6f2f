//! The mount, in each of the three ways that it can be made. These need /dev/fuse, and root or fusermount3.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tierstream_config::settings::Backend;

use crate::run;
use crate::support::{FILM_BYTES, ONE_STREAM_DISK, Pool, QUICK_DISK, Server, noise, wait_until};

/// A process that has mounted the folder `view` of a pool, and is stopped when this is dropped.
pub(crate) struct Mounted {
    child: Child,
    pub(crate) view: PathBuf,
}

impl Mounted {
    pub(crate) fn by(pool: &Pool, arguments: &[&str]) -> Self {
        fs::create_dir_all(pool.path("view")).unwrap();
        let mut command = tierstream(pool, arguments);
        let mut child = command.arg("view").stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mounted = Self { child, view: pool.path("view") };
        assert!(lines.any(|line| line.unwrap() == "mounted on view"));
        mounted
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        let status = self.child.wait().unwrap();
        if !std::thread::panicking() {
            assert!(status.success(), "{status}");
            assert_eq!(entries(&self.view), [""; 0]);
        }
    }
}

fn tierstream(pool: &Pool, arguments: &[&str]) -> Command {
    let mut command = pool.command(env!("CARGO_BIN_EXE_tierstream"));
    command.args(arguments);
    command
}

fn entries(folder: &Path) -> Vec<String> {
    let name = |entry: std::io::Result<fs::DirEntry>| entry.unwrap().file_name().into_string();
    let mut names: Vec<_> = fs::read_dir(folder).unwrap().flat_map(name).collect();
    names.sort();
    names
}

#[test]
#[ignore = "needs FUSE"]
fn every_way_to_mount_shows_the_same_files() {
    let (server, film) = (Server::start(Backend::Auto, QUICK_DISK), noise(1, FILM_BYTES));
    let stills: Vec<_> = (0..600).map(|number| format!("{number:03}.jpg")).collect();
    server.store("films/Am%C3%A9lie%20(2001)/a.mkv", &film);
    for name in ["empty", "empty/hidden", &"x".repeat(256)] {
        server.store(name, b"");
    }
    stills.iter().for_each(|still| drop(server.store(&format!("stills/{still}"), b"still")));

    let look = |Mounted { view, .. }: &Mounted| {
        assert_eq!(entries(view), ["empty", "films", "stills"]);
        assert_eq!(entries(&view.join("stills")), stills);
        assert_eq!(fs::read(view.join("empty")).unwrap(), b"");
        let path = view.join("films/Amélie (2001)/a.mkv");
        assert!(fs::read(&path).unwrap() == film);
        let (file, mut random) = (File::open(&path).unwrap(), fastrand::Rng::with_seed(1));
        for _ in 0..50 {
            let (mut bytes, at) = (vec![0; random.usize(..300_000)], random.usize(..FILM_BYTES));
            let len = file.read_at(&mut bytes, at as u64).unwrap();
            assert!(bytes[..len] == film[at..FILM_BYTES.min(at + bytes.len())]);
        }
        assert_eq!(File::open(view.join("films/b")).unwrap_err().kind(), ErrorKind::NotFound);
        assert_eq!(fs::remove_file(&path).unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
    };
    let pool = server.pool.clone();
    look(&Mounted::by(&pool, &["mount"]));
    drop(server);
    look(&Mounted::by(&pool, &["mount"]));
    look(&Mounted::by(&pool, &["serve", "--mount"]));
}

#[test]
#[ignore = "needs FUSE"]
fn a_replaced_object_is_another_file_and_an_open_one_reads_on() {
    let pool = Pool::new(Backend::Auto, QUICK_DISK);
    let mounted = Mounted::by(&pool, &["serve", "--mount"]);
    let [old, new] = [noise(1, FILM_BYTES), noise(2, 1000)];
    let put = |bytes| {
        fs::write(pool.path("upload"), bytes).unwrap();
        run(&mut tierstream(&pool, &["put", "upload", "film"]));
    };
    put(&old);
    let (mut open, mut read) = (File::open(mounted.view.join("film")).unwrap(), Vec::new());
    put(&new);
    assert_eq!(fs::read(mounted.view.join("film")).unwrap(), new);
    open.read_to_end(&mut read).unwrap();
    assert!(read == old);
}

#[test]
#[ignore = "needs FUSE"]
fn sequential_readers_become_streams_while_there_is_room_and_all_are_served() {
    let server = Server::start(Backend::Auto, ONE_STREAM_DISK);
    let film = noise(1, 25_000_000);
    for name in ["a", "b"] {
        server.store(&format!("{name}?play_rate=10MB/s"), &film);
    }
    let (used, mounted) = (server.used_bytes(), Mounted::by(&server.pool, &["mount"]));
    let mut players = ["a", "b"].map(|name| (File::open(mounted.view.join(name)).unwrap(), vec![]));
    let mut play = |bytes| {
        for (file, played) in &mut players {
            file.take(bytes).read_to_end(played).unwrap();
        }
    };
    play(10_500_000);
    wait_until("one is a stream and the other is waiting for room", || {
        play(20_000);
        let streams = server.status().streams;
        (streams.active, streams.waiting) == (1, 1)
    });
    play(u64::MAX);
    assert!(players.into_iter().all(|(_, played)| played == film));
    server.expect_idle(used);
}

#[test]
#[ignore = "needs FUSE"]
fn a_library_that_is_not_mounted_is_a_folder_that_fails_only_inside() {
    let library = "[[libraries]]\nname = 'films'\npath = 'films'\n";
    let server = Server::start(Backend::Auto, &format!("{QUICK_DISK}{library}"));
    for name in ["a", "films-2/b", "z"] {
        server.store(name, b"stored");
    }
    let look = |Mounted { view, .. }: &Mounted| {
        assert_eq!(entries(view), ["a", "films", "films-2", "z"]);
        assert_eq!(fs::read(view.join("z")).unwrap(), b"stored");
        assert!(fs::metadata(view.join("films")).unwrap().is_dir());
        assert!(fs::read_dir(view.join("films")).unwrap().next().unwrap().is_err());
        assert_ne!(File::open(view.join("films/a")).unwrap_err().kind(), ErrorKind::NotFound);
    };
    let pool = server.pool.clone();
    look(&Mounted::by(&pool, &["mount"]));
    drop(server);
    look(&Mounted::by(&pool, &["serve", "--mount"]));
}

#[test]
#[ignore = "needs FUSE"]
fn a_server_that_has_gone_is_an_error_and_never_an_empty_folder() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    server.store("film", b"film");
    let mounted = Mounted::by(&server.pool, &["mount"]);
    drop(server);
    assert!(fs::read_dir(&mounted.view).unwrap().next().unwrap().is_err());
    assert_ne!(File::open(mounted.view.join("film")).unwrap_err().kind(), ErrorKind::NotFound);
}
