//! Finding real blocks for the objects of a scenario's clients.
//!
//! Writing out every title would take longer than the run. So each disk gets a few long backing
//! objects, spread over its free space, and each title is a stretch of one. Titles overlap only where
//! there is no room for more, and even then begin at different places, which defeats a drive's cache.
//!
//! Our own cache tells titles apart by their objects, and wants them whole. For it, each title that a
//! viewer plays is written out in full.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::{Class, Size};
use tierstream_scheduler::layout::Content;
use tierstream_scheduler::{ObjectId, Purpose, Service, StreamSpec};
use tierstream_simulator::scenario::Scenario;
use tierstream_simulator::{Behaviour, ClientSpec};
use tierstream_tiers::{Blocks, Direction};

use super::devices::Devices;
use crate::error::{Error, Result};
use crate::store::Allocation;

/// How much is written before a live run.
struct PlacementTuning {
    /// What one disk's backing objects come to at most, unless a single title needs more.
    backing_size: Size,
    /// The most backing objects on one disk.
    most_backing_objects: u64,
    /// The longest object of a client without a rate. Such a client begins again at the end.
    unpaced_object: Size,
}

const TUNING: PlacementTuning = PlacementTuning {
    backing_size: Size::mib(1024),
    unpaced_object: Size::mib(64),
    most_backing_objects: 16,
};

/// A client, and what keeps its blocks from being used for anything else.
#[derive(Clone)]
pub(super) struct PlacedClient {
    pub(super) client: ClientSpec,
    pub(super) allocation: Arc<Allocation>,
}

pub(super) struct Placed {
    /// The clients that write what the workload's `clients` will read.
    pub(super) writers: Vec<PlacedClient>,
    pub(super) clients: Vec<PlacedClient>,
    /// The object that stands for each title that is written whole.
    pub(super) titles: BTreeMap<ObjectId, ObjectId>,
}

/// A workload's clients, with the space that they need of each disk.
pub(super) struct SpacePlan {
    clients: Vec<ClientSpec>,
    disk_plans: Vec<DiskPlan>,
}

#[derive(Default)]
struct DiskPlan {
    /// The titles that are written whole, with their lengths.
    whole: BTreeMap<ObjectId, Blocks>,
    /// The others that are read, numbered in order of appearance.
    titles: BTreeMap<ObjectId, u64>,
    longest: Blocks,
    /// The lengths of all the titles together, and of all that is written.
    read: Blocks,
    written: Blocks,
    backing_count: u64,
    backing_len: Blocks,
}

impl SpacePlan {
    /// `free` has an entry for each disk, which is `None` for one that is yet to be made.
    pub(super) fn new(
        mut clients: Vec<ClientSpec>,
        scenario: &Scenario,
        free: &[Option<Blocks>],
        is_for_cache: bool,
    ) -> Self {
        let mut disk_plans: Vec<_> = free.iter().map(|_| DiskPlan::default()).collect();
        for client in &mut clients {
            if is_for_cache && client.stream.purpose == Purpose::Client {
                let StreamSpec { object, layout, .. } = &client.stream;
                disk_plans[client.first_disk()].whole.insert(*object, layout.len());
                continue;
            }
            let len = client.stream.blocks.end.min(reach(client, scenario));
            client.stream.blocks.end = len;
            let disk_plan = &mut disk_plans[client.first_disk()];
            let number = disk_plan.titles.len() as u64;
            if !client.is_reader() {
                disk_plan.written += len;
            } else if *disk_plan.titles.entry(client.stream.object).or_insert(number) == number {
                (disk_plan.read, disk_plan.longest) =
                    (disk_plan.read + len, disk_plan.longest.max(len));
            }
        }
        for (disk_plan, free) in
            disk_plans.iter_mut().zip(free).filter(|(it, _)| !it.titles.is_empty())
        {
            let spare = free.map_or(disk_plan.read, |free| free.saturating_sub(disk_plan.room()));
            let total = disk_plan.read.min(
                Blocks::within(TUNING.backing_size).max(disk_plan.longest + disk_plan.longest),
            );
            let total = total.min(spare).max(disk_plan.longest);
            disk_plan.backing_count =
                (total.0 / disk_plan.longest.0 / 2).clamp(1, TUNING.most_backing_objects);
            disk_plan.backing_len = total / disk_plan.backing_count;
        }
        Self { clients, disk_plans }
    }

