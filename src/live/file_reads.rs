//! Making blocks out of a library's file as it is read.
//!
//! A file has no trailers, so its bytes are spread over blocks and sealed as they come off the drive.
//! From there on they are checked like any others, and nothing above can tell them from a pool's.
//!
//! A block holds less than the drive's do, so two commands in a row meet inside one of the drive's blocks.
//! Reading that twice would cost a disk a revolution. The second command takes its first bytes from the
//! end of the first instead, and so a drive's commands are finished in the order in which they were given.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use tierstream_scheduler::{BlockTag, DeviceId, ObjectId, Ticket};
use tierstream_tiers::{
    BLOCK_BYTES, Blocks, Buffer, BufferPool, Completion, Extent, Operation, Request, Volume,
};

use super::io_thread::Tag;
use super::source_error::SourceError;
use crate::store::block::{self, Kind, PAYLOAD_BYTES};

pub(super) struct FileReads {
    /// The scheduler leaves one block of it for each command that a drive can have.
    pool: BufferPool,
    drives: BTreeMap<DeviceId, Drive>,
    /// The bytes of the command in hand, as the file has them.
    bytes: Vec<u8>,
}

#[derive(Default)]
struct Drive {
    reads: VecDeque<Read>,
    /// The number of the read at the front.
    finished: u64,
    /// Where the latest read ends.
    end: Option<(ObjectId, Blocks)>,
    /// The last block of the read that was finished last, or why there is none.
    overlap: Option<Result<Vec<u8>, io::Error>>,
}

struct Read {
    ticket: Ticket,
    tag: BlockTag,
    len: Blocks,
    /// Whether its first bytes are in the overlap.
    continues: bool,
    /// The part of its memory that the drive does not fill.
    rest: Buffer,
    outcome: Option<(Buffer, io::Result<()>)>,
}

impl FileReads {
    pub(super) fn new(pool: BufferPool) -> Self {
        Self { pool, drives: BTreeMap::new(), bytes: Vec::new() }
    }

    /// The request that fills `into` with the blocks of `file` that have `tag`, and lie `at` a place.
    pub(super) fn begin(
        &mut self,
        ticket: Ticket,
        file: Arc<Volume>,
        at: Blocks,
        mut into: Buffer,
        tag: BlockTag,
    ) -> Request<Tag> {
        let (drive, len) = (self.drives.entry(ticket.device).or_default(), into.len());
        let Range { start, end } = covering(tag.first..tag.first + len, file.len());
        let follows =
            drive.end.replace((tag.object, tag.first + len)) == Some((tag.object, tag.first));
        let continues = follows && skew(tag.first) > 0 && start + Blocks::ONE < end;
        let from = start + Blocks(continues.into());
        if end - from > len {
            into.append(self.pool.take(Blocks::ONE).expect("a block is kept for each command"));
        }
        let (buffer, number) =
            (into.split_front(end - from), drive.finished + drive.reads.len() as u64);
        drive.reads.push_back(Read { ticket, tag, len, continues, rest: into, outcome: None });
        let operation =
            Operation::ReadFile { file, from, place: Extent { start: at, len }, buffer };
        Request { tag: Tag::File(ticket.device, number), device: ticket.device.0, operation }
    }

    /// Replaces the completions of its own requests with those of the commands that are finished by them.
    pub(super) fn finish(&mut self, completions: &mut Vec<Completion<Tag>>) {
        for Completion { tag, buffer, result } in
            completions.extract_if(.., |it| matches!(it.tag, Tag::File(..)))
        {
            if let Tag::File(device, number) = tag
                && let Some(drive) = self.drives.get_mut(&device)
            {
                drive.reads[(number - drive.finished) as usize].outcome = Some((buffer, result));
            }
        }
        for drive in self.drives.values_mut() {
            while let Some(outcome) = drive.reads.front_mut().and_then(|read| read.outcome.take())
                && let Some(read) = drive.reads.pop_front()
            {
                completions.push(drive.frame(read, outcome, &mut self.bytes));
            }
        }
    }
}

impl Drive {
    fn frame(
        &mut self,
        read: Read,
        (mut buffer, result): (Buffer, io::Result<()>),
        bytes: &mut Vec<u8>,
    ) -> Completion<Tag> {
        self.finished += 1;
        bytes.clear();
        let overlap = self.overlap.take().filter(|_| read.continues).transpose();
        let result = result.and(overlap).map(|overlap| {
            bytes.extend_from_slice(&overlap.unwrap_or_default());
            buffer.runs().for_each(|run| bytes.extend_from_slice(run));
        });
        buffer.append(read.rest);
        let mut buffer = buffer.split_front(read.len);
        match &result {
            Ok(()) => {
                self.overlap = Some(Ok(bytes[bytes.len() - BLOCK_BYTES..].to_vec()));
                fill_blocks(&bytes[skew(read.tag.first)..], &mut buffer, read.tag);
            }
            Err(error) => {
                self.overlap = Some(Err(io::Error::new(error.kind(), error.to_string())));
                self.end = None;
            }
        }
        let result = result.map_err(|error| match error.kind() {
            io::ErrorKind::StaleNetworkFileHandle => SourceError::Changed.into(),
            _ => error,
        });
        Completion { tag: Tag::Command { ticket: read.ticket, expected: None }, buffer, result }
    }
}

/// The blocks of a file of `len` that have these `blocks` of its object.
fn covering(blocks: Range<Blocks>, len: Blocks) -> Range<Blocks> {
    let [start, end] = [blocks.start, blocks.end].map(block::offset_of);
    Blocks(start / BLOCK_BYTES as u64)..Blocks(end.div_ceil(BLOCK_BYTES as u64)).min(len)
}

/// How far into one of the file's blocks the object's block `number` begins.
fn skew(number: Blocks) -> usize {
    (block::offset_of(number) % BLOCK_BYTES as u64) as usize
}

/// Cuts `bytes` into the payloads of the blocks of `buffer`, and seals each.
pub(super) fn fill_blocks(bytes: &[u8], buffer: &mut Buffer, BlockTag { object, first }: BlockTag) {
    let blocks = buffer.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
    for ((block, payload), number) in blocks.zip(bytes.chunks(PAYLOAD_BYTES)).zip(first.0..) {
        block[..payload.len()].copy_from_slice(payload);
        block::seal(block, object, Blocks(number), Kind::Data);
    }
}
