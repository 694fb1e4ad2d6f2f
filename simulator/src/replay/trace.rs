//! Which lines of a trace are requests, and in which format.
//!
//! Titles and headers may come before the first request. A line that has the look of a request is
//! never taken for one of them, so damage to the first line is an error as it is anywhere else.

use std::io::Read;
use std::time::Duration;

use super::formats::{Arrival, MSR_COLUMNS, Request, TraceFormat};
use crate::traces::error::{LineError, TraceError, quoted};
use crate::traces::fields::{Separator, starts_comment};
use crate::traces::lines::Lines;

const MOST_HEADINGS: usize = 20;
const FORMATS: &str =
    "replay reads MSR Cambridge CSV, fio logs 2 and 3, DiskSim validation traces and MQSim traces";

#[derive(Default)]
pub(super) struct Trace {
    format: Option<TraceFormat>,
    /// Settled by the first request, or by a header that names the columns.
    separator: Option<Separator>,
    /// Where a header has put each of MSR's columns.
    order: Option<Vec<usize>>,
    /// The titles and headers, which come again where files were joined.
    headings: Vec<String>,
    /// fio appends each run to its log with the clock set back, so a run starts where the one
    /// before it ended.
    run_starts: Duration,
    latest: Duration,
}

impl Trace {
    /// Hands each request of `input` to `play`, and returns the format if any line showed one.
    pub(super) fn read(
        input: impl Read,
        format: Option<TraceFormat>,
        mut play: impl FnMut(Request<'_>) -> Result<(), LineError>,
    ) -> Result<Option<TraceFormat>, TraceError> {
        let mut lines = Lines::new(input, "use `gzip -dc FILE | tierstream replay -`")?;
        let mut trace = Self { format, ..Self::default() };
        while let Some((number, line)) = lines.next()? {
            trace
                .request(&line)
                .and_then(|request| request.map_or(Ok(()), &mut play))
                .map_err(|error| error.at(number))?;
        }
        Ok(trace.format)
    }

    fn request<'a>(&mut self, line: &'a str) -> Result<Option<Request<'a>>, LineError> {
        if self.take_fio_header(line)? {
            return Ok(None);
        }
        if self.separator.is_none() && self.take_msr_header(line) {
            return Ok(None);
        }
        if Separator::words(line).next().is_none_or(starts_comment)
            || self.headings.iter().any(|known| Separator::words(known).eq(Separator::words(line)))
        {
            return Ok(None);
        }
        let Some((format, separator)) =
            self.format.zip(self.separator).or_else(|| self.recognise(line))
        else {
            return self.take_heading(line).map(|()| None);
        };
        (self.format, self.separator) = (Some(format), Some(separator));
        let mut fields = separator.split(line);
        if let Some(order) = &self.order {
            fields = order.iter().filter_map(|&index| fields.get(index).copied()).collect();
        }
        let mut request = format.parse(&fields)?;
        if let Arrival::At(time) = &mut request.arrival {
            *time = time.saturating_add(self.run_starts);
            self.latest = *time;
        }
        Ok(Some(request))
    }

    fn take_fio_header(&mut self, line: &str) -> Result<bool, LineError> {
        let mut words = Separator::words(line);
        if !["fio", "version"]
            .iter()
            .all(|it| words.next().is_some_and(|word| word.eq_ignore_ascii_case(it)))
        {
            return Ok(false);
        }
        let stated = match words.next() {
            Some("2") => TraceFormat::Fio2,
            Some("3") => TraceFormat::Fio3,
            _ => {
                return Err(LineError::new(
                    format!("{} is an unknown version", quoted(line)),
                    FORMATS,
                ));
            }
        };
        if let Some(format) = self.format.filter(|&format| format != stated) {
            let cause = format!("it starts {stated}, but this is being read as {format}");
            return Err(LineError::new(
                cause,
                "give each format a file of its own, with no `--format`",
            ));
        }
        (self.format, self.run_starts) = (Some(stated), self.latest);
        Ok(true)
    }

    fn take_msr_header(&mut self, line: &str) -> bool {
        let order = |separator: Separator| {
            let fold =
                |name: &str| name.replace(|it: char| !it.is_alphanumeric(), "").to_lowercase();
            let names: Vec<String> = separator.split(line).into_iter().map(fold).collect();
            let places = MSR_COLUMNS.iter().map(|column| names.iter().position(|it| it == column));
            Some((separator, places.collect::<Option<Vec<usize>>>()?))
        };
        let allowed = self.format.is_none_or(|format| format == TraceFormat::Msr);
        let Some((separator, order)) =
            Separator::ALL.into_iter().find_map(order).filter(|_| allowed)
        else {
            return false;
        };
        (self.format, self.separator, self.order) =
            (Some(TraceFormat::Msr), Some(separator), Some(order));
        self.headings.push(line.to_owned());
        true
    }

    /// How to read `line`, if it is meant as a request. It may still be a faulty one.
    fn recognise(&self, line: &str) -> Option<(TraceFormat, Separator)> {
        let readings: Vec<_> = Separator::ALL
            .into_iter()
            .filter_map(|separator| {
                let fields = separator.split(line);
                let format = self.format.or_else(|| TraceFormat::resembling(&fields))?;
                Some((format.parse(&fields).is_ok(), fields.len(), format, separator))
            })
            .collect();
        let &(sound, _, format, separator) = readings.iter().max_by_key(|it| (it.0, it.1))?;
        let is_fio = matches!(format, TraceFormat::Fio2 | TraceFormat::Fio3);
        (sound || is_fio || holds_figures(line)).then_some((format, separator))
    }

    fn take_heading(&mut self, line: &str) -> Result<(), LineError> {
        if holds_figures(line) || self.headings.len() == MOST_HEADINGS {
            return Err(LineError::new(format!("{} is in no known format", quoted(line)), FORMATS));
        }
        self.headings.push(line.to_owned());
        Ok(())
    }
}

/// Whether a line is too full of numbers for a title.
fn holds_figures(line: &str) -> bool {
    let is_number = |word: &str| word.parse::<f64>().is_ok_and(f64::is_finite);
    let starts_as_request =
        Separator::words(line).next().is_some_and(|it| is_number(it) || it == "R" || it == "W");
    starts_as_request || Separator::words(line).filter(|word| is_number(word)).count() >= 3
}
