//! Putting a pool and its clients together for a test.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::Settings;
use tierstream_config::{Class, Config, Rate, Size};
use tierstream_policies::time::Pace;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Direction, Extent, Profile};

use super::world::{Bench, Device, Dram, Run};
use crate::scheduler::{DeviceId, Hardware, ObjectId, Opening, Service};
use crate::simulator::{Experience, Habit, Role, Simulation};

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

pub(crate) fn hard_disk() -> Profile {
    let zones: Vec<_> = (0..29).map(|zone| 260.0 - 5.0 * f64::from(zone)).collect();
    device(20_000.0, 13.0, &zones)
}

pub(super) fn flash() -> Profile {
    device(8_000.0, 0.2, &[1000.0])
}

pub(super) struct Pool {
    pub(super) settings: Settings,
    pub(super) disks: Vec<Profile>,
    pub(super) fast: Vec<Profile>,
    pub(super) roles: Vec<Role>,
    pub(super) random: fastrand::Rng,
    /// Where the next object goes on each disk.
    filled: Vec<Blocks>,
}

impl Pool {
    pub(super) fn new(toml: &str, disks: Vec<Profile>, fast: Vec<Profile>) -> Self {
        let config =
            Config::parse(&format!("{toml}\n[[disks.devices]]\npath = 'unused'"), "/").unwrap();
        let filled = vec![Blocks::ZERO; disks.len()];
        let random = fastrand::Rng::with_seed(1);
        Self { settings: config.settings().clone(), disks, fast, roles: Vec::new(), random, filled }
    }

    /// Adds a client that moves a new object of `size_mb` as fast as it can.
    pub(super) fn client(
        &mut self,
        direction: Direction,
        class: Class,
        disk: usize,
        size_mb: f64,
        arrives: f64,
    ) -> &mut Role {
        let extent = Extent { start: self.filled[disk], len: megabytes(size_mb) };
        self.filled[disk] = extent.end();
        let opening = Opening {
            direction,
            object: ObjectId(self.roles.len() as u64),
            disk: DeviceId(disk),
            layout: Arc::new([extent].into_iter().collect()),
            blocks: Blocks::ZERO..extent.len,
            service: Service::Unpaced(class),
            viewer: None,
            may_be_seek: false,
        };
        let (arrives, seed) = (seconds(arrives), self.random.u64(..));
        self.roles.push(Role {
            opening,
            arrives,

            leaves: Duration::MAX,
            habit: Habit::default(),
            seed,
        });
        self.roles.last_mut().unwrap()
    }

    /// Adds a client that reserves `mb_per_second`, and keeps to it for `length` with no buffer of its own.
    pub(super) fn stream(
        &mut self,
        direction: Direction,
        disk: usize,
        mb_per_second: f64,
        length: f64,
        arrives: f64,
    ) -> &mut Role {
        let pace = Pace::new(mb_per_second * 1e6 / BLOCK_BYTES as f64);
        let role = self.client(direction, Class::BestEffort, disk, mb_per_second * length, arrives);
        role.opening.service = Service::Paced(pace);
        role.habit = Habit { pace: Some(pace), grain: seconds(0.03), ..Habit::default() };
        role
    }

    /// Adds viewers of 1 MB/s titles on the first disk, who arrive eight a second in no order of place.
    pub(super) fn crowd(&mut self, viewers: u32, length: f64) {
        let mut arrivals: Vec<_> = (0..viewers).map(|viewer| f64::from(viewer) / 8.0).collect();
        self.random.shuffle(&mut arrivals);
        for arrives in arrivals {
            self.stream(Direction::Read, 0, 1.0, length, arrives);
        }
    }

    pub(super) fn room_on(&self, disk: usize) -> Blocks {
        self.disks[disk].len() - self.filled[disk]
    }

    pub(super) fn start(self) -> Simulation<Bench> {
        let mut devices: Vec<_> =
            self.disks.iter().chain(&self.fast).cloned().map(Device::new).collect();
        for Role { opening, .. } in
            self.roles.iter().filter(|role| role.opening.direction == Direction::Read)
        {
            let extent = opening.layout.extents()[0];
            devices[opening.disk.0]
                .store(extent.start.0, Run { object: opening.object, first: 0, len: extent.len.0 });
        }
        let dram = Blocks::within(self.settings.dram.size);
        let whole = |profile: Profile| {
            (profile.clone(), Extent { start: Blocks::ZERO, len: profile.len() })
        };
        let hardware =
            Hardware { dram, disks: self.disks, fast: self.fast.into_iter().map(whole).collect() };
        let world = Bench {
            dram: Dram { capacity: dram, in_use: Rc::default() },
            devices,
            random: self.random,
        };
        Simulation::new(&self.settings, hardware, world, self.roles)
    }
}

impl Simulation<Bench> {
    pub(super) fn run_to(&mut self, end: f64) -> &mut Self {
        self.run_until(seconds(end));
        self
    }

    pub(super) fn of(&self, role: usize) -> &Experience {
        self.experiences().nth(role).unwrap().1
    }

    pub(super) fn admitted(&self) -> usize {
        self.experiences()
            .filter(|(role, it)| role.habit.pace.is_some() && it.admitted.is_some())
            .count()
    }

    pub(super) fn stalls(&self) -> u64 {
        self.experiences().map(|(_, experience)| experience.stalls).sum()
    }

    /// Neither the scheduler nor any client has seen a promise broken.
    #[track_caller]
    pub(super) fn assert_promises_kept(&self) {
        assert_eq!((self.underruns, self.stalls()), (0, 0), "underruns and stalls");
    }

    /// Every client has finished, what the writers wrote is in its place, and nothing is left behind.
    #[track_caller]
    pub(super) fn assert_wound_up(&self) {
        for (Role { opening, .. }, experience) in
            self.experiences().filter(|(_, it)| it.admitted.is_some())
        {
            assert!(experience.left.is_some(), "{opening:?} is stuck: {experience:?}");
            if opening.direction == Direction::Write && !experience.failed {
                let written = Run { object: opening.object, first: 0, len: experience.moved.0 };
                assert!(
                    self.world.devices[opening.disk.0]
                        .holds(opening.layout.extents()[0].start.0, written)
                );
            }
        }
        let report = self.report();
        assert_eq!(
            (self.world.dram.in_use.get(), report.dram_held.0, report.dram_reserved.0),
            (0, 0, 0)
        );
        assert!(
            report.devices.iter().all(|device| (device.streams, device.staged.0) == (0, 0)),
            "{report:?}"
        );
        assert!(self.is_asleep(), "an idle scheduler needs no timer");
    }
}
