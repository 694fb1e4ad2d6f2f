//! What of a writer's blocks is on stable storage.
//!
//! A flush has the writer stand still until all its blocks are written and synced. A checkpoint does not,
//! and takes no turns that the reservation has not paid for: the blocks go with the next turn or in spare
//! time, whichever comes first, and another stream waits for the sync.

use std::collections::BTreeSet;
use std::task::Poll;

use tierstream_tiers::Blocks;

use super::Stream;
use crate::layout::Content;
use crate::step::Leg;
use crate::{DeviceId, Fault, Holes, Payload};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Flush {
    /// None has been asked for, and the blocks before this are safe.
    SyncedTo(Blocks),
    Writing,
    Syncing,
}

#[derive(Debug)]
pub(super) struct Durability {
    flush: Flush,
    /// A checkpoint is waiting for the blocks before this one.
    checkpoint: Blocks,
    /// The columns that would have holes if their disks lost power.
    unsynced: Holes,
    holes: Holes,
}

impl Durability {
    pub(super) fn new(first: Blocks) -> Self {
        let (unsynced, holes) = Default::default();
        Self { flush: Flush::SyncedTo(first), checkpoint: Blocks::ZERO, unsynced, holes }
    }
}

impl<P: Payload> Stream<P> {
    pub(crate) fn is_flushing(&self) -> bool {
        !matches!(self.durability.flush, Flush::SyncedTo(_))
    }

    /// Begins a flush unless one is going on, or all blocks are safe but for the holes.
    pub(crate) fn poll_flush(&mut self) -> Poll<Result<Holes, Fault>> {
        match (&self.fault, self.durability.flush) {
            (Some(fault), _) => return Poll::Ready(Err(fault.clone())),
            (None, Flush::SyncedTo(block)) if block == self.position() => {
                return Poll::Ready(Ok(self.durability.holes.clone()));
            }
            (None, Flush::SyncedTo(_)) => self.durability.flush = Flush::Writing,
            (None, Flush::Writing | Flush::Syncing) => {}
        }
        Poll::Pending
    }

    /// The disks to sync for a flush whose last block has just been written. Each sync counts as a command.
    pub(crate) fn begin_syncs(&mut self) -> BTreeSet<DeviceId> {
        if self.durability.flush != Flush::Writing || self[Leg::Disk].done != self.position() {
            return BTreeSet::new();
        }
        self.durability.flush = Flush::Syncing;
        let disks: BTreeSet<_> = self.durability.unsynced.iter().map(|&(_, disk)| disk).collect();
        disks.iter().for_each(|_| self.begin_command());
        disks
    }

    /// Notes how the sync of `disk` has gone, and returns whether that has ended the flush.
    pub(crate) fn end_sync(&mut self, disk: DeviceId, result: &Result<(), Fault>) -> bool {
        self.end_command();
        if let Err(fault) = result {
            self.lose_unsynced(fault, disk);
        }
        self.durability.unsynced.retain(|&(_, other)| other != disk);
        let is_over = self.durability.unsynced.is_empty();
        if is_over {
            self.durability.flush = Flush::SyncedTo(self.position());
        }
        is_over
    }

    pub(crate) fn note_unsynced(&mut self, segment: usize, disk: DeviceId) {
        self.durability.unsynced.insert((segment, disk));
    }

    pub(crate) fn has_unsynced_on(&self, disk: DeviceId) -> bool {
        self.durability.unsynced.iter().any(|&(_, other)| other == disk)
    }

    /// Takes all that it has written to `disk` since the last sync for lost.
    pub(crate) fn lose_unsynced(&mut self, fault: &Fault, disk: DeviceId) {
        let lost = self.durability.unsynced.iter().filter(|&&(_, other)| other == disk);
        for segment in lost.map(|&(segment, _)| segment).collect::<Vec<_>>() {
            self.leave_hole(segment, fault);
        }
    }

    /// Notes that a disk has lost some of a writer's blocks, which ends it unless its object can spare them.
    pub(crate) fn leave_hole(&mut self, segment: usize, fault: &Fault) {
        let holes = &mut self.durability.holes;
        holes.insert((segment, fault.device));
        let tolerance = match self.spec.content {
            Content::Column { .. } => 0,
            _ => self.spec.layout.segments()[segment].shape.layout.tolerance(),
        };
        if holes.iter().filter(|hole| hole.0 == segment).count() > tolerance {
            self.fail_writer(fault.clone());
        }
    }

    /// An earlier fault stands.
    pub(crate) fn fail_writer(&mut self, fault: Fault) {
        self.fault.get_or_insert(fault);
    }

    pub(crate) fn begin_checkpoint(&mut self) {
        self.durability.checkpoint = self.position();
    }

    /// Whether `leg` has yet to issue blocks that a checkpoint is waiting for.
    pub(crate) fn holds_up_checkpoint(&self, leg: Leg) -> bool {
        self[leg].issued < self.durability.checkpoint
    }

    /// Whether some of those blocks have yet to reach their disk, and may still do so.
    pub(crate) fn is_checkpoint_pending(&self) -> bool {
        self.can_write() && self[Leg::Disk].done < self.durability.checkpoint
    }

    /// Takes on the syncs that `writer` would need, and returns how many blocks they cover.
    pub(super) fn stand_in_for(&mut self, writer: &Self) -> Option<Blocks> {
        let Durability { holes, unsynced, .. } =
            &Some(writer).filter(|it| it.can_write())?.durability;
        self.durability.holes.extend(holes);
        self.durability.unsynced.extend(unsynced);
        if !self.durability.unsynced.is_empty() {
            self.durability.flush = Flush::Writing;
        }
        Some(writer[Leg::Disk].done)
    }

    fn can_write(&self) -> bool {
        self.is_open() && self.fault.is_none()
    }
}
