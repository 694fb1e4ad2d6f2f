//! Carrying out decodings: their memory, their steps on a fast device, and what follows from each.
//!
//! The sums are in transit, on the account of the fast device, and the reads take scratch. A decoding, and each of its
//! steps, counts as a command of its stream, so the stage stays as it is for as long as any of them exists.

use tierstream_policies::time::Time;

use crate::devices::State;
use crate::step::{Hop, Step};
use crate::{Allocator, DeviceId, Fault, Payload, Scheduler, StreamId};

impl<M: Allocator> Scheduler<M> {
    /// Brings a reader's place among those that wait for a decoding up to date.
    pub(super) fn review_decoding(&mut self, id: StreamId, now: Time) {
        let (reader, chunk) = ((id, &self.streams[id]), self.memory.chunk());
        if let Some(fast) = self.array.decodings_mut().review(reader, chunk, now) {
            self.devices.wake(fast);
        }
    }

    /// Gives `fast` the next read of its decoding, or else begins another.
    pub(super) fn decode(&mut self, fast: DeviceId, now: Time) {
        let Self { array, streams, memory, devices, .. } = self;
        if let Some(read) = array.decodings_mut().next_read(fast) {
            streams[read.stream].begin_command();
            devices[fast].push(read, State::Ready(memory.allocate_scratch(read.extent.len)), now);
        } else if let Some(id) = array.decodings().next_reader(fast) {
            let (stream, chunk) = (streams.touch(id), memory.chunk());
            stream.begin_command();
            let allocate = |len| memory.allocate_transit(fast, len);
            array.decodings_mut().begin((id, stream), chunk, allocate);
        }
    }

    /// Takes the outcome of a decoding's `read`.
    pub(super) fn add_staged_term(
        &mut self,
        read: Step,
        term: M::Payload,
        result: Result<(), Fault>,
        now: Time,
    ) {
        let Hop::StagedTerm { of, unit, first } = read.hop else { return };
        let (fast, stream) = (read.disk, self.streams.touch(read.stream));
        stream.end_command();
        self.memory.free_scratch(term.len());
        self.devices.wake_deferred();
        let decodings = self.array.decodings_mut();
        let writes = match result {
            Ok(()) => decodings.add_term(of, (unit, read.first - first), &term, stream.stage()),
            Err(_) => decodings.abandon(of, fast),
        };
        drop(term);
        let Some(writes) = writes else { return };
        writes.iter().for_each(|_| stream.begin_command());
        stream.end_command();
        if result.is_err() {
            // What has failed may be a block that the client has had, and that is not staged again.
            stream.bar_substitutes(first);
        }
        for (write, blocks) in writes {
            match &result {
                Ok(()) => self.devices.relay(fast, write, blocks, Some(Time::default()), now),
                Err(_) => self.retire(fast, write, blocks, result.clone(), now),
            }
        }
    }

    /// Notes that decoded blocks have been written over their substitutes.
    pub(super) fn end_decoded(&mut self, write: Step) {
        let (stream, len) = (self.streams.touch(write.stream), write.extent.len);
        stream.end_command();
        self.memory.free_transit(write.disk, len);
        self.devices.wake_deferred();
        let before = stream.staged_end();
        stream.substitutes_mut().end_decoding(write.first..write.first + len);
        if stream.wants(&write) {
            self.cache.keep_staged(stream, before..stream.staged_end(), self.memory.fast_mut());
        }
        let lost = stream.spec().piece(stream.spec().address(write.first)).disk;
        self.devices[lost].counters_mut().read_around += len;
    }
}
