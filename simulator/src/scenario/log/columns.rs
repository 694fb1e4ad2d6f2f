//! What one line of a log says.

use std::time::{Duration, SystemTime};

use humantime::parse_rfc3339_weak;
use tierstream_config::Size;

use crate::traces::error::{LineError, quoted};
use crate::traces::fields::{Separator, decimal, whole};

/// What headers call each column, in lower case and without punctuation. The first that is there counts.
const TIME_NAMES: &[&str] = &["time", "timestamp", "ts", "seconds", "datetime", "date"];
const ID_NAMES: &[&str] = &[
    "objectid", "objid", "videoid", "titleid", "id", "object", "key", "url", "path", "title",
    "name",
];
const SIZE_NAMES: &[&str] = &["size", "bytes", "objectsize", "objsize", "sizebytes"];

/// Counted from 1970, this many seconds are 3,000 years, and this many milliseconds three.
const MOST_SECONDS: f64 = 1e11;

const LARGEST: Size = Size::from_bytes(10_000_000_000_000);

const FORMS: &str = "give one id a line, or the columns time, id and size, in that order or \
                     under a header with those names";

/// Where the parts of a request stand in a line.
#[derive(Clone, Copy)]
pub(super) struct Columns {
    /// `None` if the whole line is the id.
    pub(super) separator: Option<Separator>,
    pub(super) time: Option<usize>,
    id: usize,
    pub(super) size: Option<usize>,
    count: usize,
}

impl Columns {
    pub(super) const IDS: Self = Self { separator: None, time: None, id: 0, size: None, count: 1 };

    /// The columns, if `line` is a header.
    pub(super) fn named_by(line: &str) -> Option<Self> {
        let fold = |name: &str| name.replace(|it: char| !it.is_alphanumeric(), "").to_lowercase();
        if ID_NAMES.contains(&fold(line).as_str()) {
            return Some(Self::IDS);
        }
        Separator::ALL.into_iter().find_map(|separator| {
            let names = Vec::from_iter(separator.split(line).into_iter().map(fold));
            let place = |known: &[&str]| {
                known.iter().find_map(|known| names.iter().position(|name| name == known))
            };
            let (time, id, size) = (place(TIME_NAMES), place(ID_NAMES)?, place(SIZE_NAMES));
            // A sentence may well have the word `title` or `id`.
            (matches!(separator, Separator::Mark(_)) || time.or(size).is_some()).then_some(Self {
                separator: Some(separator),
                time,
                id,
                size,
                count: names.len(),
            })
        })
    }

    /// The columns, if `line` is a row of time, id and size.
    pub(super) fn of_row(line: &str) -> Option<Self> {
        Separator::ALL.into_iter().find_map(|separator| {
            let [time, _, size] = separator.split(line)[..] else { return None };
            ((is_number(time) || date(time).is_some()) && is_number(size)).then_some(Self {
                separator: Some(separator),
                time: Some(0),
                id: 1,
                size: Some(2),
                count: 3,
            })
        })
    }

    /// The id, the time and the size. Without their columns the last two are 0 and 1.
    pub(super) fn parse(self, line: &str) -> Result<(&str, Duration, u64), LineError> {
        let Some(separator) = self.separator else {
            return Ok((lone_id(line)?, Duration::ZERO, 1));
        };
        let fields = separator.split(line);
        if fields.len() > self.count {
            let cause = format!("it has {} columns, and not {}", fields.len(), self.count);
            return Err(LineError::new(
                cause,
                "put a field that has the separator in double quotes",
            ));
        }
        let field = |name: &str, index: usize| {
            let field = fields.get(index).copied().filter(|field| !field.is_empty());
            field.ok_or_else(|| LineError::new(format!("{} has no {name}", quoted(line)), FORMS))
        };
        let time = self.time.map_or(Ok(Duration::ZERO), |index| moment(field("time", index)?))?;
        let id = field("id", self.id)?;
        let bytes = self.size.map_or(Ok(1), |index| whole("size", field("size", index)?))?;
        if bytes > LARGEST.bytes() {
            return Err(LineError::new(
                format!("the size is over {LARGEST}"),
                "give sizes in bytes",
            ));
        }
        Ok((id, time, bytes))
    }
}

pub(super) fn is_number(word: &str) -> bool {
    word.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite)
}

/// An id may be a name of several words, but a line with several columns is something else.
fn lone_id(line: &str) -> Result<&str, LineError> {
    let has_figures =
        Separator::Blanks.split(line).into_iter().filter(|it| is_number(it)).count() > 1;
    let readings = Separator::MARKS.map(|mark| mark.split(line));
    let fields = readings.iter().filter(|fields| fields.iter().any(|field| !field.is_empty()));
    let has_columns = |fields: &Vec<&str>| fields.iter().filter(|it| !it.is_empty()).count() > 1;
    if has_figures || fields.clone().any(has_columns) {
        return Err(LineError::new(format!("{} has several columns", quoted(line)), FORMS));
    }
    // The separator that the line has, if any, leaves the least of it.
    let ids = fields.flatten().filter(|field| !field.is_empty());
    Ok(ids.min_by_key(|id| id.len()).copied().unwrap_or_default())
}

fn date(field: &str) -> Option<Duration> {
    parse_rfc3339_weak(field).ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()
}

fn moment(field: &str) -> Result<Duration, LineError> {
    let error = |cure| LineError::new(format!("the time is {}", quoted(field)), cure);
    match decimal(field) {
        Some(seconds @ MOST_SECONDS..) if seconds.is_finite() => {
            Err(error("that looks like a finer unit, so turn the times into seconds"))
        }
        seconds => seconds
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .or_else(|| date(field))
            .ok_or_else(|| error("write seconds, such as 1234.5, or 2024-05-17 20:15:00")),
    }
}
