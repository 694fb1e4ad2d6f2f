//! The devices: each one's queue, cycle, drift and health. They answer what is in flight, and whether a
//! device is keeping up.
//!
//! | File | Job |
//! |---|---|
//! | `device` | one device, made of the parts below |
//! | `timing` | what its work costs, and the lengths of time that follow from that |
//! | `schedule` | its cycle, the reservations that it carries, and how far it has drifted from its profile |
//! | `queue` | the streams that are waiting for it |
//! | `sweep` | the streams that it serves in the order of their places |
//! | `visits` | the stream that it is serving, and what each class has had |
//! | `slack` | what may go before its round |
//! | `pipeline`, `syncs` | its commands |
//! | `health`, `bad_sectors`, `spindle` | whether it answers, where it does not, and whether it is turning |
//! | `commands`, `flow` | giving commands out and taking them back; totals of what they have moved |
//! | `membership` | devices that join, leave and come back |

mod bad_sectors;
mod commands;
mod device;
mod flow;
mod health;
mod membership;
mod pipeline;
mod queue;
mod schedule;
mod slack;
mod spindle;
mod sweep;
mod syncs;
mod timing;
mod visits;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Index, IndexMut, Range};
use std::time::Duration;

use slotmap::SecondaryMap;
use tierstream_config::settings::{ArrayLayout, Buffering, Settings, Sleep};
use tierstream_policies::bank::Bank;
use tierstream_policies::borrowing::DramSplit;
use tierstream_policies::cycle::Cycle;
use tierstream_policies::time::Time;

pub(crate) use self::commands::Synced;
pub use self::device::Counters;
pub(crate) use self::device::{Device, Kind};
pub use self::flow::Flow;
pub(crate) use self::pipeline::{Outcome, State};
pub(crate) use self::queue::{Entry, Place, Wait};
pub(crate) use self::slack::Slack;
pub(crate) use self::sweep::StopRequest;
pub(crate) use self::visits::Visit;
use crate::reservation::Reservation;
use crate::step::{Leg, Step, StepNumber};
use crate::streams::{Assignment, Stream, Streams};
use crate::{Command, DeviceId, Hardware, Health, Load, Payload, StreamId};

/// Where one stream is waiting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Places {
    legs: [Option<Place>; 2],
    /// At a mirror's other copy, for a speculative read.
    second: Option<Place>,
}

#[derive(Debug)]
pub(crate) struct Devices<P> {
    all: Vec<Device<P>>,
    /// Which of them are fast devices.
    fast: Range<usize>,
    bank: Bank,
    /// Whether streams go from disk to disk, so that all the pool's disks keep to one cycle.
    is_striped: bool,
    sleep: Option<Sleep>,
    places: SecondaryMap<StreamId, Places>,
    /// The devices for which there may be something to retire or to start.
    woken: BTreeSet<DeviceId>,
    /// The disks that have work for which another device, or memory, is too busy.
    deferred: BTreeSet<DeviceId>,
    /// The disk in whose sweep each stream has a stop.
    sweeps: SecondaryMap<StreamId, DeviceId>,
    /// When the disks that are resting, or putting off a seek, have to set out.
    alarms: BTreeMap<DeviceId, Time>,
    commands: VecDeque<Command<P>>,
    flow: Flow,
}

impl<P: Payload> Devices<P> {
    pub(crate) fn new(
        settings: &Settings,
        hardware: Hardware,
        buffering: Buffering,
        split: &DramSplit,
    ) -> Self {
        let Hardware { disks, fast, drives, .. } = hardware;
        let spinning = (disks.len() + drives.len()).max(1);
        let fast_ids = disks.len()..disks.len() + fast.len();
        let profiles = (disks.into_iter().map(|disk| (Kind::Disk, disk)))
            .chain(fast.into_iter().map(|fast| (Kind::Fast, fast.profile)))
            .chain(drives.into_iter().map(|drive| (Kind::Drive, drive)));
        let device = |(id, (kind, profile))| {
            Device::new(DeviceId(id), kind, profile, settings, buffering, split)
        };
        Self {
            all: profiles.enumerate().map(device).collect(),
            fast: fast_ids,
            bank: Bank::new(settings.fast.policy, settings.fast.balance, spinning),
            is_striped: settings.disks.layout != ArrayLayout::Spread,
            sleep: settings.disks.sleep,
            places: SecondaryMap::new(),
            woken: BTreeSet::new(),
            deferred: BTreeSet::new(),
            sweeps: SecondaryMap::new(),
            alarms: BTreeMap::new(),
            commands: VecDeque::new(),
            flow: Flow::default(),
        }
    }

