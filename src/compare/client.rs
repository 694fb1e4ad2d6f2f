//! A simulator's client as a task, on a channel of the live driver.

use std::future::poll_fn;
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tierstream_policies::payload;
use tierstream_policies::time::Time;
use tierstream_scheduler::{ObjectId, StreamSpec};
use tierstream_simulator::{Client, ClientSpec, ClientStats, StreamApi, StreamFailed};
use tierstream_tiers::{BLOCK_BYTES, Blocks, Buffer, Direction};
use tokio::time::{Instant, sleep_until};

use super::placement::PlacedClient;
use crate::error::{Error, Resource, Result};
use crate::live::{Channel, Driver};
use crate::store::block::{self, Kind};
use crate::store::{Allocation, Name};

/// Runs one client, whose times count from `start`. A device error ends the whole run.
pub(super) async fn run(
    driver: Arc<Driver>,
    PlacedClient { client: spec, allocation }: PlacedClient,
    start: Instant,
) -> Result<(ClientSpec, ClientStats)> {
    let mut timer = pin!(sleep_until(start + spec.arrives));
    timer.as_mut().await;
    let (name, mut client) = (Name::new("temporary-title")?, Client::new(spec));
    poll_fn(|cx| {
        loop {
            let mut api =
                LiveApi { driver: &driver, name: &name, allocation: &allocation, cx, error: None };
            let wake_time = client.poll(&mut api, Time(start.elapsed()));
            match (api.error, wake_time) {
                (Some(error), _) => return Poll::Ready(Err(error)),
                (None, None) if client.stream().is_none() => return Poll::Ready(Ok(())),
                (None, None) => return Poll::Pending,
                (None, Some(wake_time)) => timer.as_mut().reset(start + wake_time.0),
            }
            std::task::ready!(timer.as_mut().poll(cx));
        }
    })
    .await?;
    Ok((client.spec().clone(), client.stats().clone()))
}

struct LiveApi<'a, 'b> {
    driver: &'a Arc<Driver>,
    name: &'a Name,
    allocation: &'a Arc<Allocation>,
    cx: &'a mut Context<'b>,
    error: Option<Error>,
}

impl LiveApi<'_, '_> {
    fn fail(&mut self, error: Error) -> StreamFailed {
        self.error.get_or_insert(error);
        StreamFailed
    }
}

impl StreamApi for LiveApi<'_, '_> {
    type Stream = Channel;

    fn open(&mut self, spec: &StreamSpec) -> Result<Channel, Resource> {
        let (name, allocation) = (self.name.clone(), self.allocation.clone());
        Channel::open(self.driver, spec.clone(), name, allocation).map_err(|error| match error {
            Error::Refused { resource } => resource,
            // The client gives up either way, and the error ends the run before anything is counted.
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
    ) -> Poll<Result<Blocks, StreamFailed>> {
        let moved = match spec.direction {
            Direction::Read => channel.poll_take(self.cx, most).map_ok(|bytes| {
                let bytes = bytes.expect("a client asks for nothing beyond its end");
                payload::block_at(bytes.len() as u64)
            }),
            Direction::Write => {
                channel.poll_put(self.cx, most, |blocks| fill(blocks, spec.object, first))
            }
        };
        moved.map_err(|error| self.fail(error))
    }

    fn flush(&mut self, channel: &Channel) -> Poll<Result<(), StreamFailed>> {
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
