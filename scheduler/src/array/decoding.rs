//! Turning the substitutes on a reader's stage into its data, with no disk's help.
//!
//! A decoding covers up to a chunk of offsets in one row. It reads those offsets of every unit from the stage,
//! adds each to one sum for each lost unit, and has the sums written over the substitutes. So it holds no more
//! DRAM than the sums and the reads in flight. Every read has ended before a write begins, and no two decodings
//! share an offset, so none finds data where it expects a check.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;

use slotmap::{SecondaryMap, SlotMap};
use tierstream_policies::array::code::{self, Weight};
use tierstream_policies::array::geometry::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use crate::layout::Address;
use crate::space::Stage;
use crate::step::{DecodingId, Hop, Leg, Step};
use crate::streams::Stream;
use crate::{BlockTag, DeviceId, Payload, StreamId};

/// The same offsets of each unit of a row, all of which are on the stage.
struct Stripe {
    /// Of the first substitute.
    address: Address,
    len: Blocks,
    units: Vec<Unit>,
}

/// One unit's part of a stripe.
struct Unit {
    slot: usize,
    /// The number of its first block in the stream.
    first: Blocks,
    /// The slot of what the stage has there: its own, or that of a check.
    held: usize,
}

/// The data of one lost unit, as far as it has been added up.
#[derive(Debug)]
struct Sum<P> {
    /// What writes all of it. Its extent has the length, and gets its place when the sum is complete.
    write: Step,
    blocks: P,
    /// For each unit of the stripe.
    weights: Vec<Weight>,
}

#[derive(Debug)]
struct Decoding<P> {
    sums: Vec<Sum<P>>,
    missing_reads: usize,
}

/// The work of one fast device.
#[derive(Debug, Default)]
struct Backlog {
    /// The readers that have a stripe to decode, by when it should be begun.
    ready: BTreeSet<(Time, StreamId)>,
    /// The reads that its latest decoding has not begun, and that time for it.
    reads: VecDeque<Step>,
    due: Time,
}

/// What a fast device can do next towards decoding.
pub(crate) struct NextDecoding {
    /// From then on it goes before the chunks that are in transit.
    pub(crate) due: Time,
    /// The length of the next read. With none, a decoding has to begin.
    pub(crate) read: Option<Blocks>,
}

#[derive(Debug)]
pub(crate) struct Decodings<P> {
    running: SlotMap<DecodingId, Decoding<P>>,
    backlogs: BTreeMap<DeviceId, Backlog>,
    /// Where each reader is among those that are ready.
    places: SecondaryMap<StreamId, (DeviceId, Time)>,
}

impl<P: Payload> Decodings<P> {
    pub(super) fn new() -> Self {
        Self {
            running: SlotMap::with_key(),
            backlogs: BTreeMap::new(),
            places: SecondaryMap::new(),
        }
    }

    /// Puts a reader in line if it has a stripe to decode, or else takes it out. Returns the device that it has
    /// just come to wait for.
    pub(crate) fn review(
        &mut self,
        (id, stream): (StreamId, &Stream<P>),
        chunk: Blocks,
        now: Time,
    ) -> Option<DeviceId> {
        let old = self.places.remove(id);
        if let Some((fast, due)) = old {
            self.backlogs.entry(fast).or_default().ready.remove(&(due, id));
        }
        next_stripe(stream, chunk)?;
        let (fast, due) = (stream.stage()?.device(), due_of(stream, now)?);
        self.places.insert(id, (fast, due));
        self.backlogs.entry(fast).or_default().ready.insert((due, id));
        old.is_none().then_some(fast)
    }

    pub(crate) fn next(&self, fast: DeviceId) -> Option<NextDecoding> {
        let backlog = self.backlogs.get(&fast)?;
        match backlog.reads.front() {
            Some(read) => Some(NextDecoding { due: backlog.due, read: Some(read.extent.len) }),
            None => Some(NextDecoding { due: backlog.ready.first()?.0, read: None }),
        }
    }

    /// Takes the next read that `fast` has to begin.
    pub(crate) fn next_read(&mut self, fast: DeviceId) -> Option<Step> {
        self.backlogs.get_mut(&fast)?.reads.pop_front()
    }

    /// The reader whose stripe `fast` is to decode next.
    pub(crate) fn next_reader(&self, fast: DeviceId) -> Option<StreamId> {
        Some(self.backlogs.get(&fast)?.ready.first()?.1)
    }

    /// Begins to decode the next stripe of a reader that is in line, with sums that come from `allocate`.
    pub(crate) fn begin(
        &mut self,
        (id, stream): (StreamId, &mut Stream<P>),
        chunk: Blocks,
        mut allocate: impl FnMut(Blocks) -> P,
    ) {
        let stripe = next_stripe(stream, chunk).expect("a reader in line has a stripe");
        let (&Stripe { address, len, ref units }, (fast, due)) = (&stripe, self.places[id]);
        let (spec, stage) = (stream.spec(), stream.stage().expect("a stripe is on a stage"));
        let whole = |hop, direction, unit: &Unit, slot| Step {
            stream: id,
            hop,
            direction,
            first: unit.first,
            disk: fast,
            extent: Extent { start: Blocks::ZERO, len },
            tag: spec.piece(Address { cell: Cell { slot, ..address.cell }, ..address }).tag,
        };
        let lost = || units.iter().filter(|unit| unit.held != unit.slot);
        let sums = lost().map(|unit| {
            let mut blocks = allocate(len);
            blocks.clear();
            let write = whole(Hop::Decoded, Direction::Write, unit, unit.slot);
            Sum { write, blocks, weights: stripe.weights(stream, unit) }
        });
        let of = self.running.insert(Decoding { sums: sums.collect(), missing_reads: 0 });

        let backlog = self.backlogs.entry(fast).or_default();
        for (index, unit) in units.iter().enumerate() {
            let hop = Hop::StagedTerm { of, unit: index, first: unit.first };
            backlog.reads.extend(pieces(whole(hop, Direction::Read, unit, unit.held), stage));
        }
        (self.running[of].missing_reads, backlog.due) = (backlog.reads.len(), due);
        for unit in lost() {
            stream.substitutes_mut().begin_decoding(unit.first..unit.first + len);
        }
    }

