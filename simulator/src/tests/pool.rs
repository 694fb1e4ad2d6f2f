//! Putting a pool and its clients together for a test.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::{ArrayLayout, Disks, Model, Settings};
use tierstream_config::{Class, Config, Rate, Size};
use tierstream_policies::array::shaping::SegmentRequest;
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::time::Pace;
use tierstream_scheduler::layout::{Content, Layout, Segment};
use tierstream_scheduler::{
    DeviceId, FastDevice, Hardware, ObjectId, Scheduler, Service, StreamSpec,
};
use tierstream_tiers::{BLOCK_BYTES, Blocks, Direction, Extent, Profile, Timing};

use super::environment::{Device, Dram, TestEnvironment, places};
use crate::{Behaviour, ClientSpec, ClientStats, Simulation};

pub(super) fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

pub(super) fn megabytes(megabytes: f64) -> Blocks {
    Blocks::covering(Size::from_bytes((megabytes * 1e6) as u64))
}

/// A device of zones that move these many MB/s.
pub(super) fn device(size_mb: f64, access_ms: f64, zones: &[f64]) -> Profile {
    let rates: Vec<_> =
        zones.iter().flat_map(|mb| Rate::from_bytes_per_second((mb * 1e6) as u64)).collect();
    Profile::zoned(megabytes(size_mb), seconds(access_ms / 1e3), &rates)
}

pub(super) fn hard_disk() -> Profile {
    let zones: Vec<_> = (0..29).map(|zone| 260.0 - 5.0 * f64::from(zone)).collect();
    device(20_000.0, 13.0, &zones).with_short_access(seconds(0.007))
}

pub(super) fn flash() -> Profile {
    device(8_000.0, 0.2, &[1000.0])
}

pub(super) struct Pool {
    pub(super) settings: Settings,
    pub(super) disks: Vec<Profile>,
    pub(super) fast: Vec<Profile>,
    pub(super) clients: Vec<ClientSpec>,
    pub(super) random: fastrand::Rng,
    /// The wear budget of each fast device.
    pub(super) daily_writes: Option<Blocks>,
    /// Whether the scheduler checks its invariants after each event, which is slow with hundreds of streams.
    pub(super) is_checked: bool,
    /// What the disks follow, if not just their profiles.
    model: Option<Model>,
    free: Vec<FreeSpace>,
    /// Disks that the environment has, and the scheduler has yet to be told of.
    spares: Vec<Profile>,
}

impl Pool {
    pub(super) fn new(toml: &str, disks: Vec<Profile>, fast: Vec<Profile>) -> Self {
        let devices: Vec<_> =
            (0..disks.len()).map(|disk| format!("{{ path = '{disk}' }}")).collect();
        let config =
            Config::parse(&format!("disks.devices = [{}]\n{toml}", devices.join(",")), "/")
                .unwrap();
        let whole =
            |disk: &Profile| FreeSpace::new(Extent { start: Blocks::ZERO, len: disk.len() });
        let free = disks.iter().map(whole).collect();
        let random = fastrand::Rng::with_seed(1);
        let (settings, clients, spares) = (config.settings().clone(), Vec::new(), Vec::new());
        Self {
            is_checked: false,
            settings,
            disks,
            fast,
            clients,
            random,
            free,
            spares,
            daily_writes: None,
            model: None,
        }
    }

    /// A pool of disks of 18 GB that follow a preset.
    pub(super) fn modelled(toml: &str, preset: &str, disks: usize) -> Self {
        let model = Model::load(preset).unwrap();
        let disks = vec![Profile::from_model(&model, megabytes(18_000.0)); disks];
        Self { model: Some(model), ..Self::new(toml, disks, Vec::new()) }
    }

    /// Returns the number that the disk will have when it is added.
    pub(super) fn spare(&mut self, disk: Profile) -> usize {
        let number = self.disks.len() + self.fast.len() + self.spares.len();
        self.free.resize_with(number, FreeSpace::default);
        self.free.push(FreeSpace::new(Extent { start: Blocks::ZERO, len: disk.len() }));
        self.spares.push(disk);
        number
    }