    /// All devices, in the order of their ids.
    pub(crate) fn iter(&self) -> std::slice::Iter<'_, Device<P>> {
        self.all.iter()
    }

    pub(crate) fn fast(&self) -> &[Device<P>] {
        &self.all[self.fast.clone()]
    }

    /// The pool's disks and the libraries' drives, but for those that have left.
    pub(crate) fn spinning(&self) -> impl Iterator<Item = &Device<P>> {
        self.iter().filter(|device| !device.is_fast() && !device.monitor().has_left())
    }

    /// The pool's own disks.
    pub(crate) fn disks(&self) -> impl Iterator<Item = &Device<P>> {
        self.spinning().filter(|device| device.kind() == Kind::Disk)
    }

    /// How many of the pool's disks have failed or are absent.
    pub(crate) fn lost_disks(&self) -> usize {
        self.disks().filter(|disk| disk.health() >= Health::Failed).count()
    }

    /// How many devices there are besides the fast ones.
    pub(crate) fn non_fast_count(&self) -> usize {
        self.all.len() - self.fast.len()
    }

    pub(crate) fn is_striped(&self) -> bool {
        self.is_striped
    }

    /// Whether disks stop turning when they are left alone.
    pub(crate) fn may_sleep(&self) -> bool {
        self.sleep.is_some()
    }

    pub(crate) fn flow(&self) -> Flow {
        self.flow
    }

    pub(crate) fn bank(&self) -> Bank {
        self.bank
    }

    /// The fast devices that may buffer the streams of `disk`, which is none if that is itself one.
    pub(crate) fn bank_of(&self, disk: DeviceId) -> impl Iterator<Item = DeviceId> + '_ {
        let place = if disk.0 < self.fast.end { disk.0 } else { disk.0 - self.fast.len() };
        let serves = move |fast: &usize| {
            !self.fast.contains(&disk.0) && self.bank.serves(fast - self.fast.start, place)
        };
        self.fast.clone().filter(serves).map(DeviceId)
    }

    /// Takes over the `cycles`, one for each device, and the `bank` of a plan that admission has made.
    pub(crate) fn adopt(&mut self, cycles: &[Cycle], bank: Bank) {
        self.bank = bank;
        for (device, &cycle) in self.all.iter_mut().zip(cycles) {
            device.schedule.set_cycle(cycle);
        }
    }

    /// Notes that the stream with this `reservation` has jumped to another place.
    pub(crate) fn note_seek(&mut self, reservation: &Reservation) {
        self[reservation.disk.device].schedule.note_seek(reservation.disk.demand);
    }

    /// Notes that `span` has passed since the last tick.
    pub(crate) fn age(&mut self, span: Duration) {
        self.all.iter_mut().for_each(|device| device.schedule.age(span));
    }

    /// Puts the loads of `new` in the place of those of the stream's present reservation.
    pub(crate) fn replace_loads(
        &mut self,
        id: StreamId,
        stream: &Stream<P>,
        new: Option<&Reservation>,
    ) {
        let assigned = stream.assignment().device;
        if let Some(old) = stream.reservation() {
            self[assigned].schedule.remove_resident();
            for (device, load) in old.loads(stream.footprint()) {
                self[device].schedule.remove(id, load);
            }
        }
        if let Some(new) = new {
            self[assigned].schedule.add_resident();
            for (device, load) in new.loads(stream.footprint()) {
                self[device].schedule.add(id, load);
            }
        }
    }

    pub(crate) fn assign(&mut self, stream: &mut Stream<P>, assignment: Assignment) {
        if stream.is_reserved() {
            self[stream.assignment().device].schedule.remove_resident();
            self[assignment.device].schedule.add_resident();
        }
        stream.assign(assignment);
    }

    /// Assigns the stream's present blocks to `disk`, which has their other copy.
    pub(crate) fn assign_to_copy(&mut self, stream: &mut Stream<P>, disk: DeviceId) {
        self.assign(stream, Assignment { device: disk, ..stream.assignment().clone() });
    }

    /// Where a leg is waiting for a turn.
    pub(crate) fn place(&self, id: StreamId, leg: Leg) -> Option<Place> {
        self.places.get(id)?.legs[leg as usize]
    }

    /// Where a speculative read is waiting besides.
    pub(crate) fn second_place(&self, id: StreamId) -> Option<Place> {
        self.places.get(id)?.second
    }

    /// Whether a leg of the stream is owed a turn, and yet not in its device's round.
    pub(crate) fn is_unqueued(&self, id: StreamId, stream: &Stream<P>) -> bool {
        let is_in_round = |leg| self.place(id, leg).is_some_and(|place| place.entry.is_reserved());
        Leg::BOTH.into_iter().any(|leg| stream.is_owed_a_turn(leg) && !is_in_round(leg))
    }

    /// Has each leg wait at its place in `legs`, and the disk leg at a `second` device too if there is one.
    pub(crate) fn set_places(
        &mut self,
        id: StreamId,
        stream: &Stream<P>,
        legs: [Option<Place>; 2],
        second: Option<DeviceId>,
    ) {
        let old = self.places.get(id).copied().unwrap_or_default();
        let legs = [0, 1].map(|leg| match (old.legs[leg], legs[leg]) {
            (Some(old), Some(new)) if old.can_stand_for(new) => Some(old),
            (_, new) => new,
        });
        let second = legs[0].zip(second).map(|(first, device)| Place { device, ..first });
        let new = Places { legs, second };
        if new == old {
            return;
        }
        self.places.insert(id, new);
        // A place may pass from one leg to the other, so all leave before any enters.
        let changes = || old.slots().zip(new.slots()).filter(|(old, new)| old != new);
        for Place { device, entry } in changes().filter_map(|(old, _)| old) {
            self[device].queue.remove(id, entry);
        }
        for Place { device, entry } in changes().filter_map(|(_, new)| new) {
            self[device].enqueue(id, stream, entry);
            if self[device].has_room() {
                self.wake(device);
            }
        }
    }

    /// Brings the stream's stop up to date, in the sweep of its disk.
    pub(crate) fn set_stop(
        &mut self,
        id: StreamId,
        stream: &Stream<P>,
        request: Option<StopRequest>,
        now: Time,
    ) {
        let Some((request, reservation)) = request.zip(stream.reservation()) else {
            return self.remove_stop(id);
        };
        let disk = &mut self.all[reservation.disk.device.0];
        let place = disk.sweep.place_of(id).unwrap_or_else(|| disk.place_of(stream));
        self.sweeps.insert(id, disk.id());
        if disk.sweep.set(id, request, place, now) && disk.has_room() {
            self.woken.insert(disk.id());
        }
    }

    fn remove_stop(&mut self, id: StreamId) {
        if let Some(disk) = self.sweeps.remove(id) {
            self[disk].sweep.remove(id);
            self.wake(disk);
        }
    }

    /// Takes a leg whose turn has come out of its queue.
    pub(crate) fn dequeue(&mut self, id: StreamId, leg: Leg) -> Option<Entry> {
        let Place { device, entry } = self.places.get_mut(id)?.legs[leg as usize].take()?;
        self[device].queue.remove(id, entry);
        Some(entry)
    }

    /// Takes a stream that is about to go out of every queue.
    pub(crate) fn forget(&mut self, id: StreamId) {
        self.remove_stop(id);
        for Place { device, entry } in self.places.remove(id).into_iter().flat_map(Places::all) {
            self[device].queue.remove(id, entry);
        }
    }

    /// Queues a chunk for its fast device. Each holds up its disk, so they go in the order of arrival. But
    /// all disks may fill the queue at once, and one that is `wanted` sooner than that takes goes ahead.
    pub(crate) fn relay(
        &mut self,
        fast: DeviceId,
        step: Step,
        payload: P,
        wanted: Option<Time>,
        now: Time,
    ) {
        let in_turn = now + self[fast].cycle().backlog * self.non_fast_count() as u32;
        let needed = wanted.map_or(in_turn, |wanted| wanted.min(in_turn));
        let relays = &mut self[fast].relays;
        relays.insert(relays.partition_point(|relay| relay.0 <= needed), (needed, step, payload));
        self.wake(fast);
    }

    /// Queues a chunk that a promotion has for `fast`.
    pub(crate) fn queue_fill(&mut self, fast: DeviceId, step: Step, payload: P) {
        self[fast].fills.push_back((step, payload));
        self.wake(fast);
    }

    /// Ends the wait of a step of `disk` that has been waiting for a fast device.
    pub(crate) fn resolve(&mut self, disk: DeviceId, waiting: StepNumber, state: State<P>) {
        self[disk].pipeline.resolve(waiting, state);
        self.wake(disk);
    }

    /// Has `disk` sync for a writer.
    pub(crate) fn request_sync(&mut self, disk: DeviceId, id: StreamId) {
        self[disk].syncs.request(id);
        self.wake(disk);
    }

    /// Notes that `device` may have something to retire or to start.
    pub(crate) fn wake(&mut self, device: DeviceId) {
        self.woken.insert(device);
    }

    pub(crate) fn wake_all(&mut self) {
        self.woken.extend((0..self.all.len()).map(DeviceId));
    }

    /// Notes that `disk` has work for which another device, or memory, is too busy.
    pub(crate) fn defer(&mut self, disk: DeviceId) {
        self.deferred.insert(disk);
    }

    pub(crate) fn wake_deferred(&mut self) {
        self.woken.append(&mut self.deferred);
    }

    /// Sets the disk's one alarm, or clears it.
    pub(crate) fn wake_at(&mut self, disk: DeviceId, time: Option<Time>) {
        match time {
            Some(time) => self.alarms.insert(disk, time),
            None => self.alarms.remove(&disk),
        };
    }

    pub(crate) fn next_alarm(&self) -> Option<Time> {
        self.alarms.values().copied().min()
    }

    pub(crate) fn ring_alarms(&mut self, now: Time) {
        self.woken.extend(self.alarms.iter().filter(|it| *it.1 <= now).map(|it| it.0));
        self.alarms.retain(|_, time| *time > now);
    }

    pub(crate) fn next_woken(&mut self) -> Option<DeviceId> {
        self.woken.pop_first()
    }

    pub(crate) fn has_work(&self) -> bool {
        !self.woken.is_empty() || !self.commands.is_empty()
    }

    /// When the last of the sound ones of `disks` would be turning, unless all are.
    pub(crate) fn awake_by(&self, disks: &[DeviceId], now: Time) -> Option<Time> {
        let sound = disks.iter().map(|&disk| &self[disk]).filter(|it| it.health() == Health::Sound);
        sound.filter_map(|disk| disk.spindle.awake_by(now)).max()
    }

    /// Panics unless the loads are those of the reservations.
    pub(crate) fn check_loads(&self, streams: &Streams<P>) {
        let mut sums = vec![Load::default(); self.all.len()];
        for (id, stream) in streams.iter() {
            let Some(reservation) = stream.reservation() else { continue };
            sums[stream.assignment().device.0].residents += 1;
            for (device, load) in reservation.loads(stream.footprint()) {
                sums[device.0] += load;
                assert!(self[device].members().contains(&id), "{device:?} lacks {id:?}");
            }
        }
        for (device, sum) in self.iter().zip(sums) {
            assert_eq!(*device.load(), sum, "the load of {:?}", device.id());
            assert_eq!(device.members().len(), sum.streams, "the members of {:?}", device.id());
        }
    }

    /// Panics unless the queues hold just the places of open streams.
    pub(crate) fn check_queues(&self, streams: &Streams<P>) {
        let mut entries = 0;
        for device in self.iter() {
            device.queue.check_sums();
            for (id, _) in device.sweep.stops() {
                assert!(
                    streams[id].is_open() && device.members().contains(&id),
                    "{id:?} has an unpaid stop"
                );
            }
            for (id, entry) in device.queue.entries() {
                let places = self.places.get(id).copied().unwrap_or_default();
                let place = Place { device: device.id(), entry };
                assert!(places.all().any(|it| it == place), "{id:?} does not know of {place:?}");
                assert!(streams[id].is_open(), "{id:?} has closed, and still waits");
                assert!(
                    streams[id].is_reserved() || !entry.is_reserved(),
                    "{id:?} has an unpaid turn"
                );
                entries += 1;
            }
        }
        let places = self.places.values().flat_map(|places| places.all());
        assert_eq!(places.count(), entries, "a queue has lost a stream");
    }
}