    /// Adds what has been read of a `unit`, after `skip` of its blocks in the stripe, to the sums. If it was the last
    /// read, returns the writes that put them on `stage`.
    pub(crate) fn add_term(
        &mut self,
        id: DecodingId,
        (unit, skip): (usize, Blocks),
        term: &P,
        stage: Option<&Stage>,
    ) -> Option<Vec<(Step, P)>> {
        let decoding = self.running.get_mut(id)?;
        for Sum { blocks, weights, .. } in &mut decoding.sums {
            let mut whole = blocks.split_front(skip);
            blocks.add(term, weights[unit]);
            whole.append(mem::take(blocks));
            *blocks = whole;
        }
        decoding.missing_reads -= 1;
        if decoding.missing_reads > 0 {
            return None;
        }
        let (stage, mut writes) = (stage.expect("a stage outlasts its decodings"), Vec::new());
        for Sum { write, mut blocks, .. } in self.running.remove(id)?.sums {
            blocks.seal(write.tag);
            writes.extend(pieces(write, stage).map(|it| (it, blocks.split_front(it.extent.len))));
        }
        Some(writes)
    }

    /// Gives a decoding up, and returns its sums with the writes that they were for.
    pub(crate) fn abandon(&mut self, id: DecodingId, fast: DeviceId) -> Option<Vec<(Step, P)>> {
        let is_its = |read: &Step| matches!(read.hop, Hop::StagedTerm { of, .. } if of == id);
        self.backlogs.entry(fast).or_default().reads.retain(|read| !is_its(read));
        let sums = self.running.remove(id)?.sums.into_iter();
        Some(sums.map(|Sum { write, blocks, .. }| (write, blocks)).collect())
    }
}

impl Stripe {
    /// The weight of what the stage has for each unit, in the sum that is the data of `lost`.
    fn weights<P: Payload>(&self, stream: &Stream<P>, lost: &Unit) -> Vec<Weight> {
        let shape = stream.spec().layout.segments()[self.address.segment].shape;
        let held: Vec<_> = self.units.iter().map(|unit| unit.held).collect();
        code::weights(shape, Cell { slot: lost.slot, ..self.address.cell }, &held)
            .expect("each lost unit has a check of its own")
    }
}

/// The stripe that begins with the reader's next substitute, once all of it has reached the stage. It ends where
/// any of its units does, or turns from data to a check or back.
fn next_stripe<P: Payload>(stream: &Stream<P>, chunk: Blocks) -> Option<Stripe> {
    let (spec, substitutes) = (stream.spec(), stream.substitutes());
    let first = substitutes.next_to_decode().filter(|&first| first < spec.blocks.end)?;
    if !stream.is_open() || stream.is_rewinding() {
        return None;
    }
    let (address, row) = (spec.address(first), stream.row_of(first));
    let (shape, done) = (spec.layout.segments()[address.segment].shape, stream[Leg::Disk].done);
    let (mut len, mut units) = (chunk, Vec::new());
    // The last unit arrives last, so most calls end at the first that is looked at.
    for slot in (0..shape.data).rev() {
        let rest = shape.rest_of_unit(Cell { slot, ..address.cell });
        if rest > Blocks::ZERO {
            let first = Some(row.start + shape.unit * slot as u64 + address.cell.offset)
                .filter(|&first| first < done)?;
            let (check, end) = substitutes.at(first);
            len = len.min(rest).min(end - first);
            units.push(Unit { slot, first, held: check.map_or(slot, |check| shape.data + check) });
        }
    }
    units.reverse();
    (units.last()?.first + len <= done).then_some(Stripe { address, len, units })
}

/// When the reader's next stripe can wait no longer for the chunks that disks are sending: a disk cycle before its
/// fast leg comes to it.
fn due_of<P: Payload>(stream: &Stream<P>, now: Time) -> Option<Time> {
    let turn = stream.reservation()?.sizing.disk.turn;
    stream.wants_staged(stream.substitutes().next_to_decode()?.saturating_sub(turn), now)
}

/// Cuts a step that has no place yet into one for each run of `stage` that its blocks lie in.
fn pieces(whole: Step, stage: &Stage) -> impl Iterator<Item = Step> {
    let mut skip = Blocks::ZERO;
    std::iter::from_fn(move || {
        let left = Some(whole.extent.len - skip).filter(|&left| left > Blocks::ZERO)?;
        let (first, extent) = (whole.first + skip, stage.locate(whole.first + skip, left));
        let tag = BlockTag { first: whole.tag.first + skip, ..whole.tag };
        skip += extent.len;
        Some(Step { first, extent, tag, ..whole })
    })
}
