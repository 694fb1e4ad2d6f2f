//! The hottest blocks, in DRAM that no stream is using.
//!
//! They are in no budget. Whoever has a right to memory takes it, and the coldest of them go. They are kept
//! as clients are given them, so a reader without a promise needs no copy.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use tierstream_policies::borrowing;
use tierstream_policies::cache::Cell;
use tierstream_policies::cache::popularity::{Plays, Popularity};
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::stream::{Arrival, Leg, Phase, Stream};
use crate::{Allocator, HotSlice, ObjectId, Payload, Purpose, Scheduler, StreamId};

/// Reads are counted for each stretch of this length: 1 MiB.
const STRETCH: Blocks = Blocks(256);

/// A stretch is worth a copy at its second read.
const HOT: Plays = Plays(2);

/// A client that holds a part of a run keeps all of it from the pool, so it has at most 256 KiB.
const LONGEST_RUN: Blocks = Blocks(64);

/// The most runs, which bounds the memory for keeping track of them to about 10 MB.
const MOST_RUNS: usize = 1 << 16;

/// Blocks from DRAM have passed every device.
const BOTH_LEGS: &[Leg] = &[Leg::Disk, Leg::Fast];

/// An object, and the first block of a run of it.
type Key = (ObjectId, Blocks);

#[derive(Debug)]
pub(crate) struct Hot<P> {
    is_on: bool,
    /// No two overlap.
    runs: BTreeMap<Key, (Plays, Arc<P>)>,
    order: BTreeSet<(Plays, Key)>,
    pub(crate) len: Blocks,
    popularity: Popularity,
    /// Promised readers that are to be topped up as soon as memory may be taken.
    pub(crate) thirsty: Vec<StreamId>,
}

impl<P: Payload> Hot<P> {
    pub(crate) fn new(is_on: bool, room: Blocks) -> Self {
        let (runs, order, popularity) = (BTreeMap::new(), BTreeSet::new(), Popularity::new(room));
        Self { is_on, runs, order, len: Blocks::ZERO, popularity, thirsty: Vec::new() }
    }

    /// All that there is from `block` on of the run that has it.
    fn find(&self, object: ObjectId, block: Blocks) -> Option<(&Arc<P>, Range<Blocks>)> {
        let (&(owner, first), (_, run)) = self.runs.range(..=(object, block)).next_back()?;
        (owner == object && block < first + run.len()).then(|| (run, block - first..run.len()))
    }

    fn keys_of(&self, object: ObjectId, from: Blocks) -> impl Iterator<Item = Key> + '_ {
        self.runs.range((object, from)..=(object, Blocks(u64::MAX))).map(|(&key, _)| key)
    }

    pub(super) fn blocks_of(&self, object: ObjectId) -> Blocks {
        self.keys_of(object, Blocks::ZERO).map(|key| self.runs[&key].1.len()).sum()
    }

    fn plays(&self, (object, block): Key) -> Plays {
        self.popularity.of(Cell::holding(object.into(), block, STRETCH))
    }

    fn insert(&mut self, key: Key, run: Arc<P>) {
        let plays = self.plays(key);
        self.len += run.len();
        self.order.insert((plays, key));
        self.runs.insert(key, (plays, run));
    }

    fn remove(&mut self, key: Key) -> Option<Arc<P>> {
        let (plays, run) = self.runs.remove(&key)?;
        self.order.remove(&(plays, key));
        self.len -= run.len();
        Some(run)
    }

    /// Gives a run the place among the others that its votes now call for.
    fn rank(&mut self, key: Key) {
        let plays = self.plays(key);
        if let Some((ranked_by, _)) = self.runs.get_mut(&key)
            && plays != *ranked_by
        {
            self.order.remove(&(std::mem::replace(ranked_by, plays), key));
            self.order.insert((plays, key));
        }
    }

    /// Drops the coldest runs with fewer votes than `bar` until at most `room` is left, and says whether it is.
    fn shrink(&mut self, room: Blocks, bar: Option<Plays>) -> bool {
        while self.len > room || self.runs.len() >= MOST_RUNS {
            match self.order.first() {
                Some(&(plays, key)) if bar.is_none_or(|bar| plays < bar) => drop(self.remove(key)),
                _ => return false,
            }
        }
        true
    }

    pub(super) fn forget(&mut self, object: ObjectId) {
        self.popularity.forget(object.into());
        for key in self.keys_of(object, Blocks::ZERO).collect::<Vec<_>>() {
            self.remove(key);
        }
    }

    fn age(&mut self, now: Time) {
        if self.popularity.age(now) {
            for key in self.runs.keys().copied().collect::<Vec<_>>() {
                self.rank(key);
            }
        }
    }
}

impl<P: Payload> Stream<P> {
    /// Whether it is a reader that is owed nothing, waits for nothing and has nothing in hand. One with a
    /// deadline must be begun without waiting for its client.
    pub(crate) fn may_take_hot_in_place(&self) -> bool {
        self.promise.is_none()
            && self.spec.urgency.deadline.is_none()
            && self.phase == Phase::Active
            && !(self.blocked || self.rewinding)
            && self.is_quiet()
            && self[Leg::Disk].issued == self.client
    }
}

impl<M: Allocator> Scheduler<M> {
    /// Must come between putting memory down to a window and taking it.
    pub(crate) fn make_way_in_dram(&mut self) {
        self.hot.shrink(self.dram.capacity.saturating_sub(self.dram.held), None);
    }

    fn may_use_hot(&self, stream: &Stream<M::Payload>) -> bool {
        self.hot.is_on && stream.spec.purpose == Purpose::Client && stream.stage.is_none()
    }