impl Places {
    fn slots(self) -> impl Iterator<Item = Option<Place>> {
        self.legs.into_iter().chain([self.second])
    }

    fn all(self) -> impl Iterator<Item = Place> {
        self.slots().flatten()
    }
}

impl<P> Index<DeviceId> for Devices<P> {
    type Output = Device<P>;

    fn index(&self, device: DeviceId) -> &Device<P> {
        &self.all[device.0]
    }
}

impl<P> IndexMut<DeviceId> for Devices<P> {
    fn index_mut(&mut self, device: DeviceId) -> &mut Device<P> {
        &mut self.all[device.0]
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tierstream_policies::round::Turn;

    use super::*;
    use crate::Scheduler;
    use crate::testing::{at, film, scheduler};

    #[test]
    fn a_turn_that_passes_from_one_leg_to_the_other_stays_in_the_round() {
        let Scheduler { mut devices, mut streams, .. } = scheduler();
        let id = streams.insert(film(), at(0.0));
        let turn = Turn { deadline: at(1.0), cost: at(0.01).0, excess: Duration::ZERO };
        let place =
            Place { device: DeviceId(0), entry: Entry::Reserved { turn, is_urgent: false } };
        devices.set_places(id, &streams[id], [None, Some(place)], None);
        devices.set_places(id, &streams[id], [Some(place), None], None);
        assert!(devices[DeviceId(0)].queue().round().eq([(turn, id)]));
    }
}
