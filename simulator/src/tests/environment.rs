//! Devices that keep to a profile, remember what is written to them, and fail on request.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use tierstream_policies::array::code::Weight;
use tierstream_policies::seek_curve::SeekCurve;
use tierstream_policies::time::Time;
use tierstream_scheduler::layout::Piece;
use tierstream_scheduler::{
    Action, Allocator, BlockTag, DeviceId, Holes, ObjectId, Payload, StreamSpec,
};
use tierstream_tiers::{Blocks, Direction, Estimate, Extent, Profile, Timing};

use crate::Environment;

/// Blocks of one object, numbered consecutively.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Run {
    pub(super) object: ObjectId,
    pub(super) first: u64,
    pub(super) len: u64,
}

impl Run {
    fn part(self, skip: u64, len: u64) -> Self {
        Self { first: self.first + skip, len, ..self }
    }
}

/// The disk, the place and the content of each piece of these `blocks` of a stream's content.
pub(super) fn places(
    spec: &StreamSpec,
    mut blocks: Range<Blocks>,
) -> impl Iterator<Item = (usize, u64, Run)> {
    std::iter::from_fn(move || {
        let address =
            spec.layout.address(spec.content, blocks.start).filter(|_| !blocks.is_empty())?;
        let Piece { disk, extent, tag, .. } = spec.layout.piece(spec.object, address);
        let len = extent.len.min(blocks.end - blocks.start);
        blocks.start += len;
        Some((disk.0, extent.start.0, Run { object: tag.object, first: tag.first.0, len: len.0 }))
    })
}

/// What has never been written.
const UNWRITTEN: ObjectId = ObjectId(u64::MAX);

/// What a term adds to the number of a block of a sum.
const ONE_TERM: u64 = 1 << 40;

const CORRUPT: ObjectId = ObjectId(u64::MAX - 1);

/// A payload that knows whose blocks it holds, and counts against the DRAM for as long as it lives.
#[derive(Debug, Default)]
pub(super) struct TracedPayload {
    runs: VecDeque<Run>,
    in_use: Option<Rc<Cell<u64>>>,
}

impl TracedPayload {
    /// Makes it the blocks of `spec` from `first` on.
    pub(super) fn fill(&mut self, spec: &StreamSpec, first: Blocks) {
        self.runs = places(spec, first..first + self.len()).map(|(_, _, run)| run).collect();
    }

    fn is(&self, object: ObjectId, first: Blocks) -> bool {
        let next =
            |next, run: &Run| ((run.object, run.first) == (object, next)).then_some(next + run.len);
        self.runs.iter().try_fold(first.0, next).is_some()
    }
}

impl Payload for TracedPayload {
    fn len(&self) -> Blocks {
        Blocks(self.runs.iter().map(|run| run.len).sum())
    }

    fn contiguous(&self) -> Blocks {
        Blocks(self.runs.front().map_or(0, |run| run.len))
    }

    fn split_front(&mut self, Blocks(mut len): Blocks) -> Self {
        let mut front = Self { runs: VecDeque::new(), in_use: self.in_use.clone() };
        while len > 0 {
            let run = self.runs.pop_front().expect("no more is split off than there is");
            let taken = run.len.min(len);
            front.runs.push_back(run.part(0, taken));
            if taken < run.len {
                self.runs.push_front(run.part(taken, run.len - taken));
            }
            len -= taken;
        }
        front
    }

    fn append(&mut self, mut other: Self) {
        self.in_use = self.in_use.take().or(other.in_use.take());
        for run in other.runs.drain(..) {
            match self.runs.back_mut() {
                Some(last) if (last.object, last.first + last.len) == (run.object, run.first) => {
                    last.len += run.len
                }
                _ => self.runs.push_back(run),
            }
        }
    }

    fn pack_from(&mut self, source: &Self, skip: Blocks) {
        let mut copy = Self { runs: source.runs.clone(), in_use: None };
        copy.split_front(skip);
        self.runs = std::mem::take(&mut copy.split_front(self.len()).runs);
    }

    fn unpack_from(&mut self, packed: &Self, skip: Blocks) {
        self.pack_from(packed, skip);
    }

    fn clear(&mut self) {
        self.runs = [Run { object: UNWRITTEN, first: 0, len: self.len().0 }].into();
    }

