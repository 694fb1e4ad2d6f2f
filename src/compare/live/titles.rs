//! Finding real blocks for a script's objects.
//!
//! Writing out every title would take longer than the run. So each disk gets a few long objects, the
//! reels, spread over its free space, and each title is a stretch of one. Titles overlap only where
//! there is no room for more, and even then begin at different places, which defeats a drive's cache.
//!
//! Our own cache tells titles apart by their objects, and wants them whole. For it, each title that a viewer
//! plays is written out after all.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::{Class, Size};
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{ObjectId, Purpose, Service, StreamSpec};
use tierstream_simulator::{Behaviour, ClientSpec};
use tierstream_tiers::{Blocks, Direction};

use super::devices::Devices;
use crate::error::{Error, Result};
use crate::scenario::Scenario;
use crate::store::Holding;

/// What one disk's reels come to at most, unless a single title needs more.
const STOCK: Size = Size::mib(1024);
const MOST_REELS: u64 = 16;

/// The longest object of a client without a rate. Such a client begins again at the end.
const UNPACED_OBJECT: Size = Size::mib(64);

/// A role, and what keeps its blocks from being used for anything else.
#[derive(Clone)]
pub(super) struct Booking {
    pub(super) client: ClientSpec,
    pub(super) holding: Arc<Holding>,
}

pub(super) struct Bookings {
    /// The clients that write what the script's `clients` will read.
    pub(super) stock: Vec<Booking>,
    pub(super) clients: Vec<Booking>,
    /// The object that stands for each title that is written whole.
    pub(super) titles: BTreeMap<ObjectId, ObjectId>,
}

/// A script, with what it needs of each disk.
pub(super) struct Programme {
    clients: Vec<ClientSpec>,
    shelves: Vec<Shelf>,
}

#[derive(Default)]
struct Shelf {
    /// The titles that are written whole, with their lengths.
    whole: BTreeMap<ObjectId, Blocks>,
    /// The others that are read, numbered in order of appearance.
    titles: BTreeMap<ObjectId, u64>,
    longest: Blocks,
    /// The lengths of all the titles together, and of all that is written.
    read: Blocks,
    written: Blocks,
    reels: u64,
    reel_len: Blocks,
}

impl Programme {
    /// `free` has an entry for each disk, which is `None` for one that is yet to be made.
    pub(super) fn new(
        mut clients: Vec<ClientSpec>,
        scenario: &Scenario,
        free: &[Option<Blocks>],
        is_for_cache: bool,
    ) -> Self {
        let mut shelves: Vec<_> = free.iter().map(|_| Shelf::default()).collect();
        for client in &mut clients {
            if is_for_cache && client.stream.purpose == Purpose::Client {
                let StreamSpec { object, layout, .. } = &client.stream;
                shelves[client.first_disk()].whole.insert(*object, layout.len());
                continue;
            }
            let len = client.stream.blocks.end.min(reach(client, scenario));
            client.stream.blocks.end = len;
            let shelf = &mut shelves[client.first_disk()];
            let number = shelf.titles.len() as u64;
            if !client.is_reader() {
                shelf.written += len;
            } else if *shelf.titles.entry(client.stream.object).or_insert(number) == number {
                (shelf.read, shelf.longest) = (shelf.read + len, shelf.longest.max(len));
            }
        }
        for (shelf, free) in shelves.iter_mut().zip(free).filter(|(it, _)| !it.titles.is_empty()) {
            let spare = free.map_or(shelf.read, |free| free.saturating_sub(shelf.room()));
            let stock = shelf.read.min(Blocks::within(STOCK).max(shelf.longest + shelf.longest));
            let stock = stock.min(spare).max(shelf.longest);
            shelf.reels = (stock.0 / shelf.longest.0 / 2).clamp(1, MOST_REELS);
            shelf.reel_len = stock / shelf.reels;
        }
        Self { clients, shelves }
    }

    /// The space that each disk must have free.
    pub(super) fn room(&self) -> Vec<Blocks> {
        self.shelves.iter().map(Shelf::room).collect()
    }

