//! A log of requests, as a workload.

mod columns;
mod reading;

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::scenario::Workload;

use self::reading::Entries;
use super::title_bytes;
use crate::error::{Error, Result};
use crate::traces::error::TraceError;

/// A spreadsheet holds a date as a number of days. These are the years from 2000 to 2063.
const SERIAL_DATES: Range<u64> = 36_526..59_901;

/// A log's requests. Titles are numbered from the one that is most worth caching. Without sizes, all
/// count as one byte here.
#[derive(Debug, PartialEq, Eq)]
pub struct RequestLog {
    pub(super) path: PathBuf,
    /// In order of time.
    entries: Vec<Entry>,
    is_timed: bool,
    has_sizes: bool,
    /// The first line whose id is not UTF-8.
    garbled: Option<u64>,
    /// The sums over the titles before each, and last over all.
    sums: Vec<Totals>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Entry {
    title: usize,
    time: Duration,
    bytes: u64,
}

/// The size of some titles, and how much of them is played in all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Totals {
    size: u64,
    played: u64,
}

/// One line of a log.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) title: usize,
    /// How much of the title's start it plays. `None` is all.
    pub(crate) size: Option<Size>,
}

impl RequestLog {
    pub(super) fn read(path: &Path) -> Result<Self> {
        Self::parse(path, File::open(path))
    }

    /// Reads `input`, which is the result of opening `path`.
    pub(crate) fn parse(path: &Path, input: io::Result<impl Read>) -> Result<Self> {
        let read = input.map_err(TraceError::from).and_then(Entries::read);
        let Entries { mut list, titles, is_timed, has_sizes, garbled } = read.map_err(|error| {
            Error::invalid(match error {
                TraceError::Unreadable(error) => format!(
                    "cannot read {}: {error}; check `workload.log`, which is relative to the \
                     scenario's folder",
                    path.display()
                ),
                error => format!("{}: {error}", path.display()),
            })
        })?;
        // A server writes a line when a request ends, so the times at which they began are out of order.
        list.sort_by_key(|entry| entry.time);

        let mut totals = vec![Totals::default(); titles];
        for entry in &list {
            let Totals { size, played } = &mut totals[entry.title];
            (*size, *played) = (entry.bytes.max(*size), *played + entry.bytes);
        }
        let plays = |&title: &usize| totals[title].played as f64 / totals[title].size as f64;
        let mut order = Vec::from_iter(0..titles);
        order.sort_by(|a, b| plays(b).total_cmp(&plays(a)));
        let (mut ranks, mut sums) = (vec![0; titles], vec![Totals::default()]);
        for (rank, title) in order.into_iter().enumerate() {
            let (sum, own) = (sums[rank], totals[title]);
            sums.push(Totals { size: sum.size + own.size, played: sum.played + own.played });
            ranks[title] = rank;
        }
        list.iter_mut().for_each(|entry| entry.title = ranks[entry.title]);
        Ok(Self { path: path.to_owned(), entries: list, is_timed, has_sizes, garbled, sums })
    }

    /// Sets what the log settles of `workload`, and returns any warnings.
    pub(super) fn fit(
        &self,
        workload: &mut Workload,
        start_within: Duration,
    ) -> Result<Vec<String>> {
        let (name, all) = (self.path.display(), self.entries.len());
        if !self.is_timed && workload.arrivals_per_second.is_none() {
            return Err(Error::invalid(format!(
                "{name} has no times; add `arrivals_per_second = 10` or the like to `[workload]`"
            )));
        }
        if *workload.history.requests.get_or_insert(0) >= all {
            return Err(Error::invalid(format!(
                "`workload.history` leaves no request of {name} to play; give less than {all}"
            )));
        }
        let (titles, rate) = (self.sums.len() - 1, workload.rate.bytes_per_second() as f64);
        let lasts = |bytes: f64| Duration::from_secs_f64(bytes / rate);
        workload.titles = Some(titles);
        if self.has_sizes {
            workload.length = lasts(self.sums[titles].played as f64 / all as f64);
        }
        if workload.log.as_ref().is_some_and(|file| file.sets_duration) {
            let ends = self.run(workload).map(|(arrives, request)| {
                arrives + request.size.map_or(workload.length, |size| lasts(size.bytes() as f64))
            });
            workload.duration =
                (ends.max().unwrap_or_default() + start_within).min(Workload::LONGEST_RUN);
        }

        let mut warnings = self.warnings();
        let asked = self.run(workload).count();
        workload.streams = self.run(workload).filter(|&(at, _)| at < workload.duration).count();
        if workload.streams < asked {
            warnings.push(format!(
                "the run ends after {} of {asked} requests of {name}; raise `workload.duration` or \
                 `workload.arrivals_per_second` to play more",
                workload.streams
            ));
        }
        Ok(warnings)
    }

    /// The signs that it has been misread.
    fn warnings(&self) -> Vec<String> {
        let (name, all) = (self.path.display(), self.entries.len());
        let is_serial = |entry: &Entry| SERIAL_DATES.contains(&entry.time.as_secs());
        let warnings = [
            (self.sums.len() - 1 == all && all > 1)
                .then(|| format!("no id is in {name} twice; check that it has the right columns")),
            self.entries.iter().all(is_serial).then(|| format!(
                "the times in {name} are read as seconds; if they are a spreadsheet's days, save them \
                 as 2024-05-17 20:15:00"
            )),
            self.garbled.map(|line| format!(
                "{name}: line {line}: the id is not UTF-8, so it may be taken for another; save the \
                 file as UTF-8"
            )),
        ];
        warnings.into_iter().flatten().collect()
    }

    /// All requests, in order.
    pub(crate) fn requests(&self) -> impl Iterator<Item = Request> + '_ {
        self.entries.iter().map(|entry| self.request(entry))
    }

    /// The requests that come after the history, each with its time in the run.
    pub(crate) fn run(&self, workload: &Workload) -> impl Iterator<Item = (Duration, Request)> {
        let entries = &self.entries[workload.history.requests.unwrap_or(0)..];
        let per_second = workload.arrivals_per_second;
        entries.iter().take(workload.streams).enumerate().map(move |(number, entry)| {
            let even = per_second.map(|rate| Duration::from_secs_f64(number as f64 / rate));
            (even.unwrap_or(entry.time - entries[0].time), self.request(entry))
        })
    }

    /// The largest request for `title`, if the log has sizes.
    pub(crate) fn size_of(&self, title: usize) -> Option<Size> {
        self.has_sizes.then(|| Size::from_bytes(self.sums[title + 1].size - self.sums[title].size))
    }

    /// The part of the whole log's bytes that the best fixed choice of titles in `room` would serve.
    pub(crate) fn best_hit_rate(&self, workload: &Workload, room: Size) -> f64 {
        let room = room.bytes() as f64 / if self.has_sizes { 1.0 } else { title_bytes(workload) };
        let whole = self.sums.partition_point(|sum| sum.size as f64 <= room) - 1;
        let (before, all) = (self.sums[whole], self.sums[self.sums.len() - 1]);
        let in_part = self.sums.get(whole + 1).map_or(0.0, |with| {
            let part = (room - before.size as f64) / (with.size - before.size) as f64;
            part * (with.played - before.played) as f64
        });
        (before.played as f64 + in_part) / all.played as f64
    }

    fn request(&self, entry: &Entry) -> Request {
        Request { title: entry.title, size: self.has_sizes.then(|| Size::from_bytes(entry.bytes)) }
    }
}
