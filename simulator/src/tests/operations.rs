//! Random pools under a random operator, who makes every call that the simulator's own clients do not, and
//! breaks the devices. Streams may stall here, but once the faults are lifted everything must come to an end.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::settings::{AdmissionMode, ArrayLayout, CacheLayout, Settings, Sleep};
use tierstream_config::{Class, Reserve};
use tierstream_policies::time::{Pace, Time};
use tierstream_scheduler::{
    DeviceId, ObjectId, Payload, Purpose, Scheduler, Service, StreamId, StreamSpec, StreamState,
    Viewer,
};
use tierstream_tiers::{Blocks, Direction, Profile};

use super::environment::{Dram, TestEnvironment, TracedPayload};
use super::pool::{Pool, device, seconds};
use super::random::{add_random_clients, between, for_seeds, pick, random_pool_of};
use crate::Simulation;

const OPERATOR_LEAVES: f64 = 60.0;

type Core = Scheduler<Dram>;

struct Operator {
    random: Rng,
    settings: Settings,
    disks: usize,
    fast: usize,
    /// What the simulator's clients read, and what the operator may write.
    titles: Vec<StreamSpec>,
    unwritten: Vec<StreamSpec>,
    readers: Vec<(StreamId, StreamSpec)>,
    writers: Vec<(StreamId, StreamSpec, Blocks)>,
    fetches: Vec<StreamId>,
    leases: Vec<TracedPayload>,
    detached: Vec<DeviceId>,
}

impl Operator {
    fn title(&mut self) -> StreamSpec {
        self.titles[self.random.usize(..self.titles.len().min(6))].clone()
    }

    fn act(&mut self, core: &mut Core, now: Time) {
        match self.random.u8(..20) {
            0..=2 => self.open_reader(core, now),
            3..=10 => self.read(core, now),
            11..=14 => self.write(core, now),
            15 | 16 => self.steer_cache(core, now),
            17 if self.random.bool() => {
                let len = Blocks((core.unreserved().0 as f64 * self.random.f64() * 1.2) as u64);
                self.leases.extend(core.lease(len, now));
            }
            17 => self.leases.drain(..).for_each(|lease| core.end_lease(lease)),
            18 => self.unplug(core, now),
            _ => self.ask(core, now),
        }
    }

    fn open_reader(&mut self, core: &mut Core, now: Time) {
        let (mut spec, mut follows) = (self.title(), None);
        if let Some((id, before)) = self.readers.last().filter(|_| self.random.bool()) {
            (spec, follows) = (before.clone(), self.random.bool().then_some(*id));
        }
        let random = &mut self.random;
        spec.follows = follows;
        spec.blocks.start = Blocks(random.u64(..spec.blocks.end.0) * random.u64(..2));
        spec.viewer = spec.viewer.or(Some(Viewer(random.u64(..3))));
        spec.may_be_seek = random.bool();
        spec.reserve = [Reserve::Now, Reserve::Sustained][random.usize(..2)];
        spec.purpose = if random.u8(..8) == 0 { Purpose::Probe } else { Purpose::Client };
        let opened = core.open(spec.clone(), now);
        self.readers.extend(opened.map(|id| (id, spec)));
    }

    fn read(&mut self, core: &mut Core, now: Time) {
        let Some(index) = self.random.choice(0..self.readers.len()) else { return };
        let (id, spec) = self.readers[index].clone();
        match self.random.u8(..8) {
            0 | 1 => core.close(self.readers.remove(index).0, now),
            2 => {
                let blocks = Blocks(self.random.u64(..spec.blocks.end.0))..spec.blocks.end;
                self.readers[index].0 = core.seek(id, blocks, now);
            }
            _ => {
                for _ in 0..self.random.usize(1..20) {
                    let most = Blocks(self.random.u64(1..200));
                    let len = match core.take_hot(id, most, Blocks(self.random.u64(..200)), now) {
                        Some(hot) => Poll::Ready(Ok(Some(hot.blocks.end - hot.blocks.start))),
                        None => core.take(id, most, now).map_ok(|it| it.map(|blocks| blocks.len())),
                    };
                    if let Poll::Ready(Ok(Some(len))) = len {
                        assert!((Blocks::ONE..=most).contains(&len));
                    }
                }
            }
        }
    }

