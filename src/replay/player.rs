//! Sends requests to copies of a model, each of which serves its own in the order of the trace.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::model::{Model, SECTOR_BYTES};
use tierstream_tiers::{Direction, Sectors, Timing};

use super::Options;
use super::formats::{Action, Arrival, Request, Target, TraceFormat};
use super::report::Report;
use super::tally::Tally;
use crate::traces::error::Fault;

const MOST_DEVICES: usize = 1024;
const LARGEST_REQUEST: Size = Size::mib(4096);

/// The models keep time to a tenth of a microsecond for this long.
const LONGEST_TRACE: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

pub(super) struct Player {
    options: Options,
    idle: Timing,
    capacity: Sectors,
    devices: BTreeMap<(String, u64), Device>,
    /// When a request that waits for its turn may go.
    next_turn: Duration,
    last_wait_ends: Duration,
    tally: Tally,
}

/// A device's clock starts at its first request, since traces stamp theirs in centuries.
struct Device {
    timing: Timing,
    origin: Duration,
    last_arrival: Duration,
    busy_until: Duration,
}

impl Player {
    pub(super) fn new(model: &Model, options: Options) -> Self {
        Self {
            options,
            idle: Timing::native(model),
            capacity: Sectors::in_model(model).unwrap_or(Sectors::MAX),
            devices: BTreeMap::new(),
            next_turn: Duration::ZERO,
            last_wait_ends: Duration::ZERO,
            tally: Tally::default(),
        }
    }

    pub(super) fn play(&mut self, request: Request<'_>) -> Result<(), Fault> {
        match request.action {
            Action::Nothing => {}
            Action::Wait(_) if self.options.back_to_back => {}
            Action::Wait(time) => {
                self.last_wait_ends = self.last_wait_ends.saturating_add(time).max(self.next_turn);
                self.next_turn = self.last_wait_ends;
            }
            Action::Trim | Action::Transfer { len_bytes: 0, .. } => self.tally.counts.skipped += 1,
            Action::Flush => {
                self.send(request, Timing::sync)?;
                self.tally.counts.flushes += 1;
            }
            Action::Transfer { direction, offset_bytes, len_bytes } => {
                self.transfer(request, direction, offset_bytes, len_bytes)?;
            }
        }
        Ok(())
    }

    /// `None` if nothing was read or written.
    pub(super) fn finish(self, format: TraceFormat) -> Option<Report> {
        let began = self.devices.values().map(|it| it.origin).min()?;
        let ended =
            self.devices.values().map(|it| (it.origin - began).saturating_add(it.busy_until));
        self.tally.report(format, self.devices.len(), ended.max()?)
    }

    fn transfer(
        &mut self,
        request: Request<'_>,
        direction: Direction,
        offset_bytes: u64,
        len_bytes: u64,
    ) -> Result<(), Fault> {
        let sectors = self.place(offset_bytes, len_bytes)?;
        let times =
            self.send(request, |timing, now| timing.serve_sectors(now, direction, sectors))?;
        self.tally.record(direction, len_bytes, times, request.measured);
        Ok(())
    }

    /// The sectors that hold these bytes. Those past the end of the model wrap round to its start,
    /// which keeps runs sequential.
    fn place(&mut self, offset_bytes: u64, len_bytes: u64) -> Result<Range<Sectors>, Fault> {
        let (capacity, largest) = (self.capacity.0, self.capacity.size().min(LARGEST_REQUEST));
        if len_bytes > largest.bytes() {
            let cause = format!("the request is for {}", Size::from_bytes(len_bytes));
            let cure =
                format!("check the order of the columns, since this model takes {largest} at most");
            return Err(Fault::new(cause, cure));
        }
        let len = (offset_bytes % SECTOR_BYTES + len_bytes).div_ceil(SECTOR_BYTES).min(capacity);
        let asked = offset_bytes / SECTOR_BYTES;
        let start = (asked % capacity).min(capacity - len);
        self.tally.counts.wrapped += u64::from(start != asked);
        Ok(Sectors(start)..Sectors(start + len))
    }

    /// Has `serve` run the request on its device. Returns its latency and its service time.
    fn send(
        &mut self,
        request: Request<'_>,
        serve: impl FnOnce(&mut Timing, Duration) -> Duration,
    ) -> Result<(Duration, Duration), Fault> {
        let (time, pause) = match request.arrival {
            _ if self.options.back_to_back => (self.next_turn, Duration::ZERO),
            Arrival::At(time) => (time, Duration::ZERO),
            Arrival::InTurn { pause } => (self.next_turn, pause),
        };
        let device = self.device(request.device, time)?;
        let early = time < device.last_arrival;
        device.last_arrival = device.last_arrival.max(time);
        let now = device.last_arrival - device.origin;
        if now > LONGEST_TRACE {
            let cause = "it comes more than 10 years after the first request";
            return Err(Fault::new(cause, "check its time, and that of the first line"));
        }
        let begins = now.max(device.busy_until);
        let done = serve(&mut device.timing, now);
        device.busy_until = done;
        self.next_turn = device.origin.saturating_add(done).saturating_add(pause);
        self.tally.counts.out_of_order += u64::from(early);
        Ok((done - now, done - begins))
    }

    fn device(&mut self, target: Target<'_>, time: Duration) -> Result<&mut Device, Fault> {
        let key = match target {
            _ if self.options.one_device => (String::new(), 0),
            Target::Disk { host, number } => (host.to_ascii_lowercase(), number),
            Target::File(path) => (path.to_owned(), 0),
        };
        if self.devices.len() == MOST_DEVICES && !self.devices.contains_key(&key) {
            let cause = format!("the trace names more than {MOST_DEVICES} devices or files");
            return Err(Fault::new(cause, "add `--one-device`, or split the trace"));
        }
        Ok(self.devices.entry(key).or_insert_with(|| Device {
            timing: self.idle.clone(),
            origin: time,
            last_arrival: time,
            busy_until: Duration::ZERO,
        }))
    }
}
