//! `compare`: runs a scenario under each design, and sets the results side by side.

mod batch;
mod csv;
mod figures;
mod page;
mod point;
mod sweep;

use std::collections::BTreeSet;
use std::path::PathBuf;

use tierstream_config::settings::{ArrayLayout, Override};
use tierstream_simulator::compare;
use tierstream_simulator::scenario::{Design, Scenario};

pub(super) use self::batch::play;
pub(super) use self::figures::shortages;
use self::page::Neighbourhood;
pub(super) use self::point::{Mode, Point};
use self::sweep::Sweep;
use super::failure::{Failure, Outcome};
use super::output::{Format, printable};
use super::report::Report;
use crate::scenario::machine_of;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A configuration with a [workload]
    file: PathBuf,

    /// Use this in place of what the file says, as in workload.streams=800
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<Override>,

    /// Run once for each value, as in workload.imbalance=1,2,10 or workload.streams=200..800:200
    #[arg(long, value_name = "KEY=VALUES")]
    sweep: Option<Sweep>,

    /// Run only these designs
    #[arg(long = "design", value_name = "DESIGN", value_delimiter = ',')]
    designs: Vec<Design>,

    /// Play in real time on the configured devices; stored objects are not touched
    #[arg(long)]
    live: bool,

    /// Also write the figures to this file, a row for each design and point
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,

    /// Also write a report with charts to this file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    #[command(flatten)]
    output: Format,
}

pub(super) async fn run(arguments: Arguments) -> Outcome {
    let mut points = arguments.points()?;
    let mut neighbourhood = arguments.html.as_ref().map(|_| arguments.neighbourhood(&points[0]));
    let csv = arguments.open(&arguments.csv, &points).await?;
    let html = arguments.open(&arguments.html, &points).await?;

    let extra = neighbourhood.iter_mut().flat_map(Neighbourhood::points);
    let (live, simulated): (Vec<_>, Vec<_>) =
        points.iter_mut().chain(extra).partition(|point| point.mode == Mode::Live);
    compare::check_simulated(simulated.iter().flat_map(|point| point.runs()), machine_of)?;
    let time = compare::check_live(live.iter().flat_map(|point| point.runs()), machine_of)?;
    if !live.is_empty() {
        tracing::info!("playing live for {}", figures::time(time.as_secs_f64()));
    }
    // One after the other, so that the simulator takes no processor from a live run.
    for point in live {
        play(point).await?;
    }
    batch::simulate(simulated).await?;

    if let Some(file) = csv {
        file.write(csv::render(&points)?).await?;
    }
    if let Some((file, neighbourhood)) = html.zip(neighbourhood) {
        file.write(page::render(&arguments.file, &points, &neighbourhood)?).await?;
    }
    match &points[..] {
        [point] if arguments.sweep.is_none() => {
            arguments.output.show(point, |_| figures::describe(&points))
        }
        _ => arguments.output.show(&points, |points| figures::describe(points)),
    }
}

impl Arguments {
    /// There is at least one.
    fn points(&self) -> Outcome<Vec<Point>> {
        let settings = match &self.sweep {
            Some(sweep) => sweep.settings().map(Some).collect(),
            None => vec![None],
        };
        let mode = if self.live { Mode::Live } else { Mode::Simulated };
        let mut points: Vec<Point> = Vec::new();
        for setting in settings {
            let point = Point::new(self.load(setting.clone(), points.last())?, mode, &self.designs);
            points.push(point.swept(setting));
        }
        let warnings: BTreeSet<_> = points.iter().flat_map(|it| &it.scenario.warnings).collect();
        warnings.into_iter().for_each(|warning| tracing::warn!("{}", printable(warning)));
        if points.iter().any(Point::leaves_disks_out) {
            tracing::warn!(
                "under the partitioned design some disks have no fast device, and are read directly"
            );
        }
        if points.iter().any(Point::overwrites_cache) {
            tracing::warn!(
                "a live run writes over the pool's cache, which will have to fill again"
            );
        }
        if self.live
            && points.iter().any(|it| it.scenario.settings.disks.layout != ArrayLayout::Spread)
        {
            tracing::warn!(
                "a live run lays its titles out as `spread`; leave out `--live` to simulate `disks.layout`"
            );
        }

        let is_run = |design: &&Design| points.iter().any(|point| point.wanted.contains(design));
        match self.designs.iter().find(|design| !is_run(design)) {
            Some(design) => Err(Failure::new(format!(
                "the {design} design needs a fast tier; add a `[[fast.devices]]` section"
            ))),
            None => Ok(points),
        }
    }

    fn load(&self, swept: Option<Override>, previous: Option<&Point>) -> crate::Result<Scenario> {
        let overrides: Vec<_> = self.overrides.iter().cloned().chain(swept).collect();
        Ok(Scenario::load(&self.file, &overrides, previous.map(|point| &point.scenario))?)
    }

    /// The file as it stands is the centre of the charts, unless only the sweep makes it complete.
    fn neighbourhood(&self, first: &Point) -> Neighbourhood {
        let unswept = self.sweep.as_ref().and_then(|_| self.load(None, Some(first)).ok());
        Neighbourhood::new(unswept.as_ref().unwrap_or(&first.scenario), &self.designs)
    }

    /// Opened before the runs, so that a wrong path costs no wait.
    async fn open<'a>(
        &self,
        path: &'a Option<PathBuf>,
        points: &[Point],
    ) -> Outcome<Option<Report<'a>>> {
        let Some(path) = path else { return Ok(None) };
        let logs = points.iter().flat_map(|point| &point.scenario.workload.log);
        if self.csv == self.html {
            return Err(Report::misplaced(path));
        }
        Report::open(path, logs.map(|log| &*log.path).chain([&*self.file])).await.map(Some)
    }
}