    pub(super) fn book(self, devices: &Devices) -> Result<Bookings> {
        let (mut reels, mut whole) = (Vec::new(), BTreeMap::new());
        for (disk, shelf) in self.shelves.iter().enumerate() {
            let mut objects = shelf.hold_objects(devices, disk)?;
            whole.extend(shelf.whole.keys().copied().zip(objects.drain(shelf.reels as usize..)));
            reels.push(objects);
        }

        let book = |mut client: ClientSpec| {
            let (disk, len) = (client.first_disk(), client.stream.blocks.end);
            let holding = if let Some(title) = whole.get(&client.stream.object) {
                title.clone()
            } else if client.is_reader() {
                let (reel, start) = self.shelves[disk].place(client.stream.object);
                client.stream.blocks = start..start + len;
                reels[disk][reel].clone()
            } else {
                devices.hold(disk, len)?
            };
            (client.stream.object, client.stream.layout) = (holding.id, holding.layout());
            Ok(Booking { client, holding })
        };
        let clients = self.clients.into_iter().map(book).collect::<Result<_>>()?;
        let titles = whole.iter().map(|(&title, object)| (title, object.id)).collect();
        let stock = reels.into_iter().flatten().chain(whole.into_values()).map(writer_of).collect();
        Ok(Bookings { stock, clients, titles })
    }
}

impl Shelf {
    fn room(&self) -> Blocks {
        Blocks(self.reel_len.0 * self.reels) + self.written + self.whole.values().copied().sum()
    }

    /// The reels, and then the whole titles.
    fn hold_objects(&self, devices: &Devices, disk: usize) -> Result<Vec<Arc<Holding>>> {
        let (needed, free) = (self.room(), devices.free(disk));
        if needed > free {
            return Err(Error::invalid(format!(
                "the temporary titles need {} on {}, which has {} free; shorten \
                 `workload.duration` or `workload.length`, or make room there",
                needed.size(),
                devices.members[disk].config.path.display(),
                free.size(),
            )));
        }
        // Holding the gaps for a moment spreads them, so that the seeks are those of a full disk.
        let lens = (0..self.reels).map(|_| self.reel_len).chain(self.whole.values().copied());
        let (count, mut objects, mut gaps) = (lens.clone().count() as u64, Vec::new(), Vec::new());
        for len in lens {
            objects.push(devices.hold(disk, len)?);
            gaps.push(devices.hold(disk, (free - needed) / count)?);
        }
        Ok(objects)
    }

    /// The reel that has `title`, and where on it the title begins.
    fn place(&self, title: ObjectId) -> (usize, Blocks) {
        let number = self.titles[&title];
        let steps = ((self.titles.len() as u64).div_ceil(self.reels) - 1).max(1);
        let start = (self.reel_len - self.longest).0 * (number / self.reels) / steps;
        ((number % self.reels) as usize, Blocks(start))
    }
}

/// As many blocks as `client` could get to, with those that the engine reads ahead for it.
fn reach(client: &ClientSpec, scenario: &Scenario) -> Blocks {
    let Behaviour { pace, variation, buffer, repeats, .. } = client.behaviour;
    let Some(pace) = pace else {
        return if repeats { Blocks::within(UNPACED_OBJECT) } else { client.stream.blocks.end };
    };
    let ahead = scenario.settings.admission.max_cycle * 2 * u32::from(client.is_reader());
    let played = (client.leaves.saturating_sub(client.arrives) + buffer).mul_f64(1.0 + variation);
    pace.blocks_in(played + ahead).max(Blocks::ONE)
}

fn writer_of(reel: Arc<Holding>) -> Booking {
    let service = Service::Unpaced(Class::BestEffort);
    let spec = StreamSpec::new(Direction::Write, reel.id, reel.layout(), Content::Data, service);
    let (arrives, leaves) = (Duration::ZERO, Duration::MAX);
    Booking {
        client: ClientSpec {
            stream: spec,
            arrives,
            leaves,
            behaviour: Behaviour::default(),
            seed: 0,
        },
        holding: reel,
    }
}
