//! The commands for a remote store, which are requests for ranges, and become blocks as they arrive.

use std::sync::mpsc::{self, Receiver, Sender};

use tierstream_scheduler::{BlockTag, Ticket};
use tierstream_tiers::{Buffer, Completion, Waker};

use super::file_reads::fill_blocks;
use super::io_thread::Tag;
use super::source_error::SourceError;
use crate::error::Error;
use crate::remote::Source;
use crate::store::block::offset_of;

pub(super) struct RemoteReads {
    arrivals: (Sender<Completion<Tag>>, Receiver<Completion<Tag>>),
    io_thread: Waker,
}

impl RemoteReads {
    pub(super) fn new(io_thread: Waker) -> Self {
        Self { arrivals: mpsc::channel(), io_thread }
    }

    /// Fills `buffer` with the blocks of `entry` that have `tag`.
    pub(super) fn begin(
        &self,
        ticket: Ticket,
        (remote, entry): &Source,
        mut buffer: Buffer,
        tag: BlockTag,
    ) {
        let bytes = offset_of(tag.first)..offset_of(tag.first + buffer.len()).min(entry.info.size);
        let (read, arrivals, io_thread) =
            (remote.read(entry, bytes), self.arrivals.0.clone(), self.io_thread.clone());
        remote.spawn(async move {
            let result = read.await.map(|bytes| fill_blocks(&bytes, &mut buffer, tag));
            let result = result.map_err(|error| match error {
                Error::Changed => SourceError::Changed.into(),
                Error::Unavailable { message, .. } => SourceError::Unreachable(message).into(),
                other => SourceError::Unreachable(other.to_string()).into(),
            });
            drop(arrivals.send(Completion {
                tag: Tag::Command { ticket, expected: None },
                buffer,
                result,
            }));
            io_thread.wake();
        });
    }

    pub(super) fn collect(&self, completions: &mut Vec<Completion<Tag>>) {
        completions.extend(self.arrivals.1.try_iter());
    }
}
