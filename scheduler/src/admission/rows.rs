//! The lower price of a buffered reader that keeps a row of lead on its stage.
//!
//! Such a reader takes one unit a row from each disk at the most, whichever disks are lost, since one check stands
//! in for each lost unit. In return its stage is a row longer, its start waits for that row, and its fast device
//! keeps the time to read each row back for decoding.

use std::collections::BTreeMap;
use std::time::Duration;

use tierstream_config::settings::AdmissionMode;
use tierstream_policies::array::geometry::Geometry;
use tierstream_policies::array::shaping;
use tierstream_policies::cost_model::Demand;
use tierstream_policies::time::Pace;
use tierstream_tiers::{Blocks, Direction};

use super::{Plan, Planner};
use crate::layout::Content;
use crate::reservation::{LegDemand, Reservation};
use crate::step::Leg;
use crate::streams::Stream;
use crate::tuning::ADMISSION;
use crate::{Allocator, DeviceId, Resource, StreamId, StreamSpec};

/// The dearest of an object's rows, in each respect.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rows {
    /// The data in one.
    pub(super) len: Blocks,
    /// The fraction of a reader's time that it may spend on one disk.
    pub(super) share: f64,
    /// The blocks that decoding reads from the stage and writes to it, for each block that is played.
    reads: f64,
    writes: f64,
    shortest_unit: Blocks,
}

impl Rows {
    /// For a segment that has lost as many disks as it can spare. `None` unless it has parity.
    fn of(shape: Geometry) -> Option<Self> {
        let (data, lost) = (shape.data as f64, shape.layout.tolerance() as f64);
        let writes = lost / shape.width() as f64;
        shape.layout.has_parity().then(|| Self {
            len: shape.row_len(),
            share: data.recip(),
            // A row in which only checks are lost needs no decoding.
            reads: (writes * data).min(1.0),
            writes,
            shortest_unit: shape.unit,
        })
    }

    fn of_object(spec: &StreamSpec) -> Option<Self> {
        let mut all = spec.layout.segments().iter().map(|segment| Self::of(segment.shape));
        let first = all.next()??;
        all.try_fold(first, |a, b| {
            b.map(|b| Self {
                len: a.len.max(b.len),
                share: a.share.max(b.share),
                reads: a.reads.max(b.reads),
                writes: a.writes.max(b.writes),
                shortest_unit: a.shortest_unit.min(b.shortest_unit),
            })
        })
    }
}

