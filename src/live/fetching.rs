//! The commands for a remote store, which are requests for ranges, and become blocks as they arrive.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use tierstream_scheduler::{BlockTag, Ticket};
use tierstream_tiers::{Buffer, Completion, Waker};

use super::excuse::Excuse;
use super::framing::spread;
use super::io_thread::Tag;
use crate::error::Error;
use crate::remote::{Entry, Remote};
use crate::store::block::offset_of;

pub(super) struct Fetcher {
    arrivals: (Sender<Completion<Tag>>, Receiver<Completion<Tag>>),
    io_thread: Waker,
}

impl Fetcher {
    pub(super) fn new(io_thread: Waker) -> Self {
        Self { arrivals: mpsc::channel(), io_thread }
    }

    /// Fills `buffer` with the blocks of `entry` that have `tag`.
    pub(super) fn begin(
        &self,
        ticket: Ticket,
        (remote, entry): &(Arc<Remote>, Entry),
        mut buffer: Buffer,
        tag: BlockTag,
    ) {
        let bytes = offset_of(tag.first)..offset_of(tag.first + buffer.len()).min(entry.info.size);
        let (read, arrivals, io_thread) =
            (remote.read(entry, bytes), self.arrivals.0.clone(), self.io_thread.clone());
        remote.spawn(async move {
            let result = read.await.map(|bytes| spread(&bytes, &mut buffer, tag));
            let result = result.map_err(|error| match error {
                Error::Changed => Excuse::Changed.into(),
                Error::Unavailable { message, .. } => Excuse::Unreachable(message).into(),
                other => Excuse::Unreachable(other.to_string()).into(),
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
