//! Letting a disk take what lies on its way, among work that no deadline puts in order.

use std::sync::Arc;

use tierstream_config::Class;
use tierstream_policies::ordering::{Candidate, Mimic};
use tierstream_policies::time::Time;

use super::Scheduler;
use super::agenda::{Target, Wait};
use super::contract::{Allocator, DeviceId, Payload, StreamId};
use super::lane::Lane;
use super::outlook::Outlook;
use super::stream::Leg;

/// How many of those that are first in line, or in the round, are chosen from. Drives queue as many.
const CANDIDATES: usize = 32;

impl Target {
    fn candidate(self, since: Time) -> Candidate {
        Candidate { direction: self.direction, extent: self.extent, since }
    }
}

impl<P: Payload> Lane<P> {
    /// The stream of `class` to serve next.
    pub(super) fn next_in_line(&self, class: Class, now: Time) -> Option<(Wait, StreamId)> {
        let line = self.agenda.foremost(class, now)?;
        let first = *line.keys().next()?;
        let sequencer = self.sequencer.as_ref().filter(|_| !first.0.is_pressed && line.len() > 1);
        // The stream that has just had its visit is always the nearest.
        let visited = self.visit.map(|visit| visit.stream);
        let candidates = (line.iter().take(CANDIDATES))
            .filter(|((_, id), _)| Some(*id) != visited)
            .filter_map(|(&key, target)| Some((key, target.as_ref()?.candidate(key.0.since))));
        // One that has no place, since it is gathered from several disks, goes when it is first.
        let nearest = sequencer.filter(|_| line[&first].is_some());
        Some(nearest.and_then(|it| it.choose(candidates)).unwrap_or(first))
    }
}

impl<P: Payload> Outlook<'_, P> {
    /// The turn that is on the disk's way, of those that are owed, if the round can spare it the time.
    pub(super) fn on_the_way(&self) -> Option<StreamId> {
        let (lane, now) = (self.lane, self.now);
        let sequencer = lane.sequencer.as_ref()?;
        let horizon = lane.cycle.horizon();
        let owed =
            lane.agenda.targets().take_while(|((turn, _), _)| turn.deadline <= now + horizon);
        let candidates = owed.take(CANDIDATES).filter_map(|(&key @ (turn, _), target)| {
            Some((key, target.as_ref()?.candidate(turn.deadline - horizon)))
        });
        let (turn, id) = sequencer.choose(candidates)?;
        (self.owed == Some(id) || self.affords_detour(turn.cost + turn.excess)).then_some(id)
    }
}

impl<M: Allocator> Scheduler<M> {
    /// The table of a disk that goes by `smtf`. It learns nothing while it is held.
    pub fn mimic(&self, disk: DeviceId) -> Option<Arc<Mimic>> {
        self.lanes[disk.0].sequencer.as_ref()?.mimic()
    }

    pub fn restore_mimic(&mut self, disk: DeviceId, mimic: Arc<Mimic>) {
        if let Some(sequencer) = &mut self.lanes[disk.0].sequencer {
            sequencer.recall(mimic);
        }
    }

    /// Where the stream's next blocks lie on `disk`, if that is a disk and can move them by itself.
    pub(super) fn target(&self, disk: DeviceId, id: StreamId) -> Option<Target> {
        let stream = &self.streams[id];
        if self.lanes[disk.0].leg == Leg::Fast || stream.post.gathers {
            return None;
        }
        let spec = &stream.spec;
        let address = spec.layout.address(spec.content, stream[Leg::Disk].issued)?;
        Some(Target { direction: spec.direction, extent: spec.piece_on(disk, address).extent })
    }
}
