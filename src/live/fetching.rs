//! The commands for a remote store, which are requests for ranges, and become blocks as they arrive.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use tierstream_tiers::{Buffer, Completion, Waker};

use super::framing::{FileChanged, spread};
use super::io_thread::Tag;
use crate::error::Error;
use crate::remote::{Entry, Remote};
use crate::scheduler::{Mark, Ticket};
use crate::store::block::offset_of;

/// Why a read from the remote has failed. Like wrong data, it is not held against the device, which would
/// otherwise get no further reads by which to show that it is back.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Unreachable(pub(super) String);

pub(super) struct Fetcher {
    arrivals: (Sender<Completion<Tag>>, Receiver<Completion<Tag>>),
    io_thread: Waker,
}

impl Fetcher {
    pub(super) fn new(io_thread: Waker) -> Self {
        Self { arrivals: mpsc::channel(), io_thread }
    }

    /// Fills `buffer` with the blocks of `entry` that have `mark`.
    pub(super) fn begin(
        &self,
        ticket: Ticket,
        (remote, entry): &(Arc<Remote>, Entry),
        mut buffer: Buffer,
        mark: Mark,
    ) {
        let bytes =
            offset_of(mark.first)..offset_of(mark.first + buffer.len()).min(entry.info.size);
        let (read, arrivals, io_thread) =
            (remote.read(entry, bytes), self.arrivals.0.clone(), self.io_thread.clone());
        remote.spawn(async move {
            let result =
                read.await.map(|bytes| spread(&bytes, &mut buffer, mark)).map_err(|error| {
                    match error {
                        Error::Unavailable { message, .. } => {
                            io::Error::new(io::ErrorKind::InvalidData, Unreachable(message))
                        }
                        _ => io::Error::new(io::ErrorKind::InvalidData, FileChanged),
                    }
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
