//! A run in real time: the script's clients on the live driver, with real blocks on real devices.

mod client;
mod devices;
mod titles;
mod warming;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::ArrayLayout;
use tierstream_scheduler::{ObjectId, Report};
use tierstream_simulator::{ClientSpec, ClientStats};
use tierstream_tiers::Blocks;
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval};

use self::devices::Devices;
use self::titles::{Booking, Bookings, Programme};
use super::library::Library;
use super::{Outcome, script};
use crate::error::{Error, Result};
use crate::live::Driver;
use crate::scenario::{Design, Estate, Scenario};

const TICK: Duration = Duration::from_millis(100);

/// The most reports that are kept of one run, spread evenly over it.
const SAMPLES: u32 = 600;

/// How many objects are written at a time.
const STOCKED_AT_ONCE: usize = 256;

/// What a rig is doing, and the fraction of that which is done.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    Stocking(f64),
    Playing(f64),
}

/// A scenario's devices, open and stocked with its titles. Dropping it leaves them as they were.
pub(crate) struct Rig {
    scenario: Scenario,
    devices: Devices,
    clients: Vec<Booking>,
    /// The lengths of the disks for which the script was written.
    lens: Vec<Blocks>,
    /// The object that stands for each of the script's titles, if they have been written whole.
    titles: BTreeMap<ObjectId, ObjectId>,
}

impl Rig {
    pub(crate) async fn set_up(
        scenario: &Scenario,
        designs: &[Design],
        progress: &dyn Fn(Step),
    ) -> Result<Self> {
        let is_for_cache = designs.iter().any(|design| design.is_cache());
        let configured = Devices::configured(scenario).await?;
        // The temporary titles are laid out as `spread` does it, whatever the pool's layout.
        let mut scenario = scenario.clone();
        scenario.settings.disks.layout = ArrayLayout::Spread;
        let scenario = &scenario;
        let lens = configured.disk_lens(scenario)?;
        let estate = Estate::bare(scenario, lens.clone());
        let clients = script::write(&Library::new(scenario, &estate))?;
        let programme = Programme::new(clients, scenario, &configured.free(scenario), is_for_cache);
        if designs.iter().any(|design| design.uses_fast_tier()) {
            configured.give_up_cache()?;
        }
        let mut devices = configured.complete(scenario, &programme.room(), is_for_cache)?;
        let Bookings { stock, clients, titles } = programme.book(&devices)?;

        // Writing the titles is no part of the comparison, so no model slows it down.
        let disks = &mut devices.members[..scenario.disks.len()];
        let models: Vec<_> = disks.iter_mut().map(|it| it.config.model.take()).collect();
        let driver = Driver::start(&Design::Direct.apply(&scenario.settings), disks)?;
        disks.iter_mut().zip(models).for_each(|(it, model)| it.config.model = model);

        let all: u64 = stock.iter().map(|booking| booking.client.stream.blocks.end.0).sum();
        for stock in stock.chunks(STOCKED_AT_ONCE) {
            play(&driver, stock, |_, report| {
                let written: u64 = report.devices.iter().map(|disk| disk.counters.written.0).sum();
                progress(Step::Stocking(written as f64 / all.max(1) as f64));
            })
            .await?;
        }
        Ok(Self { scenario: scenario.clone(), devices, clients, lens, titles })
    }

    /// The disk of each stream that the script has.
    pub(crate) fn seats(&self) -> impl Iterator<Item = usize> {
        let streams = self.clients.iter().filter(|booking| booking.client.behaviour.pace.is_some());
        streams.map(|booking| booking.client.first_disk())
    }

    pub(crate) async fn run(&self, design: Design, progress: &dyn Fn(Step)) -> Result<Outcome> {
        let (disks, duration) = (self.scenario.disks.len(), self.scenario.workload.duration);
        let members = &self.devices.members;
        let members = if design.uses_fast_tier() { members } else { &members[..disks] };
        let driver = Driver::start(&design.apply(&self.scenario.settings), members)?;
        if design.is_cache() {
            self.warm(&driver, progress).await?;
        }

        let mut reports = Vec::new();
        let clients = play(&driver, &self.clients, |elapsed, report| {
            let done = elapsed.div_duration_f64(duration).min(1.0);
            if reports.len() as f64 <= done * f64::from(SAMPLES) {
                reports.push(report);
            }
            progress(Step::Playing(done));
        })
        .await?;
        let (last, totals) = driver.report();
        reports.push(last);
        let clients = clients.iter().map(|(client, stats)| (client, stats));
        Ok(Outcome::new(clients, totals.underruns, &reports, &self.scenario, design))
    }
}

/// Plays until every client has left. `watch` is given the time since the start, and a report.
async fn play(
    driver: &Arc<Driver>,
    bookings: &[Booking],
    mut watch: impl FnMut(Duration, Report),
) -> Result<Vec<(ClientSpec, ClientStats)>> {
    let start = Instant::now();
    let mut tasks = JoinSet::new();
    for booking in bookings {
        tasks.spawn(client::run(driver.clone(), booking.clone(), start));
    }
    let (mut ticks, mut clients) = (interval(TICK), Vec::new());
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = ticks.tick() => watch(start.elapsed(), driver.report().0),
            ended = tasks.join_next() => match ended {
                Some(ended) => clients.push(ended.map_err(|error| Error::Io(error.into()))??),
                None => return Ok(clients),
            },
        }
    }
}
