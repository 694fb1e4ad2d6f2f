//! Which lines of a log are requests.
//!
//! Any line at all could be an id, so the first lines are searched for a header or for a row of time, id
//! and size. Only if there is none is the log taken for a list of ids.

use std::collections::HashMap;
use std::io::Read;

use tierstream_config::Size;

use super::Entry;
use super::columns::{Columns, is_number};
use crate::traces::error::{LineError, TraceError};
use crate::traces::fields::{Separator, starts_comment};
use crate::traces::lines::Lines;

const MOST_REQUESTS: usize = 1_000_000;

/// The distinct ids are kept until the last line has been read.
const MOST_ID_BYTES: Size = Size::mib(64);

/// How many lines are searched.
const FIRST_LINES: usize = 20;

/// Titles are numbered in order of appearance.
pub(super) struct Entries {
    pub(super) list: Vec<Entry>,
    pub(super) titles: usize,
    pub(super) is_timed: bool,
    pub(super) has_sizes: bool,
    /// The first line whose id has bytes of an unknown code page.
    pub(super) garbled: Option<u64>,
}

impl Entries {
    pub(super) fn read(input: impl Read) -> Result<Self, TraceError> {
        let mut lines = Lines::new(input, "unpack it with `gzip -d`")?;
        let mut next = || {
            while let Some((number, line)) = lines.next()? {
                if Separator::words(&line).next().is_some_and(|word| !starts_comment(word)) {
                    return Ok(Some((number, line.into_owned())));
                }
            }
            Ok::<_, TraceError>(None)
        };
        let mut lines = std::iter::from_fn(|| next().transpose());
        let first = lines.by_ref().take(FIRST_LINES).collect::<Result<Vec<_>, _>>()?;
        let (columns, headings) = find_columns(&first);
        let is_heading = |line: &str| {
            headings.iter().any(|known| Separator::words(known).eq(Separator::words(line)))
        };

        let (mut list, mut numbers, mut garbled) = (Vec::new(), HashMap::new(), None);
        let mut id_bytes = 0;
        for line in first.into_iter().map(Ok).chain(lines) {
            let (number, line) = line?;
            if is_heading(&line) {
                continue;
            }
            let (id, time, bytes) = columns.parse(&line).map_err(|error| error.at(number))?;
            if bytes == 0 {
                continue;
            }
            if list.len() == MOST_REQUESTS {
                let cause = format!("there are more than {MOST_REQUESTS} requests");
                return Err(LineError::new(cause, "keep a part of the log").at(number));
            }
            garbled = garbled.or(id.contains(char::REPLACEMENT_CHARACTER).then_some(number));
            let fresh = numbers.len();
            list.push(Entry { title: *numbers.entry(id.to_owned()).or_insert(fresh), time, bytes });
            id_bytes += if numbers.len() > fresh { id.len() as u64 } else { 0 };
            if id_bytes > MOST_ID_BYTES.bytes() {
                let cause = format!("the distinct ids take more than {MOST_ID_BYTES}");
                return Err(
                    LineError::new(cause, "shorten them, or keep a part of the log").at(number)
                );
            }
        }
        if list.is_empty() {
            return Err(TraceError::Empty { lacks: "requests", kind: "request log" });
        }
        let (is_timed, has_sizes) = (columns.time.is_some(), columns.size.is_some());
        Ok(Self { list, titles: numbers.len(), is_timed, has_sizes, garbled })
    }
}

/// The columns, and the titles and header above them. Those come again where files were joined.
fn find_columns(lines: &[(u64, String)]) -> (Columns, Vec<String>) {
    let lines = Vec::from_iter(lines.iter().map(|(_, line)| line.as_str()));
    // A first request that is damaged must not pass for a title.
    let is_title = |line: &&&str| {
        let is_figure = |word: &str| word.starts_with(|it: char| it.is_ascii_digit());
        let is_row = Separator::ALL
            .iter()
            .any(|it| matches!(it.split(line)[..], [_, _, size] if is_number(size)));
        !is_row && !Separator::words(line).next().is_some_and(is_figure)
    };
    for (index, line) in lines.iter().enumerate() {
        let header = Columns::named_by(line);
        // Further down, a list of ids may well have one that is called `title`.
        let header = header.filter(|it| it.separator.is_some() || index == 0);
        if let Some(columns) = header.or_else(|| Columns::of_row(line)) {
            let headings = lines[..index].iter().filter(is_title).chain(header.map(|_| line));
            return (columns, headings.map(|&line| line.to_owned()).collect());
        }
    }
    (Columns::IDS, Vec::new())
}
