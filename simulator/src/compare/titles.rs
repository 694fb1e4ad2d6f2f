//! A scenario's titles: how likely each is to be played, and where it lies.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use fastrand::Rng;
use tierstream_config::settings::ArrayLayout;
use tierstream_config::settings::scenario::{Popularity, RateClass};
use tierstream_policies::payload::{blocks_for, pace_for};
use tierstream_policies::time::Pace;
use tierstream_scheduler::layout::Layout;
use tierstream_scheduler::{ObjectId, Service, StreamSpec};
use tierstream_tiers::Blocks;

use crate::error::{Error, Result};
use crate::scenario::{DiskLoad, Placer, Request, Scenario, disk_loads, hot_disks, title_count};

/// The multiples of this, taken modulo one, are spread as evenly as any numbers can be.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

/// A scenario's titles. They are numbered from the most popular, and go round the disks in that order.
pub struct Titles<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) placer: Placer,
    pub(super) count: usize,
    disk_loads: Vec<DiskLoad>,
    /// Under Zipf's law, the sum of the weights up to each title.
    sums: Vec<f64>,
}

impl<'a> Titles<'a> {
    /// The titles on disks of these `lens`, whose zones and tracks are not known.
    pub fn on_disks(scenario: &'a Scenario, lens: Vec<Blocks>) -> Self {
        Self::new(scenario, Placer::of_lens(scenario, lens))
    }

    pub(super) fn new(scenario: &'a Scenario, placer: Placer) -> Self {
        let (workload, disks) = (&scenario.workload, &placer.lens[..]);
        let count = title_count(workload, disks.iter().map(|disk| disk.bytes() as f64).sum());
        let mut sums = Vec::new();
        if let Popularity::Zipf(skew) = workload.popularity {
            sums.extend((1..=count).scan(0.0, |sum, rank| {
                *sum += (rank as f64).powf(-skew);
                Some(*sum)
            }));
        }
        let disk_loads = disk_loads(workload, disks.len());
        Self { scenario, placer, count, disk_loads, sums }
    }

    /// A title at random, by its popularity.
    pub(super) fn draw(&self, random: &mut Rng) -> usize {
        match self.scenario.workload.popularity {
            Popularity::Uniform => random.usize(..self.count),
            Popularity::Split { titles, viewers } => {
                let popular = ((self.count as f64 * titles).round() as usize).max(1);
                let is_popular = random.f64() < viewers || popular == self.count;
                random.usize(if is_popular { 0..popular } else { popular..self.count })
            }
            Popularity::Zipf(_) => {
                let point = random.f64() * self.sums[self.count - 1];
                self.sums.partition_point(|&sum| sum < point)
            }
        }
    }

    /// A disk for each of `streams`, so that every disk is within one stream of its load.
    pub(super) fn assign_disks(&self, streams: usize) -> Vec<usize> {
        let (mut disks, mut owed) = (Vec::with_capacity(streams), 0.0);
        for (disk, disk_load) in self.disk_loads.iter().enumerate() {
            owed += disk_load.streams * streams as f64;
            disks.resize((owed.round() as usize).min(streams), disk);
        }
        disks
    }

    /// A viewer of all of `title`. Where the workload sets each disk's load, a viewer with an
    /// `assigned_disk` plays the title of the same rank there.
    pub(super) fn viewer_of(
        &self,
        title: usize,
        assigned_disk: Option<usize>,
    ) -> Result<StreamSpec> {
        let Scenario { workload, log, .. } = self.scenario;
        let is_skewed = workload.imbalance > 1.0 || workload.heterogeneity > 1.0;
        let by_quota = is_skewed || workload.popularity == Popularity::Uniform;
        let hot = hot_disks(workload, self.placer.lens.len());
        let (rank, disk) = (title / hot, assigned_disk.filter(|_| by_quota).unwrap_or(title % hot));
        let size = log.as_ref().and_then(|log| log.size_of(title));
        let rate_class = self.rate_class(rank);
        let len = size.map_or(self.usual_len(disk, rate_class), |size| blocks_for(size.bytes()));
        let place = self.placer.place_of(disk, rate_class, (rank as f64 * GOLDEN_RATIO).fract());
        let layout = self.lay_out(disk, rank, place, len)?;
        let object = ObjectId((rank * self.placer.lens.len() + disk) as u64);
        Ok(StreamSpec::to_play(object, layout, Service::Paced(self.pace(disk, rate_class))))
    }

    /// The viewer who made a request of the log.
    pub(super) fn viewer_for(&self, request: Request) -> Result<StreamSpec> {
        let mut spec = self.viewer_of(request.title, None)?;
        spec.blocks.end = request.size.map_or(spec.blocks.end, |it| blocks_for(it.bytes()));
        Ok(spec)
    }

    /// The rate class of a disk's title of this `rank`. Any stretch of ranks has the rate classes in
    /// proportion to their streams, by a sequence that has nothing in common with that of the places.
    pub(super) fn rate_class(&self, rank: usize) -> usize {
        let (mix, mut point) = (&self.scenario.workload.mix, (rank as f64 * SQRT_2).fract());
        let has_point = |rate_class: &RateClass| {
            point -= rate_class.streams;
            point < 0.0
        };
        mix.iter().position(has_point).unwrap_or_default()
    }

    /// The pace of the streams of `rate_class` on `disk`.
    pub(super) fn pace(&self, disk: usize, rate_class: usize) -> Pace {
        pace_for(self.bytes_per_second(disk, rate_class))
    }

    /// The length of their titles, unless a log gives it.
    pub(super) fn usual_len(&self, disk: usize, rate_class: usize) -> Blocks {
        let seconds = self.scenario.workload.length.as_secs_f64();
        blocks_for((self.bytes_per_second(disk, rate_class) * seconds).ceil() as u64)
    }

    fn bytes_per_second(&self, disk: usize, rate_class: usize) -> f64 {
        self.disk_loads[disk].of_rate_class(&self.scenario.workload, rate_class).bytes_per_second
    }

    /// An object that `spread` puts on `disk`, as number `rank` there. Any other layout begins that disk's
    /// objects on one disk after another, as the store staggers them.
    pub(super) fn lay_out(
        &self,
        disk: usize,
        rank: usize,
        place: f64,
        len: Blocks,
    ) -> Result<Arc<Layout>> {
        let is_spread = self.scenario.settings.disks.layout == ArrayLayout::Spread;
        let disk = if is_spread { disk } else { (disk + rank) % self.placer.lens.len() };
        self.placer.lay_out(disk, place, len).map(Arc::new).ok_or_else(|| {
            let is_logged = self.scenario.log.as_ref().is_some_and(|log| log.size_of(0).is_some());
            let cure =
                if is_logged { "check the log's sizes" } else { "shorten `workload.length`" };
            Error::invalid(format!(
                "a title of {} does not fit on a disk of {}; {cure}, or enlarge the disk",
                len.size(),
                self.placer.lens[disk].size(),
            ))
        })
    }
}
