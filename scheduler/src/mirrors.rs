//! Making use of a mirror's second copy: for the rest of an interrupted turn, and for interactive reads.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::MirrorReads;
use tierstream_policies::round::Turn;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Scheduler;
use super::agenda::Entry;
use super::contract::{Allocator, DeviceId, Purpose, StreamId, StreamSpec};
use super::lane::Visit;
use super::outlook::Outlook;
use super::posting::Post;
use super::stream::{Leg, Stream};
use crate::Health;
use crate::layout::{Address, Content};

impl<M: Allocator> Scheduler<M> {
    /// The disks of a mirrored piece, if both are sound and either may be read.
    pub(super) fn twins(&self, spec: &StreamSpec, address: Address) -> Option<[DeviceId; 2]> {
        let is_mirror = spec.layout.segments()[address.segment].shape.is_mirror();
        let has_choice = is_mirror && spec.purpose != Purpose::Scrub;
        if !has_choice || (spec.direction, spec.content) != (Direction::Read, Content::Data) {
            return None;
        }
        let sound = |disk: DeviceId| self.health(disk) == Health::Sound;
        let home = Some(spec.piece(address)).filter(|home| sound(home.disk) && !home.is_missing)?;
        let copy = spec.layout.sources(spec.object, address, sound)?;
        Some([home.disk, copy[0].0.disk])
    }

    /// Settles which of `copies` a reader's new `post` is on, and for how much of the unit.
    pub(super) fn choose_copy(
        &self,
        stream: &Stream<M::Payload>,
        copies: [DeviceId; 2],
        post: &mut Post,
        now: Time,
    ) {
        let is_interactive = stream.promise.is_none() && stream.class() == Class::Interactive;
        let wait = |disk: &DeviceId| {
            if is_interactive { self.request_wait(*disk) } else { self.lanes[disk.0].pressure(now) }
        };
        post.disk = copies.into_iter().min_by_key(wait).unwrap_or(post.disk);
        if !is_interactive || self.scheduling.mirror_reads != MirrorReads::Split {
            return;
        }
        let (blocks, next) = (&stream.spec.blocks, post.blocks.start);
        if next > blocks.start {
            post.disk = copies[usize::from(copies[0] == stream.post.disk)];
            return;
        }
        // Each half takes an access, and the later of two is later than one.
        let (costs, half) = (&self.lanes[post.disk.0].costs, (blocks.end - next) / 2);
        let saved = costs.transfer(Direction::Read, Extent { start: Blocks::ZERO, len: half });
        if saved * 2 >= costs.access(Direction::Read) {
            post.blocks.end =
                post.blocks.end.min(next + half.clamp(Blocks::ONE, self.division.chunk));
        }
    }

    /// Keeps an interactive read in line for its other copy too, for as long as it is in line at its post.
    pub(super) fn speculate(&mut self, id: StreamId) {
        if self.scheduling.mirror_reads != MirrorReads::Speculative {
            return;
        }
        let stream = &self.streams[id];
        let new = match stream[Leg::Disk].entry {
            Some((_, entry @ Entry::Unpromised(_))) if stream.class() == Class::Interactive => {
                self.other_copy(id).map(|disk| (disk, entry))
            }
            _ => None,
        };
        let old = std::mem::replace(&mut self.streams[id].second_entry, new);
        if old != new {
            self.replace_entry(id, old, new);
        }
    }

    /// The other copy's disk, if that can take over a reader's turn with this `rest`, or has nothing
    /// better to do than to serve a reader without a promise.
    pub(super) fn refuge(&self, id: StreamId, rest: Option<Turn>, now: Time) -> Option<DeviceId> {
        let other = self.other_copy(id)?;
        let lane = &self.lanes[other.0];
        let is_free = lane.interrupted.is_none() && lane.agenda.count(Class::Interactive) == 0;
        let outlook = Outlook::new(lane, now).with_rest(rest);
        (is_free && outlook.affords_luxury_of(self.in_hand(other))).then_some(other)
    }

    /// What `disk` moves for a reader until `other` can take over, if that saves half of the time
    /// that its IO still `needs`.
    pub(super) fn until_taken_over(
        &self,
        disk: DeviceId,
        other: DeviceId,
        id: StreamId,
        needs: Duration,
    ) -> Option<Blocks> {
        let (here, there) = (&self.lanes[disk.0], &self.lanes[other.0]);
        let arrives =
            there.pipeline.cost() + self.in_hand(other) + there.costs.access(Direction::Read);
        let block = Extent { len: Blocks::ONE, ..self.target(disk, id)?.extent };
        let gap = arrives.saturating_sub(here.pipeline.cost());
        let first =
            Blocks(gap.div_duration_f64(here.costs.transfer(Direction::Read, block)) as u64);
        let in_unit = self.streams[id].post.blocks.end - self.streams[id][Leg::Disk].issued;
        (gap * 2 < needs && first <= self.division.chunk && first < in_unit).then_some(first)
    }

    /// Has the disk `to` go on with a visit, and serve the `rest` of a turn as soon as it is done with its own.
    pub(super) fn migrate(&mut self, visit: Visit, rest: Option<Turn>, to: DeviceId, now: Time) {
        self.move_post(visit.stream, to);
        self.lanes[to.0].counters.migrations += 1;
        self.stirred.insert(to);
        let visit = Visit { spent: Duration::ZERO, allowed: Duration::ZERO, ..visit };
        self.set_aside(to, visit, rest, now);
    }

    fn other_copy(&self, id: StreamId) -> Option<DeviceId> {
        let Stream { spec, post, .. } = &self.streams[id];
        let address = spec.layout.address(spec.content, self.streams[id][Leg::Disk].issued)?;
        let copies = self.twins(spec, address).filter(|copies| copies.contains(&post.disk))?;
        copies.into_iter().find(|&disk| disk != post.disk)
    }

    /// About how long a further interactive request would wait for `disk`.
    fn request_wait(&self, disk: DeviceId) -> Duration {
        let lane = &self.lanes[disk.0];
        let queue = lane.step_cost * lane.agenda.count(Class::Interactive) as u32;
        lane.pipeline.cost() + self.in_hand(disk) + queue
    }

    /// The device time of what is committed to the visit that `disk` is on.
    fn in_hand(&self, disk: DeviceId) -> Duration {
        let lane = &self.lanes[disk.0];
        let visited = lane.visit.and_then(|visit| self.streams.get(visit.stream));
        let committed = visited.filter(|it| it.post.disk == disk).map(|it| it[Leg::Disk].committed);
        let len = committed.filter(|&len| len > Blocks::ZERO);
        len.map_or(Duration::ZERO, |len| lane.costs.worst_case(1, len))
    }
}