    /// The space that each disk must have free.
    pub(super) fn room(&self) -> Vec<Blocks> {
        self.disk_plans.iter().map(DiskPlan::room).collect()
    }

    pub(super) fn place_clients(self, devices: &Devices) -> Result<Placed> {
        let (mut backing, mut whole) = (Vec::new(), BTreeMap::new());
        for (disk, disk_plan) in self.disk_plans.iter().enumerate() {
            let mut objects = disk_plan.hold_objects(devices, disk)?;
            whole.extend(
                disk_plan
                    .whole
                    .keys()
                    .copied()
                    .zip(objects.drain(disk_plan.backing_count as usize..)),
            );
            backing.push(objects);
        }

        let place = |mut client: ClientSpec| {
            let (disk, len) = (client.first_disk(), client.stream.blocks.end);
            let allocation = if let Some(title) = whole.get(&client.stream.object) {
                title.clone()
            } else if client.is_reader() {
                let (object, start) = self.disk_plans[disk].place(client.stream.object);
                client.stream.blocks = start..start + len;
                backing[disk][object].clone()
            } else {
                devices.hold(disk, len)?
            };
            (client.stream.object, client.stream.layout) = (allocation.id, allocation.layout());
            Ok(PlacedClient { client, allocation })
        };
        let clients = self.clients.into_iter().map(place).collect::<Result<_>>()?;
        let titles = whole.iter().map(|(&title, object)| (title, object.id)).collect();
        let writers =
            backing.into_iter().flatten().chain(whole.into_values()).map(writer_of).collect();
        Ok(Placed { writers, clients, titles })
    }
}

impl DiskPlan {
    fn room(&self) -> Blocks {
        Blocks(self.backing_len.0 * self.backing_count)
            + self.written
            + self.whole.values().copied().sum()
    }

    /// The backing objects, and then the whole titles.
    fn hold_objects(&self, devices: &Devices, disk: usize) -> Result<Vec<Arc<Allocation>>> {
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
        let lens =
            (0..self.backing_count).map(|_| self.backing_len).chain(self.whole.values().copied());
        let (count, mut objects, mut gaps) = (lens.clone().count() as u64, Vec::new(), Vec::new());
        for len in lens {
            objects.push(devices.hold(disk, len)?);
            gaps.push(devices.hold(disk, (free - needed) / count)?);
        }
        Ok(objects)
    }

    /// The backing object that has `title`, and where on it the title begins.
    fn place(&self, title: ObjectId) -> (usize, Blocks) {
        let number = self.titles[&title];
        let steps = ((self.titles.len() as u64).div_ceil(self.backing_count) - 1).max(1);
        let start = (self.backing_len - self.longest).0 * (number / self.backing_count) / steps;
        ((number % self.backing_count) as usize, Blocks(start))
    }
}

/// As many blocks as `client` could get to, with those that the engine reads ahead for it.
fn reach(client: &ClientSpec, scenario: &Scenario) -> Blocks {
    let Behaviour { pace, variation, buffer, repeats, .. } = client.behaviour;
    let Some(pace) = pace else {
        return if repeats {
            Blocks::within(TUNING.unpaced_object)
        } else {
            client.stream.blocks.end
        };
    };
    let ahead = scenario.settings.admission.max_cycle * 2 * u32::from(client.is_reader());
    let played = (client.leaves.saturating_sub(client.arrives) + buffer).mul_f64(1.0 + variation);
    pace.blocks_in(played + ahead).max(Blocks::ONE)
}

fn writer_of(object: Arc<Allocation>) -> PlacedClient {
    let service = Service::Unpaced(Class::BestEffort);
    let spec =
        StreamSpec::new(Direction::Write, object.id, object.layout(), Content::Data, service);
    let (arrives, leaves) = (Duration::ZERO, Duration::MAX);
    PlacedClient {
        client: ClientSpec {
            stream: spec,
            arrives,
            leaves,
            behaviour: Behaviour::default(),
            seed: 0,
        },
        allocation: object,
    }
}
