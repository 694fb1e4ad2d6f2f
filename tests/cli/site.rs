//! A temporary folder in which commands are run.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rustix::process::Signal;
use tempfile::TempDir;
use tierstream::Status;
use tierstream_config::settings::Backend;

use crate::common::{TWO_DISKS, backends, configuration};
use crate::process::{Ended, Process, wait_for};

pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_tierstream");
pub(crate) const SERVE: [&str; 3] = ["serve", "--listen", "127.0.0.1:0"];

/// Runs `test` in a folder that has only a configuration with `devices`, once on each backend.
pub(crate) fn unformatted(devices: &str, test: impl Fn(&Site)) {
    for backend in backends() {
        println!("on {backend:?}");
        let site = Site::empty();
        site.configure(backend, devices);
        test(&site);
    }
}

/// The same, after `init`.
pub(crate) fn formatted(devices: &str, test: impl Fn(&Site)) {
    unformatted(devices, |site| {
        site.run(&["init"]).text();
        test(site);
    });
}

/// Runs `test` on a new pool of two disks, and on another that has a server, on each backend.
pub(crate) fn alone_and_served(test: impl Fn(&Site)) {
    alone_and_served_on(TWO_DISKS, test);
}

/// The same with other `devices`.
pub(crate) fn alone_and_served_on(devices: &str, test: impl Fn(&Site)) {
    formatted(devices, &test);
    formatted(devices, |site| {
        println!("through a server");
        let server = site.serve();
        test(site);
        server.stop(Signal::TERM).text();
    });
}

pub(crate) struct Site(TempDir);

impl Site {
    pub(crate) fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn configure(&self, backend: Backend, devices: &str) {
        self.write("tierstream.toml", configuration(backend, devices));
    }

    pub(crate) fn edit_configuration(&self, edit: impl FnOnce(String) -> String) {
        let text = String::from_utf8(self.read("tierstream.toml")).unwrap();
        self.write("tierstream.toml", edit(text));
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub(crate) fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Flips a bit where a disk has these `bytes`, if it has them, and says whether.
    pub(crate) fn damage(&self, disk: &str, bytes: &[u8]) -> bool {
        let volume = format!("{disk}/tierstream.volume");
        let found = self.read(&volume).windows(bytes.len()).position(|it| it == bytes);
        let file = fs::File::options().write(true).open(self.path(&volume)).unwrap();
        found.inspect(|&at| file.write_all_at(&[bytes[0] ^ 1], at as u64).unwrap()).is_some()
    }

    /// The names in a folder, in order.
    pub(crate) fn files_in(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names =
            Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
        names.sort();
        names
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(PROGRAM);
        command.args(arguments).current_dir(&self.0).env_remove("RUST_LOG").stdin(Stdio::piped());
        command
    }

    pub(crate) fn start(&self, arguments: &[&str]) -> Process {
        Process::start(&mut self.command(arguments))
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Ended {
        self.start(arguments).finish()
    }

    /// A server that is ready for requests.
    pub(crate) fn serve(&self) -> Process {
        let mut server = self.start(&SERVE);
        if !server.first_line().starts_with("listening on http://127.0.0.1:") {
            panic!("it did not start: {}", server.finish().stderr);
        }
        server
    }

    /// Gives `bytes` to `put` on standard input.
    pub(crate) fn try_put(&self, name: &str, bytes: &[u8]) -> Ended {
        let mut put = self.start(&["put", "-", name]);
        put.feed(bytes);
        put.finish()
    }

    #[track_caller]
    pub(crate) fn put(&self, name: &str, bytes: &[u8]) {
        self.try_put(name, bytes).prints(&["stored", name]);
    }

    #[track_caller]
    pub(crate) fn assert_holds(&self, name: &str, bytes: &[u8]) {
        assert!(self.run(&["get", name, "-"]).bytes() == bytes, "{name} came back changed");
    }

    #[track_caller]
    pub(crate) fn names(&self) -> Vec<String> {
        let listing = self.run(&["ls", "--json"]).json();
        let objects = listing["objects"].as_array().unwrap().iter();
        objects.map(|object| object["name"].as_str().unwrap().to_owned()).collect()
    }

    #[track_caller]
    pub(crate) fn status(&self) -> Status {
        serde_json::from_value(self.run(&["status", "--json"]).json()).unwrap()
    }

    pub(crate) fn used_bytes(&self) -> u64 {
        self.status().devices.iter().map(|device| device.used_bytes).sum()
    }

    /// A server lets go of an upload a moment after its client has gone.
    #[track_caller]
    pub(crate) fn wait_for_used_bytes(&self, bytes: u64) {
        wait_for("the space to come back", || self.used_bytes() == bytes);
    }
}
