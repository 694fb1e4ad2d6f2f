//! An actor as a task, whose venue is a channel of the live driver.

use std::future::poll_fn;
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tierstream_policies::time::Time;
use tierstream_scheduler::{ObjectId, StreamSpec};
use tierstream_simulator::{Actor, Experience, Failed, Role, Venue};
use tierstream_tiers::{BLOCK_BYTES, Blocks, Buffer, Direction};
use tokio::time::{Instant, sleep_until};

use super::titles::Booking;
use crate::error::{Error, Resource, Result};
use crate::live::{Channel, Driver};
use crate::store::block::{self, Kind};
use crate::store::{Holding, Name};

/// Plays one role, whose times count from `start`. A device that fails it ends the whole run.
pub(super) async fn perform(
    driver: Arc<Driver>,
    Booking { role, holding }: Booking,
    start: Instant,
) -> Result<(Role, Experience)> {
    let mut alarm = pin!(sleep_until(start + role.arrives));
    alarm.as_mut().await;
    let (name, mut actor) = (Name::new("temporary-title")?, Actor::new(role));
    poll_fn(|cx| {
        loop {
            let mut venue =
                Live { driver: &driver, name: &name, holding: &holding, cx, error: None };
            let cue = actor.act(&mut venue, Time(start.elapsed()));
            match (venue.error, cue) {
                (Some(error), _) => return Poll::Ready(Err(error)),
                (None, None) if actor.stream.is_none() => return Poll::Ready(Ok(())),
                (None, None) => return Poll::Pending,
                (None, Some(cue)) => alarm.as_mut().reset(start + cue.0),
            }
            std::task::ready!(alarm.as_mut().poll(cx));
        }
    })
    .await?;
    Ok((actor.role, actor.experience))
}

struct Live<'a, 'b> {
    driver: &'a Arc<Driver>,
    name: &'a Name,
    holding: &'a Arc<Holding>,
    cx: &'a mut Context<'b>,
    error: Option<Error>,
}

impl Live<'_, '_> {
    fn fail(&mut self, error: Error) -> Failed {
        self.error.get_or_insert(error);
        Failed
    }
}

impl Venue for Live<'_, '_> {
    type Stream = Channel;

    fn open(&mut self, spec: &StreamSpec) -> Result<Channel, Resource> {
        let (name, holding) = (self.name.clone(), self.holding.clone());
        Channel::open(self.driver, spec.clone(), name, holding).map_err(|error| match error {
            Error::Refused { resource } => resource,
            // The actor gives up either way, and the error ends the run before anything is counted.
            error => {
                self.fail(error);
                Resource::DiskTime
            }
        })
    }

    fn seek(&mut self, channel: &mut Channel, blocks: Range<Blocks>) {
        channel.seek(blocks);
    }

    fn transfer(
        &mut self,
        channel: &Channel,
        spec: &StreamSpec,
        first: Blocks,
        most: Blocks,
    ) -> Poll<Result<Blocks, Failed>> {
        let moved = match spec.direction {
            Direction::Read => channel.poll_take(self.cx, most).map_ok(|bytes| {
                let bytes = bytes.expect("an actor asks for nothing beyond its end");
                block::block_at(bytes.len() as u64)
            }),
            Direction::Write => {
                channel.poll_put(self.cx, most, |blocks| fill(blocks, spec.object, first))
            }
        };
        moved.map_err(|error| self.fail(error))
    }

    fn flush(&mut self, channel: &Channel) -> Poll<Result<(), Failed>> {
        channel.poll_flush(self.cx).map_ok(drop).map_err(|error| self.fail(error))
    }

    fn close(&mut self, channel: Channel) {
        drop(channel);
    }
}

/// Random bytes, because a file system or a drive that compresses would look faster than it is.
pub(super) fn fill(buffer: &mut Buffer, object: ObjectId, first: Blocks) -> Blocks {
    let blocks = buffer.runs_mut().flat_map(|run| run.chunks_exact_mut(BLOCK_BYTES));
    let mut random = fastrand::Rng::with_seed(object.0 ^ first.0);
    for (block, number) in blocks.zip(first.0..) {
        random.fill(block);
        block::seal(block, object, Blocks(number), Kind::Data);
    }
    buffer.len()
}
