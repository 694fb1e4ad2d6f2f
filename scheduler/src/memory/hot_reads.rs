//! Keeping the blocks that readers have had, and serving readers from them.

use tierstream_policies::borrowing;
use tierstream_policies::cache::popularity::Plays;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Memory;
use crate::step::Leg;
use crate::streams::Stream;
use crate::tuning::HOT_BLOCKS;
use crate::{Allocator, HotSlice, ObjectId, Payload, Purpose, StreamId};

impl<M: Allocator> Memory<M> {
    fn may_use_hot(&self, stream: &Stream<M::Payload>) -> bool {
        self.hot.is_on() && stream.spec().purpose == Purpose::Client && stream.stage().is_none()
    }

    /// Whether a reader's next block is in DRAM, so that it needs no device.
    pub(crate) fn is_next_hot(&self, stream: &Stream<M::Payload>) -> bool {
        self.hot.len() > Blocks::ZERO
            && self.may_use_hot(stream)
            && self.hot.has(next_block(stream))
    }

    /// Counts a read of each stretch that a reader enters with its next `len` blocks.
    pub(crate) fn count_reads(&mut self, stream: &mut Stream<M::Payload>, len: Blocks, now: Time) {
        if self.may_use_hot(stream) {
            let ((object, first), Blocks(stretch)) = (next_block(stream), HOT_BLOCKS.stretch);
            let entered =
                stream.count_stretches(first.0 / stretch..(first + len).0.div_ceil(stretch));
            self.hot.count(object, entered, len, now);
        }
    }

    /// Keeps a copy of blocks that have just been read for a client, if they are hot and there is room.
    pub(crate) fn keep_hot(
        &mut self,
        stream: &Stream<M::Payload>,
        first: Blocks,
        blocks: &M::Payload,
    ) {
        let key @ (object, _) = (stream.spec().object, first);
        let Some(len) =
            self.may_use_hot(stream).then(|| self.hot.wanted(key, blocks.len())).flatten()
        else {
            return;
        };
        let kept_clear = borrowing::overhead(self.borrowers.all).max(self.split.spare / 2);
        let uncharged = self.dram.capacity().saturating_sub(self.dram.charged() + kept_clear);
        let bar = Plays(self.hot.plays(key).0 - 1);
        if len <= uncharged && self.hot.shrink(uncharged - len, Some(bar)) {
            let (mut room, mut skip) = (self.allocator.take(len), Blocks::ZERO);
            while skip < len {
                let mut run = room.split_front(room.contiguous().min(HOT_BLOCKS.longest_run));
                run.pack_from(blocks, skip);
                let key = (object, first + skip);
                skip += run.len();
                self.hot.insert(key, run);
            }
        }
    }

    /// Gives a client at most `most` of its next blocks where they lie, if they are in a run of at most `room`.
    pub(crate) fn take_hot(
        &mut self,
        stream: &mut Stream<M::Payload>,
        most: Blocks,
        room: Blocks,
        now: Time,
    ) -> Option<HotSlice<M::Payload>> {
        if !stream.may_take_in_place() || !self.may_use_hot(stream) {
            return None;
        }
        let HotSlice { run, blocks } = self.hot.find(next_block(stream))?;
        let unread = stream.spec().blocks.end.saturating_sub(stream.position());
        let len = most.min(unread).min(blocks.end - blocks.start);
        if len == Blocks::ZERO || run.len() > room {
            return None;
        }
        self.pass_hot(stream, blocks.start, len, M::Payload::default(), now);
        stream.hand_over_in_place(len);
        Some(HotSlice { run, blocks: blocks.start..blocks.start + len })
    }

    /// Gives a reader copies of as many of its next blocks as it needs in hand.
    pub(crate) fn serve_hot(&mut self, stream: &mut Stream<M::Payload>, now: Time) {
        while self.is_next_hot(stream)
            && let Some(HotSlice { run, blocks }) = self.hot.find(next_block(stream))
        {
            let window = stream.reservation().map(|it| it.dram_window()).unwrap_or_default();
            let enough = window.max(self.chunk() / 4).max(Blocks::ONE);
            let wanted = enough.saturating_sub(stream.dram().held());
            let len = (blocks.end - blocks.start).min(wanted).min(self.movable(stream, Leg::Disk));
            if len == Blocks::ZERO {
                return;
            }
            let room = self.dram.capacity() - self.dram.held() - len;
            if self.hot.len() > room {
                // This run may be among those that have to go.
                drop(run);
                self.hot.shrink(room, None);
                continue;
            }
            let mut copy = self.allocate(stream, len);
            copy.unpack_from(&run, blocks.start);
            self.pass_hot(stream, blocks.start, len, copy, now);
        }
    }

    /// Has a reserved reader [served](Self::serve_hot) as soon as memory may be taken again. Its reservation
    /// cannot count on blocks staying hot, so it does not wait until its client asks for them.
    pub(crate) fn serve_hot_later(&mut self, id: StreamId, stream: &Stream<M::Payload>) {
        if stream.is_reserved() && self.is_next_hot(stream) {
            self.top_ups.push(id);
        }
    }

    pub(crate) fn forget_hot(&mut self, object: ObjectId) {
        self.hot.forget(object);
    }

    /// Moves a reader over its next `len` blocks, which begin after `skip` of a hot run.
    fn pass_hot(
        &mut self,
        stream: &mut Stream<M::Payload>,
        skip: Blocks,
        len: Blocks,
        copy: M::Payload,
        now: Time,
    ) {
        let (object, first) = next_block(stream);
        self.count_reads(stream, len, now);
        self.hot.note_hit((object, first - skip), len);
        stream.pass_cached(&Leg::BOTH, len, copy);
    }
}

fn next_block<P: Payload>(stream: &Stream<P>) -> (ObjectId, Blocks) {
    (stream.spec().object, stream[Leg::Disk].issued)
}