    /// A recorder that does not know its length, and makes checkpoints.
    fn write(&mut self, core: &mut Core, now: Time) {
        let Some((id, spec, written)) = self.writers.last_mut() else {
            let Some(whole) = self.unwritten.pop() else { return };
            let layout = Arc::new(whole.layout.cut_to(whole.layout.len() / 2 + Blocks::ONE));
            let blocks = Blocks::ZERO..Blocks::ZERO;
            let opened = core.open(StreamSpec { layout, blocks, ..whole.clone() }, now);
            return self.writers.extend(opened.map(|id| (id, whole, Blocks::ZERO)));
        };
        let (id, left) = (*id, spec.layout.len() - *written);
        match self.random.u8(..12) {
            0 => core.close(self.writers.remove(0).0, now),
            1 | 2 => core.begin_checkpoint(id, now),
            3 => {
                let service = Service::Unpaced(Class::BestEffort);
                let blocks = Blocks::ZERO..Blocks::ZERO;
                let proxy = core.open(StreamSpec { service, blocks, ..spec.clone() }, now).unwrap();
                let synced = core.sync_on_behalf(proxy, id);
                assert!(synced.is_none_or(|synced| synced <= *written));
                assert!(synced.is_some() || !core.is_checkpoint_pending(id));
                _ = core.flush(proxy, now);
                core.close(proxy, now);
            }
            _ if left > Blocks::ZERO => {
                core.extend(id, spec.layout.clone());
                let most = left.min(Blocks(self.random.u64(1..300)));
                if let Poll::Ready(Ok(mut blocks)) = core.claim(id, most, now) {
                    blocks.fill(spec, *written);
                    *written += blocks.len();
                    core.push(id, blocks, now);
                }
            }
            _ => _ = core.flush(id, now),
        }
    }

    fn steer_cache(&mut self, core: &mut Core, now: Time) {
        let title = self.title();
        match self.random.u8(..9) {
            0 | 1 => _ = core.pin(title.object, title.layout.len()),
            2 => core.unpin(title.object),
            3 => core.boost(&title),
            4 => core.forget(title.object, now),
            5 => core.cancel_promotions(title.object, now),
            6 | 7 => self.fetches.push(core.fetch(title, now)),
            _ => {
                for id in self.fetches.drain(..self.fetches.len().min(1)) {
                    core.close(id, now);
                }
            }
        }
    }

    fn unplug(&mut self, core: &mut Core, now: Time) {
        if let Some(device) = self.detached.pop() {
            core.reattach(device, None, now);
        } else if self.random.u8(..6) == 0 {
            self.detached.push(DeviceId(self.random.usize(..self.disks + self.fast)));
            core.detach(self.detached[0], now);
        }
    }

    /// Asks for the figures, which must agree with each other.
    fn ask(&mut self, core: &mut Core, now: Time) {
        let (title, pace) = (self.title(), Pace::new(between(&mut self.random, 10.0, 3000.0)));
        let (room, _) = core.headroom(pace, Blocks::within(self.settings.disks.stripe_unit), now);
        let report = core.report(now);
        assert!(room <= report.dram_reservable.0 && report.dram_reserved <= report.dram_reservable);
        assert!(core.residency(title.object).on_fast <= title.layout.len());
        assert!(core.pinned() <= core.pin_limit());
        for &(id, _) in &self.readers {
            let stream = core.report_on(id).unwrap();
            let is_on_disks = matches!(stream.state, StreamState::Direct | StreamState::Buffered);
            assert_eq!(core.reserved_pace(id).is_some(), is_on_disks);
        }
        assert!(report.devices.iter().all(|it| it.slack <= it.cycle && it.cached <= it.used));
    }

    /// Ends all that it has begun.
    fn leave(&mut self, core: &mut Core, now: Time) {
        let readers = self.readers.drain(..).map(|it| it.0);
        let writers = self.writers.drain(..).map(|it| it.0);
        readers.chain(writers).chain(self.fetches.drain(..)).for_each(|id| core.close(id, now));
        self.leases.drain(..).for_each(|lease| core.end_lease(lease));
        self.titles.iter().for_each(|title| core.unpin(title.object));
        self.detached.drain(..).for_each(|device| core.reattach(device, None, now));
    }

    /// Hands the cache over to a scheduler that has done nothing yet.
    fn restart(&mut self, old: &Core, new: &mut Core, now: Time) {
        for device in (self.disks..self.disks + self.fast).map(DeviceId) {
            new.restore_cache(device, &old.cache_snapshot(device, now), Duration::from_secs(3600));
        }
        (0..8).for_each(|_| new.warm_cache(&self.title()));
        self.ask(new, Time::default());
    }
}

fn break_a_device(run: &mut Simulation<TestEnvironment>, random: &mut Rng, now: f64) {
    let number = random.usize(..run.environment.devices.len());
    let device = &mut run.environment.devices[number];
    match random.u8(..6) {
        0 => {
            device.busy_until =
                device.busy_until.max(Time(seconds(now + between(random, 0.2, 50.0))))
        }
        1 => device.slowdown = between(random, 1.0, 5.0),
        2 => device.bad_blocks = 0..u64::MAX,
        3 => device.syncs_fail = true,
        _ => (device.bad_blocks, device.slowdown, device.syncs_fail) = (0..0, 1.0, false),
    }
}