impl<M: Allocator> Planner<'_, M> {
    /// Admits a stream with a row of lead if that is the better price, and otherwise, or failing that, without.
    pub(crate) fn admit_at_either_price(&self, id: StreamId, pace: Pace) -> Result<Plan, Resource> {
        if !self.array.layout().has_parity() {
            return self.admit(id, pace);
        }
        let admit = |offers_rows| {
            let plan = Self { offers_rows, ..*self }.admit(id, pace)?;
            self.check_priming(id, &plan).map(|()| plan)
        };
        admit(true).or_else(|shortage| {
            let has_row = |fast| self.price(id, pace, Some(fast)).row_lead > Blocks::ZERO;
            let was_offered = self.memory.fast().ids().any(has_row);
            was_offered.then(|| admit(false).ok()).flatten().ok_or(shortage)
        })
    }

    /// While rows of lead are being built: checks that the disks and the fast tier can build the leads of all readers
    /// that are starting in time, while the rest play on. The check of the rounds sees only the next turn of each.
    fn check_priming(&self, new: StreamId, plan: &Plan) -> Result<(), Resource> {
        let wait = self.admission.start_within.mul_f64(ADMISSION.priming_time);
        let disk = &self.devices[plan.reservations[&new].disk.device];
        let (mut on_disk, mut on_fast, mut builds_rows) =
            (0.0, BTreeMap::<_, (f64, bool)>::new(), false);
        for id in disk.members().iter().copied().filter(|&id| id != new).chain([new]) {
            let stream = &self.streams[id];
            let Some(it) = plan.reservations.get(&id).or(stream.reservation()) else { continue };
            // One that has sought is in no hurry that could make another late.
            let is_due = !stream.clock().is_running
                && stream.clock().start_by <= self.streams[new].clock().start_by;
            let missing = if is_due { stream.shortfall(Leg::Disk, it) } else { Blocks::ZERO };
            let speed = it.pace.time_for(missing).div_duration_f64(wait);
            let builds_row = it.row_lead.min(missing) > Blocks::ZERO;
            builds_rows |= builds_row;
            on_disk += it.disk.demand.transfer() * it.share * speed.max(1.0);
            if let Some(LegDemand { device, demand }) = it.fast {
                // Of a block's three moves, two come before it is played: onto the stage, and back for decoding.
                let (load, builds_rows) = on_fast.entry(device).or_default();
                *load += demand.transfer() * (speed * 2.0 / 3.0).max(1.0);
                *builds_rows |= builds_row;
            }
        }
        if !builds_rows || self.admission.mode == AdmissionMode::Off {
            Ok(())
        } else if on_disk > 1.0 {
            Err(Resource::DiskTime)
        } else if on_fast.into_values().any(|(load, builds_rows)| builds_rows && load > 1.0) {
            Err(Resource::FastTime)
        } else {
            Ok(())
        }
    }

    /// The `plain` reservation with a row of lead, for a stream that has one already or is better off starting with
    /// one. A reader that is playing has no time to build it.
    pub(super) fn by_rows_for(
        &self,
        stream: &Stream<M::Payload>,
        plain: Reservation,
    ) -> Option<Reservation> {
        match stream.reservation() {
            None if self.offers_rows => self.by_rows_if_better(stream.spec(), plain),
            Some(old) if old.row_lead > Blocks::ZERO => {
                self.by_rows(Rows::of_object(stream.spec())?, plain)
            }
            _ => None,
        }
    }

    /// The same for a new stream.
    pub(super) fn by_rows_if_better(
        &self,
        spec: &StreamSpec,
        plain: Reservation,
    ) -> Option<Reservation> {
        let reads_data = (spec.direction, spec.content) == (Direction::Read, Content::Data);
        let rows = (reads_data && plain.fast.is_some()).then(|| Rows::of_object(spec))??;
        let is_long = spec.blocks.start + rows.len * ADMISSION.least_rows <= spec.blocks.end;
        (is_long && self.is_better(rows, plain.pace, plain.disk.demand, plain.share))
            .then(|| self.by_rows(rows, plain))?
    }

    /// The rows of a long title across all disks, if its buffered readers would keep one.
    pub(super) fn rows_of_newcomers(
        &self,
        pace: Pace,
        on_disk: Demand,
        unit: Blocks,
    ) -> Option<Rows> {
        let (layout, disks) = (self.array.layout(), self.devices.disks().count());
        let data = shaping::most_data(layout, disks).filter(|_| layout.has_parity())?;
        let shape = Geometry { layout, data, unit, len: unit * data as u64 };
        // Titles that are narrower than the array lie evenly on it.
        let (rows, spread) = (Rows::of(shape)?, shape.width() as f64 / disks as f64);
        let rows = Rows { share: rows.share * spread, ..rows };
        let plain_share = ((1 + layout.tolerance()) as f64 / disks as f64).min(1.0);
        self.is_better(rows, pace, on_disk, plain_share).then_some(rows)
    }

    /// Whether readers at `pace` start in time with a row of lead, and the pool carries more of them so. Each asks
    /// `on_disk` of the disk that it is on, and without the row may be on each for `plain_share` of the time.
    fn is_better(&self, rows: Rows, pace: Pace, on_disk: Demand, plain_share: f64) -> bool {
        let row_read = on_disk.cost(pace.time_for(rows.len));
        if self.array.failures_priced(self.devices) == 0
            || row_read > self.admission.start_within.mul_f64(ADMISSION.longest_row_read)
        {
            return false;
        }
        let (tier, on_disks) =
            (self.memory.fast(), |share: f64| (on_disk.transfer() * share).recip());
        let (mut plain, mut by_rows) = (0.0, 0.0);
        let (cache_share, stage) =
            (self.cache.share(tier), rows.len.0 as f64 * ADMISSION.stage_per_row);
        for fast in tier.ids() {
            let staging = self.stage_demand(fast, Direction::Read, pace).transfer();
            let in_time = (staging + self.decoding_demand(rows, fast, pace).transfer()).recip();
            plain += staging.recip();
            by_rows += in_time.min(tier[fast].room_for_stages(cache_share).0 as f64 / stage);
        }
        by_rows.min(on_disks(rows.share)) > plain.min(on_disks(plain_share))
    }

    /// What decoding asks of `fast`.
    pub(super) fn decoding_demand(&self, rows: Rows, fast: DeviceId, pace: Pace) -> Demand {
        // Every command takes an access, and the last of each unit is short.
        let breaks = [self.memory.chunk(), rows.shortest_unit].map(|len| (len.0 as f64).recip());
        let each = |direction| {
            self.devices[fast].costs().on_disk(direction, pace, &[], breaks.iter().sum(), None)
        };
        let [read, write] = [Direction::Read, Direction::Write].map(|it| each(it).transfer());
        Demand::new(
            Duration::ZERO,
            (read * rows.reads + write * rows.writes) * ADMISSION.decoding_margin,
        )
    }

    fn by_rows(&self, rows: Rows, plain: Reservation) -> Option<Reservation> {
        let LegDemand { device, mut demand } = plain.fast?;
        demand += self.decoding_demand(rows, device, plain.pace);
        let fast = Some(LegDemand { device, demand });
        Some(Reservation { share: rows.share, fast, row_lead: rows.len, ..plain })
    }
}