    /// The code's own tests show that its weights give the right bytes. Here each block of a sum only
    /// counts its terms.
    fn add(&mut self, term: &Self, _weight: Weight) {
        assert!(term.len() <= self.len() && self.runs.iter().all(|run| run.object == UNWRITTEN));
        let mut sum = self.split_front(term.len());
        sum.runs.iter_mut().for_each(|run| run.first += ONE_TERM);
        sum.append(std::mem::take(self));
        *self = sum;
    }

    fn seal(&mut self, tag: BlockTag) {
        assert!(self.runs.iter().all(|run| run.first >= ONE_TERM), "a sum has terms");
        self.runs = [Run { object: tag.object, first: tag.first.0, len: self.len().0 }].into();
    }
}

impl Drop for TracedPayload {
    fn drop(&mut self) {
        if let Some(in_use) = &self.in_use {
            in_use.set(in_use.get() - self.len().0);
        }
    }
}

#[derive(Clone)]
pub(super) struct Dram {
    pub(super) capacity: Blocks,
    pub(super) in_use: Rc<Cell<u64>>,
}

impl Allocator for Dram {
    type Payload = TracedPayload;

    fn take(&mut self, Blocks(len): Blocks) -> TracedPayload {
        self.in_use.set(self.in_use.get() + len);
        assert!(self.in_use.get() <= self.capacity.0, "the scheduler has passed its DRAM");
        TracedPayload {
            runs: [Run { object: UNWRITTEN, first: 0, len }].into(),
            in_use: Some(self.in_use.clone()),
        }
    }
}

pub(super) struct Device {
    profile: Profile,
    /// If it has one, this decides how long its commands take, and not the profile.
    pub(super) timing: Option<Timing>,
    contents: BTreeMap<u64, Run>,
    /// Setting this makes it hang.
    pub(super) busy_until: Time,
    head: u64,
    /// It takes this many times as long as its profile says.
    pub(super) slowdown: f64,
    /// Reads and writes that touch these blocks fail.
    pub(super) bad_blocks: Range<u64>,
    /// A read of one of these blocks holds it up for so long and fails, until the block is written.
    pub(super) bad_sectors: BTreeMap<u64, Duration>,
    /// Whether a writer has been told that this one lacks some of its blocks.
    pub(super) has_holes: bool,
    pub(super) syncs_fail: bool,
    pub(super) syncs: u32,
    pub(super) touches: u32,
    /// It stops when it has been idle for the first of these, and then takes the second to answer.
    pub(super) sleep: Option<(Duration, Duration)>,
    pub(super) spin_ups: u32,
}

impl Device {
    pub(super) fn new(profile: Profile) -> Self {
        let contents = [(0, Run { object: UNWRITTEN, first: 0, len: profile.len().0 })].into();
        let busy_until = Time::default();
        Self {
            profile,
            contents,
            busy_until,
            head: 0,
            slowdown: 1.0,
            bad_blocks: 0..0,
            bad_sectors: BTreeMap::new(),
            has_holes: false,
            syncs_fail: false,
            syncs: 0,
            touches: 0,
            timing: None,
            sleep: None,
            spin_ups: 0,
        }
    }

    pub(super) fn store(&mut self, at: u64, run: Run) {
        for cut in [at, at + run.len] {
            let (&start, &old) =
                self.contents.range(..=cut).next_back().expect("block 0 has a run");
            if start < cut && cut < start + old.len {
                self.contents.insert(start, old.part(0, cut - start));
                self.contents.insert(cut, old.part(cut - start, start + old.len - cut));
            }
        }
        while let Some((&start, _)) = self.contents.range(at..at + run.len).next() {
            self.contents.remove(&start);
        }
        self.contents.insert(at, run);
    }

    /// Spoils the data in one block.
    pub(super) fn corrupt(&mut self, at: u64) {
        self.store(at, Run { object: CORRUPT, first: 0, len: 1 });
    }

    fn load(&self, mut at: u64, len: u64) -> VecDeque<Run> {
        let (end, mut runs) = (at + len, VecDeque::new());
        while at < end {
            let (&start, run) = self.contents.range(..=at).next_back().expect("block 0 has a run");
            let part = run.part(at - start, (start + run.len).min(end) - at);
            runs.push_back(part);
            at += part.len;
        }
        runs
    }

    pub(super) fn holds(&self, at: u64, run: Run) -> bool {
        TracedPayload { runs: self.load(at, run.len), in_use: None }
            .is(run.object, Blocks(run.first))
    }
}