/// Returns the pool, the profile of its two spares (a library's drive, and a disk that stays empty), and some
/// objects that no client writes.
fn random_server(random: &mut Rng) -> (Pool, Profile, Vec<StreamSpec>) {
    let layout = pick(random, &["spread", "spread", "stripe", "mirror", "parity", "double-parity"]);
    let (mut pool, speed) = random_pool_of(random, layout, 3..=5);
    let Settings { admission, disks, fast, dram, .. } = &mut pool.settings;
    admission.failure_reserve = random.bool();
    admission.pause_after = seconds(between(random, 0.5, 60.0));
    admission.mode = [AdmissionMode::Conservative, AdmissionMode::Aggressive, AdmissionMode::Off]
        [random.usize(..6).saturating_sub(3)];
    disks.sleep =
        (random.u8(..4) == 0).then(|| Sleep { after: seconds(3.0), spin_up: seconds(2.0) });
    fast.cache = [CacheLayout::Striped, CacheLayout::Replicated][random.usize(..2)];
    dram.cache = random.u8(..4) > 0;
    pool.daily_writes = (random.u8(..4) == 0).then(|| Blocks(between(random, 1e3, 1e6) as u64));

    for _ in 0..3 {
        let length = between(random, 1.0, 30.0);
        pool.stream(Direction::Read, 0, speed / between(random, 3.0, 60.0), length, 0.0);
        pool.client(Direction::Read, Class::BestEffort, 1, between(random, 0.1, 20.0), 1.0);
    }
    add_random_clients(&mut pool, random, speed);
    for _ in 0..20 {
        pool.repeat_client(random.usize(..6), random.f64() * OPERATOR_LEAVES);
    }
    for (client, viewer) in
        pool.clients.iter_mut().zip(0..).filter(|(client, _)| client.is_reader())
    {
        client.stream.viewer = random.bool().then_some(Viewer(viewer));
        client.stream.reserve = [Reserve::Now, Reserve::Sustained][random.usize(..4) / 3];
    }
    for _ in 0..4 {
        pool.stream(Direction::Write, 2, speed / between(random, 5.0, 50.0), 20.0, 0.0);
    }
    let unwritten = pool.clients.drain(pool.clients.len() - 4..).map(|client| client.stream);
    let unwritten = unwritten
        .zip(1..)
        .map(|(it, number)| StreamSpec { object: ObjectId(number << 44), ..it })
        .collect();

    let spare = device(50_000.0, 10.0, &[speed]);
    let (drive, _disk) = (pool.spare(spare.clone()), pool.spare(spare.clone()));
    let layout = std::mem::replace(&mut pool.settings.disks.layout, ArrayLayout::Spread);
    for _ in 0..4 {
        let client =
            pool.stream(Direction::Read, drive, speed / 20.0, 20.0, 1.0 + random.f64() * 30.0);
        client.stream.guard = Some(Arc::new(()));
    }
    pool.settings.disks.layout = layout;
    (pool, spare, unwritten)
}

fn check(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let (pool, spare, unwritten) = random_server(&mut random);
    let mut operator = Operator {
        random: random.fork(),
        settings: pool.settings.clone(),
        disks: pool.disks.len(),
        fast: pool.fast.len(),
        titles: pool.clients[..6].iter().map(|client| client.stream.clone()).collect(),
        unwritten,
        readers: Vec::new(),
        writers: Vec::new(),
        fetches: Vec::new(),
        leases: Vec::new(),
        detached: Vec::new(),
    };
    let (mut fresh, settings) = (pool.scheduler(), pool.settings.clone());
    let mut run = pool.start();
    run.intervene(|core, now| {
        if random.u8(..8) == 0 {
            operator.detached.push(DeviceId(random.usize(..operator.disks + operator.fast)));
            core.start_without(operator.detached[0]);
        }
        let drive = core.add_drive(spare.clone(), &settings, now).unwrap();
        if random.u8(..2) > 0 {
            core.expect_pauses(drive, seconds(1.0));
        }
    });

    let (faults, mut now, mut added) = (random.f64().powi(2) * 0.03, 0.0, None);
    while now < OPERATOR_LEAVES {
        now += random.f64() * 0.1;
        run.run_to(now).intervene(|core, time| {
            operator.act(core, time);
            if now > OPERATOR_LEAVES / 3.0 {
                added.get_or_insert_with(|| core.add_disk(spare.clone(), &settings, time));
            }
        });
        if random.f64() < faults {
            break_a_device(&mut run, &mut random, now);
        }
    }
    for device in &mut run.environment.devices {
        (device.bad_blocks, device.slowdown, device.syncs_fail) = (0..0, 1.0, false);
    }
    run.intervene(|core, now| {
        core.remove_disk(added.unwrap(), now);
        operator.leave(core, now);
        operator.restart(core, &mut fresh, now);
    });
    run.run_to(OPERATOR_LEAVES + 3000.0).assert_finished();
}

#[test]
fn nothing_is_left_behind_whatever_the_operator_and_the_devices_do() {
    for_seeds(50, check);
}
