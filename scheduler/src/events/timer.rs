//! The scheduler's one timer, for the things that happen by nothing happening. Turns need it only where a disk rests
//! in its sweep, or times a seek.

use tierstream_config::settings::Buffering;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use crate::admission::Growth;
use crate::devices::Device;
use crate::space::Room;
use crate::streams::Stream;
use crate::tuning::TIMER;
use crate::{Allocator, Fault, FaultKind, Scheduler, StreamId};

impl<M: Allocator> Scheduler<M> {
    /// When [`handle_timeout`](Self::handle_timeout) is next due. An idle scheduler needs no call.
    pub fn poll_timeout(&self) -> Option<Time> {
        let times = [
            self.streams.next_deadline(),
            self.devices.next_alarm(),
            self.array.next_change(&self.devices),
            self.devices.iter().filter_map(Device::expiry_due).min(),
            self.next_tick(),
        ];
        times.into_iter().flatten().min()
    }

    /// Does what has become due by `now`.
    pub fn handle_timeout(&mut self, now: Time) {
        self.for_each_then_refresh(self.streams.expired(now), now, |this, id| {
            let stream = this.streams.touch(id);
            let device = stream.assignment().device;
            stream.fail_at(stream.spec().blocks.start, Fault::new(device, FaultKind::Expired));
            this.devices[device].counters_mut().expired += 1;
        });
        self.devices.ring_alarms(now);
        if self.array.next_change(&self.devices).is_some_and(|due| due <= now) {
            self.watch_disks(now);
        }
        self.time_out_readers(now);
        if self.next_tick().is_some_and(|due| due <= now) {
            self.tick(now);
        }
    }

    fn next_tick(&self) -> Option<Time> {
        if self.memory.has_starved() {
            return Some(self.last_tick + TIMER.tick_while_starved);
        }
        let can_shrink =
            |device: &Device<_>| device.cycle().length > device.schedule().limits().shortest;
        let is_needed = self.memory.reservations() > 0
            || self.sessions.has_waiting()
            || self.cache.needs_ticks()
            || self.devices.iter().any(can_shrink);
        is_needed.then(|| self.last_tick + TIMER.tick)
    }

    fn tick(&mut self, now: Time) {
        self.devices.age(now.since(self.last_tick));
        self.last_tick = now;
        self.sessions.expire(now);
        self.then_refresh(now, |this| this.run_sessions(now));

        let starved = self.memory.take_starved();
        self.for_each_then_refresh(self.streams.select(Stream::is_open), now, |this, id| {
            this.look_after(id, !starved.is_empty(), now)
        });
        self.for_each_then_refresh(starved, now, |this, id| this.streams.touch_if_there(id));

        self.review_disks(TIMER.tick, now);
        self.shed_overload(now);
        self.admission.watch_arrivals(&self.memory, &self.cache, now);
        self.retune(Growth::ByShortfall(TIMER.tick), now);
        self.sessions.retry_waiting();
        self.then_refresh(now, |this| this.run_sessions(now));
        if self.admission.buffering() == Buffering::Auto {
            self.return_to_direct(now);
        }
        self.review_cache(now);
        self.count_wear_to_come();
        self.keep_disks_awake(now);
    }

    /// Admits a probe that is waiting for data, pauses a silent client, and takes back memory that others lack.
    fn look_after(&mut self, id: StreamId, others_starve: bool, now: Time) {
        if self.streams[id].is_blocked() && self.sessions.is_probing(id) {
            self.then_refresh(now, |this| {
                this.review_probe(id, now);
                this.streams.touch(id);
            });
        }
        if self.sessions.has_paused(&self.streams[id], others_starve, now) {
            self.streams[id].pause();
            self.sessions.pause(id);
            self.run_sessions(now);
        }
        let stream = &self.streams[id];
        if stream.is_paused() && (stream.dram().held() > Blocks::ZERO || stream.stage().is_some()) {
            self.memory.trim(self.streams.touch(id), Room::default(), now);
        } else if others_starve {
            let limits = self.memory.limits(stream);
            self.memory.trim(self.streams.touch(id), limits, now);
        } else {
            self.answer_client(id, now);
        }
    }

    /// Works out anew what the buffered streams have still to write to each device that wears.
    fn count_wear_to_come(&mut self) {
        for fast in self.devices.fast() {
            let wear = self.memory.fast_mut()[fast.id()].wear_mut();
            let members = fast.members().iter().take_while(|_| wear.daily.is_some());
            let buffered =
                members.map(|&id| &self.streams[id]).filter(|stream| stream.is_buffered());
            wear.owed = buffered
                .filter_map(|it| Some(it.stage_writes_to_come(it.reservation()?.pace)))
                .sum();
        }
    }
}
