//! A scenario's titles: how likely each is to be played, and where it lies.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use fastrand::Rng;
use tierstream_config::settings::ArrayLayout;
use tierstream_config::settings::scenario::{Genre, Popularity};
use tierstream_policies::time::Pace;
use tierstream_scheduler::layout::Layout;
use tierstream_scheduler::{ObjectId, Service, StreamSpec};
use tierstream_tiers::Blocks;

use crate::error::{Error, Result};
use crate::scenario::{Estate, Portion, Request, Scenario, hot_disks, portions, titles};
use crate::store::block::{blocks_for, pace_for};

/// The multiples of this, taken modulo one, are spread as evenly as any numbers can be.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

/// Titles are numbered from the most popular, and dealt out to the disks in that order.
pub(super) struct Library<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) estate: &'a Estate,
    /// The length of each disk.
    pub(super) disks: &'a [Blocks],
    pub(super) titles: usize,
    portions: Vec<Portion>,
    /// Under Zipf's law, the sum of the weights up to each title.
    sums: Vec<f64>,
}

impl<'a> Library<'a> {
    pub(super) fn new(scenario: &'a Scenario, estate: &'a Estate) -> Self {
        let (workload, disks) = (&scenario.workload, &estate.lens[..]);
        let titles = titles(workload, disks.iter().map(|disk| disk.bytes() as f64).sum());
        let mut sums = Vec::new();
        if let Popularity::Zipf(skew) = workload.popularity {
            sums.extend((1..=titles).scan(0.0, |sum, rank| {
                *sum += (rank as f64).powf(-skew);
                Some(*sum)
            }));
        }
        Self { scenario, estate, disks, titles, portions: portions(workload, disks.len()), sums }
    }

    pub(super) fn draw(&self, random: &mut Rng) -> usize {
        match self.scenario.workload.popularity {
            Popularity::Uniform => random.usize(..self.titles),
            Popularity::Split { titles, viewers } => {
                let popular = ((self.titles as f64 * titles).round() as usize).max(1);
                let is_popular = random.f64() < viewers || popular == self.titles;
                random.usize(if is_popular { 0..popular } else { popular..self.titles })
            }
            Popularity::Zipf(_) => {
                let point = random.f64() * self.sums[self.titles - 1];
                self.sums.partition_point(|&sum| sum < point)
            }
        }
    }

    /// A disk for each of `streams`, so that every disk is within one stream of its portion.
    pub(super) fn seats(&self, streams: usize) -> Vec<usize> {
        let (mut seats, mut owed) = (Vec::with_capacity(streams), 0.0);
        for (disk, portion) in self.portions.iter().enumerate() {
            owed += portion.streams * streams as f64;
            seats.resize((owed.round() as usize).min(streams), disk);
        }
        seats
    }

    /// A viewer of all of `title`. Where the workload sets each disk's load, one who has a `seat` plays the
    /// title of that rank on that disk.
    pub(super) fn play(&self, title: usize, seat: Option<usize>) -> Result<StreamSpec> {
        let Scenario { workload, log, .. } = self.scenario;
        let is_skewed = workload.imbalance > 1.0 || workload.heterogeneity > 1.0;
        let by_quota = is_skewed || workload.popularity == Popularity::Uniform;
        let hot = hot_disks(workload, self.disks.len());
        let (rank, disk) = (title / hot, seat.filter(|_| by_quota).unwrap_or(title % hot));
        let size = log.as_ref().and_then(|log| log.size_of(title));
        let genre = self.genre(rank);
        let len = size.map_or(self.usual_len(disk, genre), |size| blocks_for(size.bytes()));
        let place = self.estate.place_of(disk, genre, (rank as f64 * GOLDEN_RATIO).fract());
        let layout = self.lay_out(disk, rank, place, len)?;
        let object = ObjectId((rank * self.disks.len() + disk) as u64);
        Ok(StreamSpec::to_play(object, layout, Service::Paced(self.pace(disk, genre))))
    }

    /// The viewer who made a request of the log.
    pub(super) fn answer(&self, request: Request) -> Result<StreamSpec> {
        let mut spec = self.play(request.title, None)?;
        spec.blocks.end = request.size.map_or(spec.blocks.end, |it| blocks_for(it.bytes()));
        Ok(spec)
    }

    /// The genre of a disk's title of this `rank`. Any stretch of ranks has the genres in proportion to
    /// their streams, by a sequence that has nothing in common with that of the places.
    pub(super) fn genre(&self, rank: usize) -> usize {
        let (mix, mut point) = (&self.scenario.workload.mix, (rank as f64 * SQRT_2).fract());
        let has_point = |genre: &Genre| {
            point -= genre.streams;
            point < 0.0
        };
        mix.iter().position(has_point).unwrap_or_default()
    }

    /// The pace of the streams of `genre` on `disk`.
    pub(super) fn pace(&self, disk: usize, genre: usize) -> Pace {
        pace_for(self.bytes_per_second(disk, genre))
    }

    /// The length of their titles, unless a log gives it.
    pub(super) fn usual_len(&self, disk: usize, genre: usize) -> Blocks {
        let seconds = self.scenario.workload.length.as_secs_f64();
        blocks_for((self.bytes_per_second(disk, genre) * seconds).ceil() as u64)
    }

    fn bytes_per_second(&self, disk: usize, genre: usize) -> f64 {
        self.portions[disk].of_genre(&self.scenario.workload, genre).bytes_per_second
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
        let disk = if is_spread { disk } else { (disk + rank) % self.disks.len() };
        self.estate.lay_out(disk, place, len).map(Arc::new).ok_or_else(|| {
            let is_logged = self.scenario.log.as_ref().is_some_and(|log| log.size_of(0).is_some());
            let cure =
                if is_logged { "check the log's sizes" } else { "shorten `workload.length`" };
            Error::invalid(format!(
                "a title of {} does not fit on a disk of {}; {cure}, or enlarge the disk",
                len.size(),
                self.disks[disk].size(),
            ))
        })
    }
}