    fn lay_out(&mut self, disk: usize, len: Blocks) -> Layout {
        let Disks { layout, stripe_unit, .. } = self.settings.disks;
        if layout == ArrayLayout::Spread {
            return [Segment::run(DeviceId(disk), self.free[disk].take(len, None).unwrap())]
                .into_iter()
                .collect();
        }
        let mut free: Vec<_> = (0..).map(DeviceId).zip(&mut self.free).collect();
        let (unit, stagger, mut all) =
            (Blocks::within(stripe_unit), self.clients.len(), Layout::default());
        while all.len() < len {
            let request = SegmentRequest {
                layout,
                unit,
                most_data: usize::MAX,
                len: len - all.len(),
                is_last: true,
                stagger,
            };
            all.push(Segment::carve(request, &mut free).unwrap());
        }
        all
    }

    /// Adds a client that moves a new object of `size_mb` as fast as it can.
    pub(super) fn client(
        &mut self,
        direction: Direction,
        class: Class,
        disk: usize,
        size_mb: f64,
        arrives: f64,
    ) -> &mut ClientSpec {
        let (object, layout) =
            (ObjectId((self.clients.len() as u64) << 48), self.lay_out(disk, megabytes(size_mb)));
        let (layout, service) = (Arc::new(layout), Service::Unpaced(class));
        let spec = match direction {
            Direction::Read => StreamSpec::to_play(object, layout, service),
            Direction::Write => StreamSpec::new(direction, object, layout, Content::Data, service),
        };
        let (arrives, seed) = (seconds(arrives), self.random.u64(..));
        self.clients.push(ClientSpec {
            stream: spec,
            arrives,

            leaves: Duration::MAX,
            behaviour: Behaviour::default(),
            seed,
        });
        self.clients.last_mut().unwrap()
    }

    /// Adds a client that reserves `mb_per_second`, and keeps to it for `length` with no buffer of its own.
    pub(super) fn stream(
        &mut self,
        direction: Direction,
        disk: usize,
        mb_per_second: f64,
        length: f64,
        arrives: f64,
    ) -> &mut ClientSpec {
        let pace = Pace::new(mb_per_second * 1e6 / BLOCK_BYTES as f64);
        let client =
            self.client(direction, Class::BestEffort, disk, mb_per_second * length, arrives);
        client.stream.service = Service::Paced(pace);
        client.behaviour =
            Behaviour { pace: Some(pace), grain: seconds(0.03), ..Behaviour::default() };
        client
    }

    /// Adds a client like the reader `client`, of the same object.
    pub(super) fn repeat_client(&mut self, client: usize, arrives: f64) -> &mut ClientSpec {
        let (arrives, seed) = (seconds(arrives), self.random.u64(..));
        self.clients.push(ClientSpec { arrives, seed, ..self.clients[client].clone() });
        self.clients.last_mut().unwrap()
    }

    /// Adds viewers of 1 MB/s titles on the first disk, who arrive eight a second in no order of place.
    pub(super) fn add_viewers(&mut self, viewers: u32, length: f64) {
        let mut arrivals: Vec<_> = (0..viewers).map(|viewer| f64::from(viewer) / 8.0).collect();
        self.random.shuffle(&mut arrivals);
        for arrives in arrivals {
            self.stream(Direction::Read, 0, 1.0, length, arrives);
        }
    }

    /// Cuts the objects of the first disk, which are of one length, into `pieces`, and deals those out at random.
    pub(super) fn scatter(&mut self, pieces: u64) {
        let len = self.clients[0].stream.layout.len() / pieces;
        let mut places: Vec<_> =
            (0..self.clients.len() as u64 * pieces).map(|it| len * it).collect();
        self.random.shuffle(&mut places);
        for (client, places) in self.clients.iter_mut().zip(places.chunks(pieces as usize)) {
            let run = |&start| Segment::run(DeviceId(0), Extent { start, len });
            client.stream.layout = Arc::new(places.iter().map(run).collect());
            client.stream.blocks.end = len * pieces;
        }
    }

    pub(super) fn room_on(&self, disk: usize) -> Blocks {
        self.free[disk].total()
    }

