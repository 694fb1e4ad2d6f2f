//! `plan`: what each design can carry and what to buy, by arithmetic alone.

use std::iter::once;
use std::path::PathBuf;

use tierstream_config::Size;
use tierstream_config::settings::{ArrayLayout, Override};
use tierstream_simulator::plan::{
    Advice, Capacity, EngineFigures, Fleet, Goal, Mix, Plan, Shortlist, TheoryFigures, plan,
};
use tierstream_simulator::scenario::{Design, Scenario};

use super::failure::Outcome;
use super::output::{Format, counted, milliseconds, printable, table};
use crate::scenario::machine_of;
use crate::store::shared_drives;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A configuration with a [workload]
    file: PathBuf,

    /// Use this in place of what the file says, as in prices.budget=200
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<Override>,

    /// Plan a fleet of such nodes in front of one store, for this many viewers at once
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    viewers: Option<u64>,

    #[command(flatten)]
    output: Format,
}

pub(super) fn run(arguments: Arguments) -> Outcome {
    let scenario =
        Scenario::load(&arguments.file, &arguments.overrides, None).map_err(crate::Error::from)?;
    scenario.warnings.iter().for_each(|warning| tracing::warn!("{}", printable(warning)));
    let disks = scenario.disks.iter().filter_map(|disk| disk.path.as_deref());
    shared_drives::warn_of_formatted(scenario.settings.disks.layout, disks);
    let plan = plan(&scenario, &machine_of(&scenario)?);
    match arguments.viewers {
        Some(viewers) => {
            let fleet = Fleet::new(&scenario, &plan, viewers).map_err(crate::Error::from)?;
            arguments.output.show(&fleet, describe_fleet)
        }
        None => arguments.output.show(&plan, |plan| describe(&scenario, plan)),
    }
}

fn describe_fleet(fleet: &Fleet) -> String {
    let gigabits = |bytes_per_second: u64| format!("{:.2} Gbit/s", bytes_per_second as f64 * 8e-9);
    let rows = [
        ["nodes, with one to spare".to_owned(), fleet.nodes.to_string()],
        ["most streams of one".to_owned(), fleet.streams_per_node.to_string()],
        ["hit rate of their disks".to_owned(), percent(fleet.hit_rate)],
        ["traffic to viewers".to_owned(), gigabits(fleet.served_bytes_per_second)],
        ["traffic from the origin".to_owned(), gigabits(fleet.origin_bytes_per_second)],
    ];
    let heading = format!(
        "Calculated: {} of {}",
        counted(fleet.viewers, "viewer"),
        counted(fleet.titles, "title")
    );
    table([heading.as_str(), ""], &[0], rows)
}

