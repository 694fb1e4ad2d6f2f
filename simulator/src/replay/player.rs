//! Sends requests to copies of a model, each of which serves its own in one ordering.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::Ordering;
use tierstream_config::settings::model::{Model, SECTOR_BYTES};
use tierstream_policies::ordering::{Mimic, Ruler, Sequencer};
use tierstream_tiers::{Blocks, Direction, Profile, Sectors, Timing};

use super::device::{Device, Transfer};
use super::formats::{Action, Arrival, Request, Target, TraceFormat};
use super::probing::Prober;
use super::report::{OrderingReport, TableSize};
use super::statistics::Statistics;
use super::{DEFAULT_QUEUE_DEPTH, MimicSource, Options};
use crate::traces::error::LineError;

const MOST_DEVICES: usize = 1024;
const LARGEST_REQUEST: Size = Size::mib(4096);

/// The models keep time to a tenth of a microsecond for this long.
const LONGEST_TRACE: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

pub(super) struct Player {
    options: Options,
    ordering: Ordering,
    idle: Device,
    capacity: Sectors,
    prober: Option<Prober>,
    devices: BTreeMap<(String, u64), Device>,
    /// When a request that waits for its turn may go.
    next_turn: Duration,
    last_wait_ends: Duration,
    transfers: u64,
    statistics: Statistics,
}

impl Player {
    pub(super) fn new(model: &Model, ordering: Ordering, options: Options) -> Self {
        let capacity = Sectors::in_model(model).unwrap_or(Sectors::MAX);
        let len = Blocks::covering(capacity.size());
        let learns = options.mimic == MimicSource::Learned;
        let profile = Profile::from_model(model, len);
        let ruler = if options.mimic_by_blocks { Ruler::Blocks } else { Ruler::for_disk(&profile) };
        let mut sequencer = Sequencer::new(ordering, learns, &profile);
        sequencer.restore_mimic(Arc::new(Mimic::with_room(len, ruler, options.mimic_points)));
        let depth = options.queue_depth.unwrap_or(DEFAULT_QUEUE_DEPTH);
        let (timing, to_probe) = (Timing::native(model), sequencer.mimic().filter(|_| !learns));
        Self {
            options,
            ordering,
            prober: to_probe.map(|empty| Prober::new(timing.clone(), profile, empty)),
            idle: Device::new(timing, ordering, sequencer, depth),
            capacity,
            devices: BTreeMap::new(),
            next_turn: Duration::ZERO,
            last_wait_ends: Duration::ZERO,
            transfers: 0,
            statistics: Statistics::default(),
        }
    }

    pub(super) fn play(&mut self, request: Request<'_>) -> Result<(), LineError> {
        match request.action {
            Action::Nothing => {}
            Action::Wait(_) if self.options.back_to_back => {}
            Action::Wait(time) => {
                let time = self.options.speed.apply(time);
                self.last_wait_ends = self.last_wait_ends.saturating_add(time).max(self.next_turn);
                self.next_turn = self.last_wait_ends;
            }
            Action::Trim | Action::Transfer { len_bytes: 0, .. } => {
                self.statistics.counts.skipped += 1
            }
            Action::Flush => {
                self.send(request, None)?;
                self.statistics.counts.flushes += 1;
            }
            Action::Transfer { direction, offset_bytes, len_bytes } => {
                self.transfer(request, direction, offset_bytes, len_bytes)?;
            }
        }
        Ok(())
    }

    /// `None` if nothing was read or written after the warm-up.
    pub(super) fn finish(mut self, format: TraceFormat) -> Option<OrderingReport> {
        self.devices.values_mut().for_each(|device| device.drain(&mut self.statistics));
        let began = self.devices.values().map(|it| it.origin).min()?;
        let ended =
            self.devices.values().map(|it| (it.origin - began).saturating_add(it.busy_until));
        let tables = self.devices.values().filter_map(|it| it.sequencer.mimic());
        let largest = tables.max_by_key(|it| it.points());
        Some(OrderingReport {
            ordering: self.ordering,
            mean_queue: self.statistics.mean_queue(),
            mimic: largest.map(|it| TableSize {
                ruler: it.ruler(),
                points: it.points(),
                distances: it.distances(),
            }),
            report: self.statistics.report(format, self.devices.len(), ended.max()?)?,
        })
    }