pub(super) struct TestEnvironment {
    pub(super) dram: Dram,
    pub(super) devices: Vec<Device>,
    pub(super) random: fastrand::Rng,
    pub(super) is_checked: bool,
}

impl Environment for TestEnvironment {
    type Allocator = Dram;

    fn is_checked(&self) -> bool {
        self.is_checked
    }

    fn allocator(&self) -> Dram {
        self.dram.clone()
    }

    fn serve(
        &mut self,
        device: DeviceId,
        action: &mut Action<TracedPayload>,
        now: Time,
    ) -> (Time, io::Result<()>) {
        let device = &mut self.devices[device.0];
        let (at, len) = match action {
            Action::Read { at, into: blocks, .. }
            | Action::Touch { at, into: blocks }
            | Action::Write { at, from: blocks } => (at.0, blocks.len().0),
            Action::Sync => (0, 0),
        };
        assert!(at + len <= device.profile.len().0, "a command is within its device");
        let rate = device.profile.rate_at(Direction::Read, Estimate::Typical, Blocks(at));
        let mut cost =
            Duration::from_secs_f64(Blocks(len).bytes() as f64 / rate.bytes_per_second() as f64);
        let head = std::mem::replace(&mut device.head, at + len);
        if head != at {
            // The profile gives the mean of accesses that vary as much as a real disk's.
            let mean = device.profile.access(Direction::Read, Estimate::Typical);
            let curve = SeekCurve::of(&device.profile, Estimate::Typical);
            let mean = curve.map_or(mean, |curve| curve.access(mean, Blocks(head), Blocks(at)));
            cost += mean.mul_f64(0.5 + self.random.f64());
        }
        if let Some(timing) = &mut device.timing {
            let extent = Extent { start: Blocks(at), len: Blocks(len) };
            let end = match action {
                Action::Sync => timing.sync(now.0),
                Action::Write { .. } => timing.serve(now.0, Direction::Write, extent),
                _ => timing.serve(now.0, Direction::Read, extent),
            };
            cost = Time(end).since(device.busy_until.max(now));
        }
        if let Some((_, spin_up)) = device.sleep.filter(|nap| now >= device.busy_until + nap.0) {
            (cost, device.spin_ups) = (cost + spin_up, device.spin_ups + 1);
        }
        device.busy_until = device.busy_until.max(now) + cost.mul_f64(device.slowdown);

        let mut fails = at < device.bad_blocks.end && device.bad_blocks.start < at + len;
        if matches!(action, Action::Write { .. }) {
            device.bad_sectors.retain(|block, _| !(at..at + len).contains(block));
        } else if let Some((_, &retrying)) = device.bad_sectors.range(at..at + len).next() {
            (device.busy_until, fails) = (device.busy_until + retrying, true);
        }
        match action {
            _ if fails => {}
            Action::Touch { .. } => device.touches += 1,
            Action::Read { into, tag: BlockTag { object, first }, .. } => {
                into.runs = device.load(at, len);
                if into.runs.iter().any(|run| run.object == CORRUPT) {
                    return (device.busy_until, Err(io::ErrorKind::InvalidData.into()));
                }
                assert!(
                    into.is(*object, *first),
                    "a read finds {:?} for {object:?} at {first:?}",
                    into.runs
                );
            }
            Action::Write { from, .. } => {
                from.runs.iter().fold(at, |at, &run| {
                    device.store(at, run);
                    at + run.len
                });
            }
            Action::Sync => (device.syncs, fails) = (device.syncs + 1, device.syncs_fail),
        }
        // Completions are reported a little late, and so sometimes out of order.
        let reported = device.busy_until + Duration::from_micros(self.random.u64(..50));
        (reported, if fails { Err(io::Error::other("injected")) } else { Ok(()) })
    }

    fn produce(&mut self, blocks: &mut TracedPayload, spec: &StreamSpec, first: Blocks) {
        blocks.fill(spec, first);
    }

    fn acknowledge(&mut self, holes: Holes) {
        holes.into_iter().for_each(|(_, disk)| self.devices[disk.0].has_holes = true);
    }

    fn consume(&mut self, blocks: TracedPayload, object: ObjectId, first: Blocks) {
        assert!(
            blocks.is(object, first),
            "a reader gets {:?} for {object:?} at {first:?}",
            blocks.runs
        );
    }
}
