//! What a line means in each format.

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use tierstream_config::settings::model::SECTOR_BYTES;
use tierstream_tiers::Direction;

use crate::traces::error::{LineError, quoted};
use crate::traces::fields::{microseconds, ticks, whole};

/// The names that MSR Cambridge gives its columns. Its own files have no header.
pub(super) const MSR_COLUMNS: [&str; 7] =
    ["timestamp", "hostname", "disknumber", "type", "offset", "size", "responsetime"];

const MSR_TICKS_PER_SECOND: u32 = 10_000_000;

/// The formats that can be read: MSR Cambridge's CSV, fio's logs of versions 2 and 3, DiskSim's
/// validation traces and MQSim's traces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs, reason = "clap would print a variant's comment in the help")]
pub enum TraceFormat {
    Msr,
    Fio2,
    Fio3,
    Disksim,
    Mqsim,
}

/// One line of a trace.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request<'a> {
    pub(super) device: Target<'a>,
    pub(super) arrival: Arrival,
    pub(super) action: Action,
    /// How long the traced device took.
    pub(super) measured: Option<Duration>,
}

/// What a request was sent to, as far as its format tells.
#[derive(Clone, Copy, Debug)]
pub(super) enum Target<'a> {
    Disk { host: &'a str, number: u64 },
    File(&'a str),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Arrival {
    /// At this time on the trace's clock, whether or not the device is busy.
    At(Duration),
    /// When the request before it has completed. A pause then follows its own completion.
    InTurn { pause: Duration },
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Action {
    Transfer {
        direction: Direction,
        offset_bytes: u64,
        len_bytes: u64,
    },
    Flush,
    /// No model times a trim.
    Trim,
    /// Holds the next request back until this long after the wait before it ended.
    Wait(Duration),
    /// Opens or closes a file, which takes the device no time.
    Nothing,
}

const AT_ONCE: Arrival = Arrival::InTurn { pause: Duration::ZERO };

impl TraceFormat {
    /// The format whose lines have the outline of `fields`. fio's are known by their header.
    pub(super) fn resembling(fields: &[&str]) -> Option<Self> {
        let numeric = |field: &str| field.starts_with(|it: char| it.is_ascii_digit());
        match fields {
            [time, _, _, _, _, _, _] if numeric(time) => Some(Self::Msr),
            [kind, _, _, _, _, _] if direction(kind).is_ok() => Some(Self::Disksim),
            [_, _, _, _, _] if fields.iter().all(|field| numeric(field)) => Some(Self::Mqsim),
            _ => None,
        }
    }

    pub(super) fn parse<'a>(self, fields: &[&'a str]) -> Result<Request<'a>, LineError> {
        match (self, fields) {
            (Self::Msr, &[time, host, disk, kind, offset, size, response]) => Ok(Request {
                device: Target::Disk { host, number: whole("disk number", disk)? },
                arrival: Arrival::At(ticks("timestamp", time, MSR_TICKS_PER_SECOND)?),
                action: transfer(direction(kind)?, offset, size, 1)?,
                measured: Some(ticks("response time", response, MSR_TICKS_PER_SECOND)?),
            }),
            (Self::Disksim, &[kind, _label, first, count, service, idle]) => Ok(Request {
                device: Target::Disk { host: "", number: 0 },
                arrival: Arrival::InTurn { pause: microseconds("idle time", idle)? },
                action: transfer(direction(kind)?, first, count, SECTOR_BYTES)?,
                measured: Some(microseconds("service time", service)?),
            }),
            (Self::Mqsim, &[time, device, first, count, kind]) => Ok(Request {
                device: Target::Disk { host: "", number: whole("device", device)? },
                arrival: Arrival::At(ticks("arrival in nanoseconds", time, 1_000_000_000)?),
                action: transfer(mqsim_direction(kind)?, first, count, SECTOR_BYTES)?,
                measured: None,
            }),
            (Self::Fio2, &[file, verb, ref numbers @ ..]) => fio(AT_ONCE, file, verb, numbers),
            (Self::Fio3, &[time, file, verb, ref numbers @ ..]) => {
                fio(Arrival::At(ticks("timestamp", time, 1_000_000)?), file, verb, numbers)
            }
            _ => Err(self.miscounted(fields.len())),
        }
    }

    fn miscounted(self, count: usize) -> LineError {
        let (wanted, columns) = match self {
            Self::Msr => ("7", "timestamp, host, disk, Read or Write, offset, size, response time"),
            Self::Fio2 => ("2 or 4", "file, action, offset, size"),
            Self::Fio3 => ("3 or 5", "timestamp, file, action, offset, size"),
            Self::Disksim => ("6", "R or W, label, first sector, sectors, service time, idle time"),
            Self::Mqsim => ("5", "arrival, device, first sector, sectors, 1 or 0"),
        };
        let noun = if count == 1 { "field" } else { "fields" };
        let cause = format!("it has {count} {noun}, but {self} has {wanted}");
        LineError::new(cause, format!("remove the line, or give it these: {columns}"))
    }
}

