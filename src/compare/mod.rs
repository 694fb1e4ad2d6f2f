//! `compare --live`: the simulator's clients on the live driver, with real blocks on real devices.

mod client;
mod devices;
mod placement;
mod warming;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::ArrayLayout;
use tierstream_scheduler::{ObjectId, Report};
use tierstream_simulator::compare::{self, Outcome, Titles};
use tierstream_simulator::scenario::{Design, Scenario};
use tierstream_simulator::{ClientSpec, ClientStats};
use tierstream_tiers::Blocks;
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval};

use self::devices::Devices;
use self::placement::{Placed, PlacedClient, SpacePlan};
use crate::error::{Error, Result};
use crate::live::Driver;
use crate::scenario::machine_of;

/// How a live run is watched and prepared.
struct LiveTuning {
    /// How often progress is told.
    tick: Duration,
    /// The most reports that are kept of one run, spread evenly over it.
    samples: u32,
    /// How many temporary objects are written at a time.
    writers_at_once: usize,
}

const TUNING: LiveTuning =
    LiveTuning { tick: Duration::from_millis(100), samples: 600, writers_at_once: 256 };

/// What a live run is doing, and the fraction of that which is done.
#[derive(Clone, Copy)]
pub(crate) enum Progress {
    WritingTitles(f64),
    Playing(f64),
}

/// A scenario's devices, open and holding its titles. Dropping it leaves them as they were.
pub(crate) struct LiveSetup {
    scenario: Scenario,
    devices: Devices,
    clients: Vec<PlacedClient>,
    /// The lengths of the disks for which the clients were made.
    lens: Vec<Blocks>,
    /// The object that stands for each of the scenario's titles, if they have been written whole.
    titles: BTreeMap<ObjectId, ObjectId>,
}

impl LiveSetup {
    pub(crate) async fn set_up(
        scenario: &Scenario,
        designs: &[Design],
        progress: &dyn Fn(Progress),
    ) -> Result<Self> {
        let is_for_cache = designs.iter().any(|design| design.is_cache());
        let configured = Devices::configured(scenario).await?;
        // The temporary titles are laid out as `spread` does it, whatever the pool's layout.
        let mut scenario = scenario.clone();
        scenario.settings.disks.layout = ArrayLayout::Spread;
        let scenario = &scenario;
        let lens = configured.disk_lens(scenario)?;
        let clients = compare::clients(&Titles::on_disks(scenario, lens.clone()))?;
        let plan = SpacePlan::new(clients, scenario, &configured.free(scenario), is_for_cache);
        if designs.iter().any(|design| design.uses_fast_tier()) {
            configured.discard_cache()?;
        }
        let mut devices = configured.complete(scenario, &plan.room(), is_for_cache)?;
        let Placed { writers, clients, titles } = plan.place_clients(&devices)?;

        // Writing the titles is no part of the comparison, so no model slows it down.
        let disks = &mut devices.members[..scenario.disks.len()];
        let models: Vec<_> = disks.iter_mut().map(|it| it.config.model.take()).collect();
        let driver = Driver::start(&Design::Direct.apply(&scenario.settings), disks)?;
        disks.iter_mut().zip(models).for_each(|(it, model)| it.config.model = model);

        let all: u64 = writers.iter().map(|placed| placed.client.stream.blocks.end.0).sum();
        for writers in writers.chunks(TUNING.writers_at_once) {
            play(&driver, writers, |_, report| {
                let written: u64 = report.devices.iter().map(|disk| disk.counters.written.0).sum();
                progress(Progress::WritingTitles(written as f64 / all.max(1) as f64));
            })
            .await?;
        }
        Ok(Self { scenario: scenario.clone(), devices, clients, lens, titles })
    }

    /// The disk of each of the workload's streams.
    pub(crate) fn stream_disks(&self) -> impl Iterator<Item = usize> {
        let streams = self.clients.iter().filter(|placed| placed.client.behaviour.pace.is_some());
        streams.map(|placed| placed.client.first_disk())
    }

    pub(crate) async fn run(&self, design: Design, progress: &dyn Fn(Progress)) -> Result<Outcome> {
        let (disks, duration) = (self.scenario.disks.len(), self.scenario.workload.duration);
        let members = &self.devices.members;
        let members = if design.uses_fast_tier() { members } else { &members[..disks] };
        let driver = Driver::start(&design.apply(&self.scenario.settings), members)?;
        if design.is_cache() {
            let titles = Titles::on_disks(&self.scenario, self.lens.clone());
            let machine = machine_of(&self.scenario)?;
            warming::replay_history(&driver, compare::history(&titles, &machine), &self.titles)
                .await?;
            warming::write_cells(&driver, members, disks, &self.titles, progress).await?;
        }

        let mut reports = Vec::new();
        let clients = play(&driver, &self.clients, |elapsed, report| {
            let done = elapsed.div_duration_f64(duration).min(1.0);
            if reports.len() as f64 <= done * f64::from(TUNING.samples) {
                reports.push(report);
            }
            progress(Progress::Playing(done));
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
    clients: &[PlacedClient],
    mut watch: impl FnMut(Duration, Report),
) -> Result<Vec<(ClientSpec, ClientStats)>> {
    let start = Instant::now();
    let mut tasks = JoinSet::new();
    for placed in clients {
        tasks.spawn(client::run(driver.clone(), placed.clone(), start));
    }
    let (mut ticks, mut clients) = (interval(TUNING.tick), Vec::new());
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
