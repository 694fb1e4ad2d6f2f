//! A command that is running, and what it has said when it has ended.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

use rustix::process::{Pid, Signal, kill_process};

use crate::common::{GLANCE, PATIENCE};

#[track_caller]
pub(crate) fn wait_for(what: &str, mut has_come: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_come() {
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(GLANCE);
    }
}

/// It is killed when this is dropped. Its output goes to files, so it never waits for the test.
pub(crate) struct Process {
    child: Child,
    stdout: File,
    stderr: File,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let stdout = tempfile::tempfile().unwrap();
        command.stdout(stdout.try_clone().unwrap());
        Self::spawn(command, stdout)
    }

    /// Starts it with its standard output on a pipe, which holds it up when it is not read.
    pub(crate) fn start_into_pipe(command: &mut Command) -> (Self, ChildStdout) {
        let mut process =
            Self::spawn(command.stdout(Stdio::piped()), tempfile::tempfile().unwrap());
        let pipe = process.child.stdout.take().unwrap();
        (process, pipe)
    }

    fn spawn(command: &mut Command, stdout: File) -> Self {
        let stderr = tempfile::tempfile().unwrap();
        let child = command.stderr(stderr.try_clone().unwrap()).spawn().unwrap();
        Self { child, stdout, stderr }
    }

    /// Writes to its standard input. A command that has ended early shows that by its exit code.
    pub(crate) fn feed(&mut self, bytes: &[u8]) {
        self.child.stdin.as_mut().unwrap().write_all(bytes).ok();
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for its first line of output, which is empty if it ends without one.
    pub(crate) fn first_line(&mut self) -> String {
        let mut start = [0; 256];
        wait_for("a line of output", || {
            let has_ended = self.has_ended();
            let len = self.stdout.read_at(&mut start, 0).unwrap();
            has_ended || start[..len].contains(&b'\n')
        });
        String::from_utf8_lossy(&start).split(['\n', '\0']).next().unwrap().to_owned()
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Closes its standard input, and waits for it to end.
    pub(crate) fn finish(mut self) -> Ended {
        drop(self.child.stdin.take());
        self.ended()
    }

    /// Sends `signal`, and waits for it to end with its standard input still open.
    pub(crate) fn stop(self, signal: Signal) -> Ended {
        self.signal(signal);
        self.ended()
    }

    fn ended(mut self) -> Ended {
        wait_for("the command to end", || self.has_ended());
        let [stdout, stderr] = [&self.stdout, &self.stderr].map(|mut file| {
            let mut bytes = Vec::new();
            file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
            bytes
        });
        let stderr = String::from_utf8(stderr).unwrap();
        assert!(!stderr.contains("panicked"), "{stderr}");
        Ended { code: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

#[must_use]
pub(crate) struct Ended {
    /// `None` if a signal killed it.
    pub(crate) code: Option<i32>,
    pub(crate) stdout: Vec<u8>,
    pub(crate) stderr: String,
}

impl Ended {
    /// The output of a command that has succeeded.
    #[track_caller]
    pub(crate) fn bytes(self) -> Vec<u8> {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub(crate) fn text(self) -> String {
        String::from_utf8(self.bytes()).unwrap()
    }

    /// It succeeded, and said this on standard error.
    #[track_caller]
    pub(crate) fn warns(self, phrases: &[&str]) {
        assert_has(&self.stderr, phrases);
        self.bytes();
    }

    #[track_caller]
    pub(crate) fn json(self) -> serde_json::Value {
        serde_json::from_slice(&self.bytes()).unwrap()
    }

    #[track_caller]
    pub(crate) fn prints(self, phrases: &[&str]) {
        assert_has(&self.text(), phrases);
    }

    /// The report of a check that has found something.
    #[track_caller]
    pub(crate) fn findings(self) -> String {
        assert_eq!(self.code, Some(6), "{}", self.stderr);
        String::from_utf8(self.stdout).unwrap()
    }

    /// It has failed with `code`, printed no result, and said all of `phrases`.
    #[track_caller]
    pub(crate) fn fails(self, code: i32, phrases: &[&str]) {
        assert_eq!((self.code, self.stdout.len()), (Some(code), 0), "{}", self.stderr);
        assert_has(&self.stderr, phrases);
    }
}

#[track_caller]
pub(crate) fn assert_has(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}