impl fmt::Display for TraceFormat {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Msr => "an MSR Cambridge trace",
            Self::Fio2 => "a fio log of version 2",
            Self::Fio3 => "a fio log of version 3",
            Self::Disksim => "a DiskSim validation trace",
            Self::Mqsim => "an MQSim trace",
        })
    }
}

fn fio<'a>(
    arrival: Arrival,
    file: &'a str,
    verb: &str,
    numbers: &[&str],
) -> Result<Request<'a>, LineError> {
    let action = match (verb.to_ascii_lowercase().as_str(), numbers, arrival) {
        ("read" | "write", [offset, size], _) => transfer(direction(verb)?, offset, size, 1)?,
        ("sync" | "datasync" | "sync_file_range", [] | [_, _], _) => Action::Flush,
        ("trim", [_, _], _) => Action::Trim,
        ("wait", [time] | [time, _], Arrival::InTurn { .. }) => {
            Action::Wait(microseconds("wait", time)?)
        }
        ("add" | "open" | "close", [], _) => Action::Nothing,
        _ => {
            return Err(LineError::new(
                format!("fio has no action {}", quoted(&[&[verb], numbers].concat().join(" "))),
                "write add, open or close alone, or read, write, trim, sync, datasync or (in \
                 version 2) wait with two numbers, after a file name without spaces",
            ));
        }
    };
    Ok(Request { device: Target::File(file), arrival, action, measured: None })
}

fn transfer(
    direction: Direction,
    offset: &str,
    size: &str,
    unit_bytes: u64,
) -> Result<Action, LineError> {
    let bytes = |name, field| {
        whole(name, field)?.checked_mul(unit_bytes).ok_or_else(|| {
            let cause = format!("the {name} of {field} sectors is more than 2^64 bytes");
            LineError::new(cause, "check that the trace counts in sectors of 512 bytes")
        })
    };
    let (offset_bytes, len_bytes) = (bytes("offset", offset)?, bytes("size", size)?);
    Ok(Action::Transfer { direction, offset_bytes, len_bytes })
}

fn direction(field: &str) -> Result<Direction, LineError> {
    let is = |words: [&str; 2]| words.iter().any(|word| field.eq_ignore_ascii_case(word));
    if is(["r", "read"]) {
        Ok(Direction::Read)
    } else if is(["w", "write"]) {
        Ok(Direction::Write)
    } else {
        Err(LineError::new(format!("the type is {}", quoted(field)), "write Read, Write, R or W"))
    }
}

fn mqsim_direction(field: &str) -> Result<Direction, LineError> {
    match whole("type", field) {
        Ok(1) => Ok(Direction::Read),
        Ok(0) => Ok(Direction::Write),
        _ => Err(LineError::new(
            format!("the type is {}", quoted(field)),
            "write 1 to read, 0 to write",
        )),
    }
}
