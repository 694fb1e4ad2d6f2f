//! From a workload to the clients that play it. The script is the same for every design.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tierstream_config::settings::scenario::{Popularity, Workload};
use tierstream_config::settings::{ArrayLayout, Settings};
use tierstream_config::{Class, Size};
use tierstream_policies::time::Pace;
use tierstream_tiers::{Blocks, Direction};

use crate::error::{Error, Result};
use crate::layout::Track;
use crate::scenario::{Portion, hot_disks, lay_out, portions, titles};
use crate::scheduler::{ObjectId, Opening, Service};
use crate::simulator::{Habit, Role};
use crate::store::block::{PAYLOAD_BYTES, blocks_for};

/// The playing time that a client takes at once, as a player fills its socket.
const GRAIN: Duration = Duration::from_millis(250);

/// The size of the objects that best-effort clients move, one after another.
const BEST_EFFORT_OBJECT: Size = Size::mib(4096);

/// The multiples of this, taken modulo one, are spread as evenly as any numbers can be.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

struct Author<'a> {
    workload: &'a Workload,
    settings: &'a Settings,
    disks: &'a [Blocks],
    random: Rng,
    roles: Vec<Role>,
}

/// The clients of `workload` on disks of these lengths: the streams first, then the others.
pub(super) fn write(
    workload: &Workload,
    settings: &Settings,
    disks: &[Blocks],
) -> Result<Vec<Role>> {
    let random = Rng::with_seed(workload.seed);
    let mut author = Author { workload, settings, disks, random, roles: Vec::new() };
    author.add_streams()?;
    author.add_interactive_reads()?;
    author.add_best_effort(Direction::Read, workload.best_effort_readers)?;
    author.add_best_effort(Direction::Write, workload.best_effort_writers)?;
    Ok(author.roles)
}

