//! The figures in words, for the terminal and for the page's table.

use std::iter::once;

use tierstream_config::Size;
use tierstream_config::settings::ArrayLayout;
use tierstream_simulator::compare::{Distribution, Outcome};
use tierstream_simulator::scenario::Design;

use super::{Mode, Point};
use crate::cli::output::{counted, table};
use crate::error::Resource;

/// A heading, and the figure under it if an outcome has one.
type Figure = (&'static str, fn(&Outcome) -> Option<String>);

/// A sweep has a line for each run, and room for only the first few of these.
const IN_A_SWEEP: usize = 14;

const FIGURES: [Figure; 24] = [
    ("admitted", |it| Some(it.admitted.to_string())),
    ("refused", |it| Some(it.refused.to_string())),
    ("what ran out", shortages),
    ("underruns", |it| Some(it.underruns.to_string())),
    ("clients stalled", |it| (it.stalled > 0).then(|| it.stalled.to_string())),
    ("streams failed", |it| (it.failed > 0).then(|| it.failed.to_string())),
    ("DRAM reserved", |it| Some(megabytes(it.dram_peak_bytes))),
    ("byte hit rate", |it| Some(format!("{:.1}%", it.hit_rate? * 100.0))),
    ("promoted", |it| Some(decimal(it.promoted_bytes? as f64))),
    ("of the wear budget", |it| it.wear_budget_used.map(percent)),
    ("interactive, mean", |it| Some(time(it.interactive?.mean_seconds))),
    ("interactive, p95", |it| p95(it.interactive)),
    ("expected wait", |it| it.interactive.and(it.expected_wait_seconds).map(time)),
    ("best-effort", |it| Some(megabytes(it.best_effort_bytes_per_second?) + "/s")),
    ("cached streams", |it| Some(it.cached_streams?.to_string())),
    ("preemptions", |it| it.interactive.map(|_| it.preemptions.to_string())),
    ("DRAM in transit", |it| on_fast(it, megabytes(it.transit_peak_bytes))),
    ("fast tier reserved", |it| on_fast(it, megabytes(it.fast_peak_bytes))),
    ("fast tier written a day", |it| on_fast(it, decimal(it.fast_written_bytes_per_day as f64))),
    ("longest disk cycle", |it| Some(time(it.disk_cycle_seconds))),
    ("longest fast cycle", |it| it.fast_cycle_seconds.map(time)),
    ("busiest disk", |it| Some(percent(it.disk_utilization))),
    ("busiest fast device", |it| it.fast_utilization.map(percent)),
    ("start-up, p95", |it| p95(it.startup)),
];

/// A table whose first `labels` columns are words.
pub(super) struct Grid {
    pub(super) header: Vec<String>,
    pub(super) rows: Vec<Vec<String>>,
    pub(super) labels: usize,
}

impl Grid {
    /// One point has a column for each design. A figure that no run has is left out.
    pub(super) fn new(points: &[Point]) -> Self {
        let runs =
            || points.iter().flat_map(|point| point.designs.iter().map(move |it| (point, it)));
        let is_had = |(_, figure): &&Figure| runs().any(|(_, (_, it))| figure(it).is_some());
        let cell = |(_, figure): &Figure, it| figure(it).unwrap_or_else(|| "-".to_owned());
        let Some(swept) = &points[0].swept else {
            let designs = &points[0].designs;
            let row = |figure: &Figure| {
                once(figure.0.to_owned())
                    .chain(designs.values().map(|it| cell(figure, it)))
                    .collect()
            };
            let header = once(String::new()).chain(designs.keys().map(Design::to_string)).collect();
            return Self {
                header,
                rows: FIGURES.iter().filter(is_had).map(row).collect(),
                labels: 1,
            };
        };
        let figures: Vec<_> = FIGURES[..IN_A_SWEEP].iter().filter(is_had).collect();
        let header = [&swept.setting, "design"].into_iter().chain(figures.iter().map(|it| it.0));
        let rows = runs().map(|(point, (design, outcome))| {
            let labels = point.swept.iter().map(|it| it.value.clone()).chain([design.to_string()]);
            labels.chain(figures.iter().map(|figure| cell(figure, outcome))).collect()
        });
        Self { header: header.map(str::to_owned).collect(), rows: rows.collect(), labels: 2 }
    }
}

pub(super) fn describe(points: &[Point]) -> String {
    let Grid { header, rows, labels } = Grid::new(points);
    let table = table(header, &Vec::from_iter(0..labels), rows);
    let verdict = verdict(points).map(|verdict| format!("\n\n{verdict}")).unwrap_or_default();
    format!("{}\n\n{table}{verdict}", heading(points))
}

/// Says where the figures come from, and what the points have in common.
pub(super) fn heading(points: &[Point]) -> String {
    let facts: Vec<_> = points.iter().map(facts).collect();
    let common = facts[0].iter().filter(|fact| facts.iter().all(|other| other.contains(fact)));
    let mut entries =
        points.iter().flat_map(|it| it.scenario.disks.iter().chain(&it.scenario.fast));
    let mode = match points[0].mode {
        Mode::Simulated => "Simulated",
        Mode::Live if entries.any(|entry| entry.model.is_some()) => "Live, with modelled devices",
        Mode::Live => "Live",
    };
    format!("{mode}: {}.", Vec::from_iter(common.map(String::as_str)).join(", "))
}

fn facts(Point { scenario, mode, .. }: &Point) -> Vec<String> {
    let workload = &scenario.workload;
    let layout = match (scenario.settings.disks.layout, mode) {
        (ArrayLayout::Spread, _) => None,
        (layout, Mode::Simulated) => Some(format!("laid out as {layout}")),
        (layout, Mode::Live) => Some(format!("laid out as spread and not as {layout}")),
    };
    let facts = [
        counted(workload.streams as u64, "stream"),
        format!(
            "{} {}",
            workload.rate,
            if workload.heterogeneity > 1.0 { "on average" } else { "each" }
        ),
        time(workload.duration.as_secs_f64()),
        counted(scenario.disks.len() as u64, "disk"),
        counted(scenario.fast.len() as u64, "fast device"),
        format!("{} of DRAM", scenario.settings.dram.size),
    ];
    facts.into_iter().chain(layout).collect()
}

/// Names the design that carried the most streams, and among equals needed the least DRAM.
pub(super) fn verdict(points: &[Point]) -> Option<String> {
    let [Point { designs, .. }] = points else { return None };
    let rank = |it: &Outcome| (it.underruns > 0, usize::MAX - it.admitted, it.dram_peak_bytes);
    let (name, best) =
        designs.iter().min_by_key(|(_, it)| rank(it)).filter(|(_, it)| it.admitted > 0)?;
    let others = designs.iter().filter(|(other, _)| *other != name).map(|(other, it)| {
        if it.admitted == best.admitted {
            let ratio = it.dram_peak_bytes as f64 / best.dram_peak_bytes as f64;
            let times = if ratio < 1.005 { String::new() } else { format!("{ratio:.2} times ") };
            format!("{other} needed {times}as much")
        } else {
            format!("{other} admitted {}", it.admitted)
        }
    });
    let others = Some(Vec::from_iter(others).join("; ")).filter(|others| !others.is_empty())?;
    let (streams, dram) =
        (counted(best.admitted as u64, "stream"), megabytes(best.dram_peak_bytes));
    Some(format!("{name} admitted {streams} in {dram} of DRAM; {others}."))
}

/// What had run out when streams were refused, if any were.
pub(in crate::cli) fn shortages(outcome: &Outcome) -> Option<String> {
    let short = Resource::ALL.into_iter().filter(|it| outcome.refused_for[it.name()] > 0);
    (outcome.refused > 0).then(|| Vec::from_iter(short.map(|it| it.to_string())).join(", "))
}

fn on_fast(outcome: &Outcome, figure: String) -> Option<String> {
    outcome.fast_cycle_seconds.map(|_| figure)
}

fn p95(spread: Option<Distribution>) -> Option<String> {
    Some(time(spread?.p95_seconds))
}

/// The papers count in powers of ten, and figures that stand side by side need one unit.
fn megabytes(bytes: u64) -> String {
    format!("{:.1} MB", bytes as f64 / 1e6)
}

/// Bytes to three digits, in the unit that suits them.
pub(super) fn decimal(bytes: f64) -> String {
    let digits: f64 = format!("{bytes:.2e}").parse().unwrap_or(bytes);
    Size::from_bytes(digits as u64).to_string()
}

fn percent(fraction: f64) -> String {
    format!("{:.0}%", fraction * 100.0)
}

pub(super) fn time(seconds: f64) -> String {
    let (number, unit) = match seconds {
        ..1.0 => (seconds * 1e3, "ms"),
        ..120.0 => (seconds, "s"),
        ..7200.0 => (seconds / 60.0, "min"),
        _ => (seconds / 3600.0, "h"),
    };
    format!("{} {unit}", (number * 10.0).round() / 10.0)
}