    fn dram(&self) -> Dram {
        Dram { capacity: Blocks::within(self.settings.dram.size), in_use: Rc::default() }
    }

    fn hardware(&self) -> Hardware {
        let whole = |profile: &Profile| FastDevice {
            room: Extent { start: Blocks::ZERO, len: profile.len() },
            profile: profile.clone(),
            daily_writes: self.daily_writes,
        };
        Hardware {
            dram: self.dram().capacity,
            disks: self.disks.clone(),
            fast: self.fast.iter().map(whole).collect(),
            drives: Vec::new(),
        }
    }

    /// A scheduler for these devices that nothing drives.
    pub(super) fn scheduler(&self) -> Scheduler<Dram> {
        Scheduler::new(&self.settings, self.hardware(), self.dram())
    }

    pub(super) fn start(mut self) -> Simulation<TestEnvironment> {
        let mut devices: Vec<_> = self
            .disks
            .iter()
            .chain(&self.fast)
            .chain(&self.spares)
            .cloned()
            .map(Device::new)
            .collect();
        for ClientSpec { stream: spec, .. } in
            self.clients.iter().filter(|client| client.is_reader())
        {
            let checks = (0..self.settings.disks.layout.tolerance()).map(Content::Check);
            for content in checks.chain([Content::Data]) {
                let (all, spec) = (
                    Blocks::ZERO..spec.layout.len_of(content),
                    StreamSpec { content, ..spec.clone() },
                );
                places(&spec, all).for_each(|(disk, at, run)| devices[disk].store(at, run));
            }
        }
        let checks: Vec<_> = self.clients.iter().flat_map(ClientSpec::check_writers).collect();
        self.clients.extend(checks);
        for disk in &mut devices[..self.disks.len()] {
            disk.timing = self.model.as_ref().map(|model| Timing::new(model, self.disks[0].len()));
            disk.sleep = self.settings.disks.sleep.map(|it| (it.after, it.spin_up.mul_f64(0.8)));
        }
        let hardware = self.hardware();
        let (dram, is_checked) = (self.dram(), self.is_checked);
        let environment = TestEnvironment { dram, devices, random: self.random, is_checked };
        Simulation::new(&self.settings, hardware, environment, self.clients)
    }
}

impl Simulation<TestEnvironment> {
    pub(super) fn run_to(&mut self, end: f64) -> &mut Self {
        self.run_until(seconds(end));
        self
    }

    pub(super) fn stats_of(&self, client: usize) -> &ClientStats {
        self.clients().nth(client).unwrap().1
    }

    pub(super) fn admitted(&self) -> usize {
        self.clients().filter(|(client, it)| client.is_stream() && it.admitted.is_some()).count()
    }

    pub(super) fn stalls(&self) -> u64 {
        self.clients().map(|(_, stats)| stats.stalls).sum()
    }

    /// Neither the scheduler nor any client has seen a stream miss its rate.
    #[track_caller]
    pub(super) fn assert_no_stalls(&self) {
        assert_eq!((self.underruns(), self.stalls()), (0, 0), "underruns and stalls");
    }

    /// Every client has finished, what the writers wrote is in its place, and nothing is left behind.
    #[track_caller]
    pub(super) fn assert_finished(&self) {
        for (ClientSpec { stream: spec, .. }, stats) in
            self.clients().filter(|(_, it)| it.admitted.is_some())
        {
            assert!(stats.left.is_some(), "{spec:?} is stuck: {stats:?}");
            if spec.direction == Direction::Write && !stats.failed {
                for (disk, at, run) in places(spec, Blocks::ZERO..stats.moved) {
                    let disk = &self.environment.devices[disk];
                    assert!(disk.holds(at, run) || disk.has_holes);
                }
            }
        }
        let report = self.report();
        assert_eq!(
            (self.environment.dram.in_use.get(), report.dram_held.0, report.dram_reserved.0),
            (report.dram_cached.0, 0, 0)
        );
        assert!(
            report
                .devices
                .iter()
                .all(|device| (device.streams, device.staged.0, device.used)
                    == (0, 0, device.cached)),
            "{report:?}"
        );
        assert!(self.is_asleep(), "an idle scheduler needs no timer");
    }
}