impl Author<'_> {
    fn add_streams(&mut self) -> Result<()> {
        let (workload, disks) = (self.workload, self.disks.len());
        let (portions, hot) = (portions(workload, disks), hot_disks(workload, disks));
        let titles = Titles::new(workload, self.disks.iter().map(|disk| disk.bytes() as f64).sum());
        let is_skewed = workload.imbalance > 1.0 || workload.heterogeneity > 1.0;
        let by_quota = is_skewed || workload.popularity == Popularity::Uniform;
        let mut seats = seats(&portions, workload.streams);
        self.random.shuffle(&mut seats);
        let recorders = (workload.streams as f64 * workload.recorders.fraction()).round() as usize;
        let mut records: Vec<_> = (0..workload.streams).map(|stream| stream < recorders).collect();
        self.random.shuffle(&mut records);

        let mut arrives = Duration::ZERO;
        for (seat, records) in seats.into_iter().zip(records) {
            // Titles are dealt out to the disks in order of popularity.
            let drawn = titles.draw(&mut self.random);
            let disk = if by_quota || records { seat } else { drawn % hot };
            let bytes_per_second = portions[disk].bytes_per_second;
            let len = blocks_for((bytes_per_second * workload.length.as_secs_f64()).ceil() as u64);
            let mut opening = if records {
                self.anywhere(Direction::Write, disk, len)?
            } else {
                let (rank, place) = (drawn / hot, (drawn / hot) as f64 * GOLDEN_RATIO);
                let title = ObjectId((rank * disks + disk) as u64);
                self.opening(Direction::Read, title, disk, rank, place.fract(), len)?
            };
            let pace = Pace::new(bytes_per_second / PAYLOAD_BYTES as f64);
            opening.service = Service::Paced(pace);
            let habit = Habit {
                pace: Some(pace),
                variation: workload.variation.fraction(),
                buffer: workload.client_buffer,
                grain: GRAIN,
                long_pause: Some(self.settings.admission.pause_after),
                seeks_every: workload.seek_every.filter(|_| !records),
                pauses: workload.pauses.filter(|_| !records).map(|it| (it.every, it.length)),
                ..Habit::default()
            };
            arrives += workload.arrivals_per_second.map_or(Duration::ZERO, |it| self.gap(it));
            if arrives >= workload.duration {
                break;
            }
            self.cast(opening, arrives, habit);
        }
        Ok(())
    }

    fn add_interactive_reads(&mut self) -> Result<()> {
        let Some(reads) = self.workload.interactive else { return Ok(()) };
        let mut arrives = self.gap(reads.per_second);
        while arrives < self.workload.duration {
            let disk = self.random.usize(..self.disks.len());
            let mut opening = self.anywhere(
                Direction::Read,
                disk,
                blocks_for(reads.size.bytes()).min(self.disks[disk]),
            )?;
            opening.service = Service::Unpaced(Class::Interactive);
            self.cast(opening, arrives, Habit::default());
            arrives += self.gap(reads.per_second);
        }
        Ok(())
    }

    fn add_best_effort(&mut self, direction: Direction, clients: usize) -> Result<()> {
        let smallest = self.disks.iter().copied().min().unwrap_or_default();
        for disk in (0..self.disks.len()).cycle().take(clients) {
            let opening =
                self.anywhere(direction, disk, Blocks::within(BEST_EFFORT_OBJECT).min(smallest))?;
            self.cast(opening, Duration::ZERO, Habit { repeats: true, ..Habit::default() });
        }
        Ok(())
    }

    /// An object that no other client has, at a random place.
    fn anywhere(&mut self, direction: Direction, disk: usize, len: Blocks) -> Result<Opening> {
        let (object, place) = (ObjectId(!(self.roles.len() as u64)), self.random.f64());
        self.opening(direction, object, disk, self.roles.len(), place, len)
    }

    /// An object that `spread` puts on `disk`, as number `rank` there. Any other layout begins that disk's
    /// objects on one disk after another, as the store staggers them.
    fn opening(
        &self,
        direction: Direction,
        object: ObjectId,
        disk: usize,
        rank: usize,
        place: f64,
        len: Blocks,
    ) -> Result<Opening> {
        let is_spread = self.settings.disks.layout == ArrayLayout::Spread;
        let disk = if is_spread { disk } else { (disk + rank) % self.disks.len() };
        let layout = lay_out(&self.settings.disks, self.disks, disk, place, len).ok_or_else(|| {
            Error::invalid(format!(
                "a title of {} does not fit on a disk of {}; shorten `workload.length`, or enlarge the disk",
                len.size(),
                self.disks[disk].size(),
            ))
        })?;
        let service = Service::Unpaced(Class::BestEffort);
        Ok(Opening::new(direction, object, Arc::new(layout), Track::Data, service))
    }

    fn cast(&mut self, opening: Opening, arrives: Duration, habit: Habit) {
        let (leaves, seed) = (self.workload.duration, self.random.u64(..));
        let role = Role { opening, arrives, leaves, habit, seed };
        let checks: Vec<_> = role.checks().collect();
        self.roles.extend([role].into_iter().chain(checks));
    }

    /// The time to the next of some independent events.
    fn gap(&mut self, per_second: f64) -> Duration {
        Duration::from_secs_f64(-(1.0 - self.random.f64()).ln() / per_second)
    }
}

/// A disk for each of `streams`, so that every disk is within one stream of its portion.
fn seats(portions: &[Portion], streams: usize) -> Vec<usize> {
    let (mut seats, mut owed) = (Vec::with_capacity(streams), 0.0);
    for (disk, portion) in portions.iter().enumerate() {
        owed += portion.streams * streams as f64;
        seats.resize((owed.round() as usize).min(streams), disk);
    }
    seats
}

/// The titles, numbered from the most popular.
struct Titles {
    count: usize,
    popularity: Popularity,
    /// Under Zipf's law, the sum of the weights up to each title.
    sums: Vec<f64>,
}

impl Titles {
    fn new(workload: &Workload, capacity_bytes: f64) -> Self {
        let count = titles(workload, capacity_bytes);
        let mut sums = Vec::new();
        if let Popularity::Zipf(skew) = workload.popularity {
            sums.extend((1..=count).scan(0.0, |sum, rank| {
                *sum += (rank as f64).powf(-skew);
                Some(*sum)
            }));
        }
        Self { count, popularity: workload.popularity, sums }
    }

    fn draw(&self, random: &mut Rng) -> usize {
        match self.popularity {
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
}
