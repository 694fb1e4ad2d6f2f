//! A handle to one of the scheduler's streams, in terms of tasks and errors.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use tierstream_config::Reserve;
use tierstream_policies::borrowing::SMALLEST_WINDOW;
use tierstream_policies::time::Time;
use tierstream_scheduler::layout::{Content, Layout};
use tierstream_scheduler::{Fault, FetchError, Holes, Service, StreamId, StreamSpec};
use tierstream_tiers::{Blocks, Buffer};

use super::Driver;
use super::memory::Piece;
use super::state::{Client, State};
use crate::error::{Error, Result};
use crate::store::{Allocation, Name};

/// Closes its stream when it is dropped.
pub(crate) struct Channel {
    driver: Arc<Driver>,
    id: StreamId,
}

impl Channel {
    /// Opens a stream on the blocks of `allocation`. A refusal is not counted, since the caller may have
    /// other disks to try.
    pub(crate) fn open(
        driver: &Arc<Driver>,
        spec: StreamSpec,
        name: Name,
        allocation: Arc<Allocation>,
    ) -> Result<Self> {
        let is_admission = matches!(spec.service, Service::Paced(_))
            && (spec.content, spec.reserve, spec.follows) == (Content::Data, Reserve::Now, None);
        let id = driver.shared.with(|state, now| {
            let id =
                state.scheduler.open(spec, now).map_err(|resource| Error::Refused { resource })?;
            state.clients.insert(id, Client::new(name, allocation));
            state.totals.admitted += u64::from(is_admission);
            Ok::<_, Error>(id)
        })??;
        Ok(Self { driver: driver.clone(), id })
    }

    /// Opens a stream that copies an object to the fast tier.
    pub(crate) fn fetch(
        driver: &Arc<Driver>,
        spec: StreamSpec,
        name: Name,
        allocation: Arc<Allocation>,
    ) -> Result<Self> {
        let id = driver.shared.with(|state, now| {
            let id = state.scheduler.fetch(spec, now);
            state.clients.insert(id, Client::new(name, allocation));
            id
        })?;
        Ok(Self { driver: driver.clone(), id })
    }

    pub(crate) fn id(&self) -> StreamId {
        self.id
    }

    /// Ready when a [fetch](Self::fetch) has ended.
    pub(crate) fn poll_fetched(&self, cx: &Context<'_>) -> Poll<Result<()>> {
        let outcome = self.poll(cx, |state, _| state.scheduler.poll_fetch(self.id).map(Ok));
        outcome.map(|outcome| {
            outcome?.map_err(|error| match error {
                FetchError::Short(resource) => Error::Refused { resource },
                FetchError::Failed(fault) => self.driver.explain(&fault),
            })
        })
    }

    /// Moves a reader to `blocks`.
    pub(crate) fn seek(&mut self, blocks: Range<Blocks>) {
        let id = self.driver.shared.with(|state, now| {
            let id = state.scheduler.seek(self.id, blocks, now);
            state.clients.insert(id, state.clients[self.id].clone());
            id
        });
        // If the driver has stopped, the next read says so.
        self.id = id.unwrap_or(self.id);
    }

    /// The payloads of a reader's next blocks, of which there are at most `most`. `None` is the end.
    pub(crate) fn poll_take(&self, cx: &Context<'_>, most: Blocks) -> Poll<Result<Option<Bytes>>> {
        let piece = self.poll(cx, |state, now| {
            let room = state.lender.room();
            if let Some(excerpt) = state.scheduler.take_hot(self.id, most, room, now) {
                return Poll::Ready(Ok(Some(state.lender.share(excerpt))));
            }
            // A copy is memory outside the pool, so it is no more than a socket takes at once.
            let most = if most <= room { most } else { most.min(SMALLEST_WINDOW / 4) };
            let taken = state.scheduler.take(self.id, most, now);
            taken.map_ok(|blocks| blocks.map(|blocks| state.lender.hand_over(blocks.0)))
        });
        piece.map_ok(|piece| piece.map(Piece::into_bytes))
    }

    /// The payloads of as many of a reader's next `most` blocks as the cache can lend, with no copy and no wait.
    /// However many runs they lie in, the lock is taken once.
    pub(crate) fn take_hot(&self, most: Blocks) -> impl Iterator<Item = Bytes> + use<> {
        let (mut pieces, mut left) = (Vec::new(), most);
        // If the driver has stopped, the next read says so.
        self.driver.shared.tell(|state, now| {
            while left > Blocks::ZERO
                && let Some(slice) =
                    state.scheduler.take_hot(self.id, left, state.lender.room(), now)
            {
                left -= slice.blocks.end - slice.blocks.start;
                pieces.push(state.lender.share(slice));
            }
        });
        pieces.into_iter().map(Piece::into_bytes)
    }

    /// Has `fill` fill a writer's next blocks, of which there are at most `most`, and hands them in.
    pub(crate) fn poll_put<T>(
        &self,
        cx: &Context<'_>,
        most: Blocks,
        fill: impl FnOnce(&mut Buffer) -> T,
    ) -> Poll<Result<T>> {
        let mut blocks =
            ready!(self.poll(cx, |state, now| state.scheduler.claim(self.id, most, now)))?;
        let filled = fill(&mut blocks.0);
        self.driver.shared.with(|state, now| state.scheduler.push(self.id, blocks, now))?;
        Poll::Ready(Ok(filled))
    }

    /// Gives a writer a longer layout.
    pub(crate) fn extend(&self, layout: Arc<Layout>) {
        self.driver.shared.tell(|state, _| state.scheduler.extend(self.id, layout));
    }

    /// Ready when all that a writer has handed in is on stable storage, but for the holes.
    pub(crate) fn poll_flush(&self, cx: &Context<'_>) -> Poll<Result<Holes>> {
        self.poll(cx, |state, now| state.scheduler.flush(self.id, now))
    }

    fn poll<T>(
        &self,
        cx: &Context<'_>,
        ask: impl FnOnce(&mut State, Time) -> Poll<Result<T, Fault>>,
    ) -> Poll<Result<T>> {
        self.driver.shared.with(|state, now| {
            let answer = ask(state, now);
            state.clients[self.id].waker = answer.is_pending().then(|| cx.waker().clone());
            answer.map_err(|fault| self.driver.explain(&fault))
        })?
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.driver.shared.tell(|state, now| state.scheduler.close(self.id, now));
    }
}