    /// Counts a read of each stretch that a reader enters with its next `len` blocks.
    pub(crate) fn count_reads(&mut self, id: StreamId, len: Blocks, now: Time) {
        let stream = &self.streams[id];
        if !self.may_use_hot(stream) {
            return;
        }
        let (title, first) = (stream.spec.object.into(), stream[Leg::Disk].issued);
        let stretches =
            (first.0 / STRETCH.0).max(stream.counted)..(first + len).0.div_ceil(STRETCH.0);
        self.streams[id].counted = stretches.end.max(stretches.start);
        self.hot.age(now);
        for index in stretches {
            self.hot.popularity.count_play(Cell { title, index }, len.min(STRETCH));
        }
    }

    /// Keeps a copy of blocks that have just been read for a client, if they are hot and there is room.
    pub(crate) fn keep_hot(&mut self, id: StreamId, first: Blocks, blocks: &M::Payload) {
        let stream = &self.streams[id];
        let key @ (object, _) = (stream.spec.object, first);
        if !self.may_use_hot(stream)
            || self.hot.plays(key) < HOT
            || self.hot.find(object, first).is_some()
        {
            return;
        }
        let next = self.hot.keys_of(object, first).next();
        let len = next.map_or(blocks.len(), |(_, next)| blocks.len().min(next - first));
        let kept_clear = borrowing::upkeep(self.streams.len()).max(self.division.spare / 2);
        let unclaimed = self.dram.capacity.saturating_sub(self.dram.charged + kept_clear);
        let bar = Plays(self.hot.plays(key).0 - 1);
        if len <= unclaimed && self.hot.shrink(unclaimed - len, Some(bar)) {
            let (mut room, mut skip) = (self.memory.take(len), Blocks::ZERO);
            while skip < len {
                let mut run = room.split_front(room.contiguous().min(LONGEST_RUN));
                run.pack_from(blocks, skip);
                let key = (object, first + skip);
                skip += run.len();
                self.hot.insert(key, Arc::new(run));
            }
        }
    }

    /// Whether a reader's next block is in DRAM, so that it needs no device.
    pub(crate) fn is_next_hot(&self, stream: &Stream<M::Payload>) -> bool {
        self.hot.len > Blocks::ZERO
            && self.may_use_hot(stream)
            && self.hot.find(stream.spec.object, stream[Leg::Disk].issued).is_some()
    }

    /// A promise cannot count on blocks staying hot, so its reader does not wait until it asks for them.
    pub(crate) fn top_up_thirsty(&mut self, now: Time) {
        while let Some(id) = self.hot.thirsty.pop() {
            if self.streams.contains_key(id) {
                self.refresh(id, now);
            }
        }
    }

    /// Does as [`take`](Self::take) does, if a reader's next blocks are in a hot run of at most `room`.
    ///
    /// The run may leave the cache at any time, so the driver must have room of its own for all of it.
    pub fn take_hot(
        &mut self,
        id: StreamId,
        most: Blocks,
        room: Blocks,
        now: Time,
    ) -> Option<HotSlice<M::Payload>> {
        self.hear_from(id, now);
        let stream = &self.streams[id];
        if !stream.may_take_hot_in_place() || !self.may_use_hot(stream) {
            return None;
        }
        let most = most.min(stream.spec.blocks.end.saturating_sub(stream.client));
        let (run, Range { start, end }) = self.hot.find(stream.spec.object, stream.client)?;
        let len = most.min(end - start);
        if len == Blocks::ZERO || run.len() > room {
            return None;
        }
        let excerpt = HotSlice { run: run.clone(), blocks: start..start + len };
        self.pass_hot(id, start, Arrival { len, legs: BOTH_LEGS, data: Default::default() }, now);
        self.streams[id].client += len;
        self.count_votes(id, now);
        self.reconsider(id, now);
        Some(excerpt)
    }

    /// Gives a reader copies of as many of its next blocks as it needs in hand.
    pub(crate) fn serve_hot(&mut self, id: StreamId, now: Time) {
        while self.is_next_hot(&self.streams[id]) {
            let stream = &self.streams[id];
            let (object, first) = (stream.spec.object, stream[Leg::Disk].issued);
            let Some((run, Range { start, end })) = self.hot.find(object, first) else { return };
            let wanted = stream
                .dram
                .reserved
                .max(self.division.chunk / 4)
                .max(Blocks::ONE)
                .saturating_sub(stream.dram.held);
            let len = (end - start).min(wanted).min(self.work(stream, Leg::Disk));
            if len == Blocks::ZERO {
                return;
            }
            if self.dram.held + self.hot.len + len > self.dram.capacity {
                self.hot.shrink(self.dram.capacity - self.dram.held - len, None);
                continue;
            }
            let (run, mut data) = (run.clone(), self.take_dram(id, len));
            data.unpack_from(&run, start);
            self.pass_hot(id, start, Arrival { len, legs: BOTH_LEGS, data }, now);
        }
    }

    /// Moves a reader's marks over its next blocks, which begin after `skip` of a hot run.
    fn pass_hot(&mut self, id: StreamId, skip: Blocks, arrival: Arrival<M::Payload>, now: Time) {
        self.count_reads(id, arrival.len, now);
        self.cache.counters.from_dram += arrival.len;
        let stream = &mut self.streams[id];
        let first = stream[Leg::Disk].issued;
        self.hot.rank((stream.spec.object, first - skip));
        stream.clock.has_hit = true;
        stream.legs.iter_mut().for_each(|leg| leg.issued += arrival.len);
        stream[Leg::Disk].committed = stream[Leg::Disk].committed.saturating_sub(arrival.len);
        stream.receive(first, arrival);
    }
}