/// A heading, and the figure beside it if a design has one.
type Row<T> = (&'static str, fn(&T) -> Option<String>);

const CARRIES: [Row<Capacity>; 3] = [
    ("carries the workload", |it| Some(if it.feasible { "yes" } else { "no" }.to_owned())),
    ("most streams", |it| Some(it.max_streams.to_string())),
    ("limited by", |it| Some(it.limited_by.in_words())),
];

const TAKES: [Row<Capacity>; 4] = [
    ("longest disk cycle", |it| it.disk_cycle_seconds.map(seconds)),
    ("longest fast cycle", |it| it.fast_cycle_seconds.map(seconds)),
    ("fast-tier space", |it| in_units(it.fast_space_bytes, 1e9, "GB")),
    ("fast tier written a day", |it| in_units(it.fast_written_bytes_per_day, 1e12, "TB")),
];

const THEORY: [Row<TheoryFigures>; 3] = [
    ("DRAM", |it| it.dram_bound_bytes.map(megabytes)),
    ("cost", |it| it.cost.map(money)),
    ("hit rate", |it| it.hit_rate.map(percent)),
];

const ENGINE: [Row<EngineFigures>; 4] = [
    ("DRAM reserved", |it| it.dram_reserved_bytes.map(megabytes)),
    ("DRAM reservable", |it| Some(megabytes(it.dram_reservable_bytes))),
    ("hit rate", |it| it.hit_rate.map(percent)),
    ("of the wear budget", |it| it.wear_budget_used.map(percent)),
];

const WORN: &str = "Buffering these streams all day would pass the wear budget. Once a week's is spent, \
                    new streams go\nstraight to DRAM, or are refused; add DRAM, or choose drives with \
                    more `drive_writes_per_day`.";

fn describe(scenario: &Scenario, plan: &Plan) -> String {
    let heading = format!(
        "Calculated: {} of {}, {}, {}, {} of DRAM.",
        counted(scenario.workload.streams as u64, "stream"),
        scenario.workload.rate,
        counted(scenario.disks.len() as u64, "disk"),
        counted(scenario.fast.len() as u64, "fast device"),
        scenario.settings.dram.size,
    );
    let designs = plan.designs.iter().map(|(&design, bound)| (design, bound));
    let designs =
        designs.filter(|(design, _)| !design.uses_fast_tier() || !scenario.fast.is_empty());
    let bounds: Vec<_> = designs.clone().map(|(design, it)| (design, &it.capacity, it)).collect();
    let engine = designs.filter_map(|(design, it)| Some((design, it.engine.as_ref()?)));
    let engine: Vec<_> = engine.map(|(design, it)| (design, &it.capacity, it)).collect();

    let mut parts = vec![
        heading,
        side_by_side("By the theorems", &bounds, &THEORY),
        side_by_side("By the engine", &engine, &ENGINE),
    ];
    if engine.iter().any(|(.., it)| it.wear_budget_used.is_some_and(|used| used > 1.0)) {
        parts.push(WORN.to_owned());
    }
    let layout = scenario.settings.disks.layout;
    if layout != ArrayLayout::Spread {
        parts.push(format!(
            "The `{layout}` layout leaves {} for objects. The engine's figures are for that \
             layout; the theorems know only `spread`.",
            plan.usable_bytes,
        ));
    }
    parts.extend(plan.recommendation.iter().flat_map(recommend));
    parts.extend(plan.disk_cost.map(|cost| format!("The disks cost {} besides.", money(cost))));
    parts.join("\n\n")
}

/// A column for each design. A figure that none of them has is left out.
fn side_by_side<T>(title: &str, designs: &[(Design, &Capacity, &T)], own: &[Row<T>]) -> String {
    let shared = |&(label, figure): &Row<Capacity>| {
        (label, Vec::from_iter(designs.iter().map(|(_, capacity, _)| figure(capacity))))
    };
    let own = own.iter().map(|&(label, figure)| {
        (label, Vec::from_iter(designs.iter().map(|(.., figures)| figure(figures))))
    });
    let rows = CARRIES.iter().map(shared).chain(own).chain(TAKES.iter().map(shared));
    let rows = rows.filter(|(_, cells)| cells.iter().any(Option::is_some)).map(|(label, cells)| {
        let cells = cells.into_iter().map(|cell| cell.unwrap_or_else(|| "-".to_owned()));
        Vec::from_iter(once(label.to_owned()).chain(cells))
    });
    let header =
        once(title.to_owned()).chain(designs.iter().map(|(design, ..)| design.to_string()));
    table(Vec::from_iter(header), &[0], rows)
}

fn recommend(advice: &Advice) -> Vec<String> {
    let (title, failure) = match advice.goal {
        Goal::Budget(budget) => (
            format!("The most streams for {}", money(budget)),
            "No mix lets the engine carry a stream; raise `prices.budget`, or lower `workload.rate`.",
        ),
        Goal::Streams(streams) => (
            format!("The least cost for {}", counted(streams, "stream")),
            "No mix lets the engine carry them on these disks; add disks, or lower `workload.streams`.",
        ),
    };
    let rows = |estimator: &str, list: &Shortlist| {
        let row = |(design, mix): (&Design, &Mix)| {
            [
                estimator.to_owned(),
                design.to_string(),
                mix.fast_devices.to_string(),
                megabytes(mix.dram_bytes),
                mix.streams.to_string(),
                money(mix.cost),
                if list.best == Some(*design) { "best" } else { "" }.to_owned(),
            ]
        };
        Vec::from_iter(list.designs.iter().map(row))
    };
    let rows =
        [rows("by the theorems", &advice.theory), rows("by the engine", &advice.engine)].concat();
    let header = [&title, "design", "fast devices", "DRAM", "streams", "cost", ""];
    let mixes = (!rows.is_empty()).then(|| table(header, &[0, 1], rows));

    let verdict = advice.engine.best.map_or(failure.to_owned(), |design| {
        let mix = advice.engine.designs[&design];
        let devices = match mix.fast_devices {
            0 => "no fast device".to_owned(),
            count => {
                let role = if design.is_cache() { "cache" } else { "buffer" };
                format!("{} as a {role} ({design})", counted(count as u64, "fast device"))
            }
        };
        let (streams, cost) = (counted(mix.streams, "stream"), money(mix.cost));
        format!("Recommended: {} of DRAM and {devices}: {streams} for {cost}.", mix.dram_bytes)
    });
    mixes.into_iter().chain([verdict]).collect()
}

fn megabytes(size: Size) -> String {
    format!("{:.1} MB", size.bytes() as f64 / 1e6)
}

/// `None` for nothing at all.
fn in_units(size: Option<Size>, unit_bytes: f64, unit: &str) -> Option<String> {
    let bytes = size.map(Size::bytes).filter(|&bytes| bytes > 0)?;
    Some(format!("{:.2} {unit}", bytes as f64 / unit_bytes))
}

fn seconds(seconds: f64) -> String {
    if seconds < 1.0 { milliseconds(seconds) } else { format!("{seconds:.2} s") }
}

fn percent(fraction: f64) -> String {
    format!("{:.1}%", fraction * 100.0)
}

fn money(amount: f64) -> String {
    format!("{amount:.2}")
}
