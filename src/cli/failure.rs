//! Why a command failed: one message for a person, and an exit code for a script.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use rustix::process::Signal;

use super::output::printable;
use crate::error::Error;

pub(super) type Outcome<T = ()> = Result<T, Failure>;

/// The failures that a script may want to tell apart. The values are the exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Other = 1,
    Usage = 2,
    NotFound = 3,
    Refused = 4,
    InUse = 5,
    Findings = 6,
}

#[derive(Debug)]
pub(super) struct Failure {
    code: u8,
    /// Ready for the terminal, and empty where there is nothing to say.
    text: String,
}

impl Failure {
    pub(super) fn new(message: impl Display) -> Self {
        Self::of_kind(Kind::Other, message)
    }

    pub(super) fn of_kind(kind: Kind, message: impl Display) -> Self {
        Self { code: kind as u8, text: format!("error: {}\n", printable(message)) }
    }

    /// For `map_err` on an attempt to `verb` the file at `path`.
    pub(super) fn cannot<'a>(verb: &'a str, path: &'a Path) -> impl Fn(io::Error) -> Self + 'a {
        move |error| {
            let cure = match error.kind() {
                // Whoever was reading has seen enough, as `head` does.
                io::ErrorKind::BrokenPipe => return Self::signalled(Signal::PIPE),
                io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => "check the path",
                io::ErrorKind::IsADirectory => "name a file",
                io::ErrorKind::PermissionDenied => "check its permissions, and its folder's",
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => "make room there",
                _ => "check the path and the device it is on",
            };
            Self::new(format!("cannot {verb} {}: {error}; {cure}", path.display()))
        }
    }

    pub(super) fn of_stdout(error: io::Error) -> Self {
        Self::cannot("write", Path::new("standard output"))(error)
    }

    /// Says nothing, and gives the code that a shell gives a process which `signal` has killed.
    pub(super) fn signalled(signal: Signal) -> Self {
        Self { code: 128 + signal.as_raw() as u8, text: String::new() }
    }

    pub(super) fn is(&self, kind: Kind) -> bool {
        self.code == kind as u8
    }

    /// Both messages, with the exit code of the `later` failure.
    pub(super) fn followed_by(self, later: Self) -> Self {
        Self { code: later.code, text: self.text + &later.text }
    }

    pub(super) fn report(self) -> ExitCode {
        // If standard error is closed, the exit code is all that is left to tell by.
        io::stderr().write_all(self.text.as_bytes()).ok();
        self.code.into()
    }

    fn of_lines(kind: Kind, text: &str) -> Self {
        Self { code: kind as u8, text: text.lines().map(|line| printable(line) + "\n").collect() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::NotFound { .. } => Kind::NotFound,
            Error::Refused { .. } | Error::TooManyOpenFiles { .. } => Kind::Refused,
            Error::InUse { .. } => Kind::InUse,
            Error::Config(_) => return Self::of_lines(Kind::Other, &format!("error: {error}")),
            _ => Kind::Other,
        };
        Self::of_kind(kind, error)
    }
}

impl From<Failure> for io::Error {
    fn from(failure: Failure) -> Self {
        Self::other(failure.text.trim_start_matches("error: ").trim_end())
    }
}

/// Clap would repeat a stray argument as it came, control characters and all.
impl From<clap::Error> for Failure {
    fn from(error: clap::Error) -> Self {
        Self::of_lines(Kind::Usage, &error.render().to_string())
    }
}