    fn transfer(
        &mut self,
        request: Request<'_>,
        direction: Direction,
        offset_bytes: u64,
        len_bytes: u64,
    ) -> Result<(), LineError> {
        let sectors = self.place(offset_bytes, len_bytes)?;
        if let Some(mimic) = self.prober.as_mut().and_then(|prober| prober.add(direction)) {
            for device in self.devices.values_mut().chain([&mut self.idle]) {
                device.sequencer.restore_mimic(Arc::clone(&mimic));
            }
        }
        self.transfers += 1;
        self.statistics.count_bytes(direction, len_bytes);
        let is_warm_up = self.transfers <= self.options.warm_up;
        let transfer = Transfer { direction, sectors, measured: request.measured, is_warm_up };
        self.send(request, Some(transfer))
    }

    /// The sectors that hold these bytes. Those past the end of the model wrap round to its start,
    /// which keeps runs sequential.
    fn place(&mut self, offset_bytes: u64, len_bytes: u64) -> Result<Range<Sectors>, LineError> {
        let (capacity, largest) = (self.capacity.0, self.capacity.size().min(LARGEST_REQUEST));
        if len_bytes > largest.bytes() {
            let cause = format!("the request is for {}", Size::from_bytes(len_bytes));
            let cure =
                format!("check the order of the columns, since this model takes {largest} at most");
            return Err(LineError::new(cause, cure));
        }
        let len = (offset_bytes % SECTOR_BYTES + len_bytes).div_ceil(SECTOR_BYTES).min(capacity);
        let asked = offset_bytes / SECTOR_BYTES;
        let start = (asked % capacity).min(capacity - len);
        self.statistics.counts.wrapped += u64::from(start != asked);
        Ok(Sectors(start)..Sectors(start + len))
    }

    /// Gives the request's device a transfer, or else a flush.
    fn send(&mut self, request: Request<'_>, transfer: Option<Transfer>) -> Result<(), LineError> {
        let Options { back_to_back, queue_depth, speed, .. } = self.options;
        let keeps_full = back_to_back && queue_depth.is_some();
        // With a pause, the next request has to wait for this one.
        let (time, pause) = match request.arrival {
            _ if keeps_full => (Duration::ZERO, None),
            _ if back_to_back => (self.next_turn, Some(Duration::ZERO)),
            Arrival::At(time) => (speed.apply(time), None),
            Arrival::InTurn { pause } => (self.next_turn, Some(speed.apply(pause))),
        };
        let key = self.key_of(request.device)?;
        let new = || self.idle.starting_at(time, self.options.mimic);
        let device = self.devices.entry(key).or_insert_with(new);
        self.statistics.counts.out_of_order += u64::from(time < device.last_arrival);
        device.last_arrival = device.last_arrival.max(time);
        let now = device.last_arrival - device.origin;
        if now > LONGEST_TRACE {
            let cause = "it comes more than 10 years after the first request";
            return Err(LineError::new(cause, "check its time, and that of the first line"));
        }
        match transfer {
            Some(transfer) => {
                device.take(transfer, (!keeps_full).then_some(now), &mut self.statistics)
            }
            None => device.flush(now, &mut self.statistics),
        }
        if let Some(pause) = pause {
            device.drain(&mut self.statistics);
            self.next_turn = device.origin.saturating_add(device.busy_until).saturating_add(pause);
        }
        Ok(())
    }

    fn key_of(&self, target: Target<'_>) -> Result<(String, u64), LineError> {
        let key = match target {
            _ if self.options.one_device => (String::new(), 0),
            Target::Disk { host, number } => (host.to_ascii_lowercase(), number),
            Target::File(path) => (path.to_owned(), 0),
        };
        if self.devices.len() == MOST_DEVICES && !self.devices.contains_key(&key) {
            let cause = format!("the trace names more than {MOST_DEVICES} devices or files");
            return Err(LineError::new(cause, "add `--one-device`, or split the trace"));
        }
        Ok(key)
    }
}
