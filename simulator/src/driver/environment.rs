//! What a simulation runs on: the devices, and the payloads that move between them.

use std::io;

use tierstream_policies::time::Time;
use tierstream_scheduler::{Action, Allocator, DeviceId, Holes, ObjectId, StreamSpec};
use tierstream_tiers::Blocks;

/// The type of the scheduler's payloads in the environment `E`.
pub(super) type PayloadOf<E> = <<E as Environment>::Allocator as Allocator>::Payload;

/// The devices, and what is on them. Scenarios need only the timing; the scheduler's tests use the
/// hooks to follow every block.
pub(crate) trait Environment {
    /// Stands in for the DRAM pool.
    type Allocator: Allocator;

    /// Whether the scheduler is to [check itself](tierstream_scheduler::Scheduler::enable_checks)
    /// after each event.
    fn is_checked(&self) -> bool {
        false
    }

    /// The allocator to give the scheduler.
    fn allocator(&self) -> Self::Allocator;

    /// Carries out an action that is given at `now`, and returns its completion time and its result.
    fn serve(
        &mut self,
        device: DeviceId,
        action: &mut Action<PayloadOf<Self>>,
        now: Time,
    ) -> (Time, io::Result<()>);

    /// Fills a writer's `blocks` with the content of `spec` from block `first` on.
    fn produce(&mut self, _blocks: &mut PayloadOf<Self>, _spec: &StreamSpec, _first: Blocks) {}

    /// Called when a reader has been given `blocks` as those of `object` from `first` on.
    fn consume(&mut self, _blocks: PayloadOf<Self>, _object: ObjectId, _first: Blocks) {}

    /// Called when a writer has been told that its blocks are stored, except for `holes`.
    fn acknowledge(&mut self, _holes: Holes) {}
}
