//! `replay`: plays a block trace on a device model and shows the latencies.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use serde::{Serialize, Serializer};
use tierstream_config::Size;
use tierstream_config::settings::{Model, Ordering};
use tierstream_policies::ordering::{MOST_POINTS, Ruler};
use tierstream_simulator::replay::TraceError;
use tierstream_simulator::replay::{
    DEFAULT_QUEUE_DEPTH, Latency, MimicSource, Options, OrderingReport, Report, Speed, TraceFormat,
    replay,
};

use super::failure::{Failure, Outcome};
use super::output::{Format, counted, printable, table};
use super::progress;

const ORDERINGS: [Ordering; 6] = [
    Ordering::Fcfs,
    Ordering::CLook,
    Ordering::Sstf,
    Ordering::StepSweep,
    Ordering::Smtf,
    Ordering::Greedy,
];

const SHORT_QUEUE: f64 = 2.0;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The trace, or - for standard input
    trace: PathBuf,

    /// A preset's name, a model's TOML file or a saved profile
    #[arg(long, default_value = "hdd-7200")]
    model: PathBuf,

    /// The format of the trace [default: found from its first lines]
    #[arg(long = "format", value_name = "FORMAT", ignore_case = true)]
    trace_format: Option<TraceFormat>,

    /// Ignore the trace's clock, and send each request when the one before it completes
    #[arg(long)]
    back_to_back: bool,

    /// Put all the trace's devices or files on one device, and not each on its own
    #[arg(long)]
    one_device: bool,

    /// Play the trace in each of these orderings, and set them side by side
    #[arg(long, value_name = "LIST", value_delimiter = ',', ignore_case = true, value_parser = ordering())]
    ordering: Vec<Ordering>,

    /// How many requests an ordering may choose from; with --back-to-back, keep that many waiting [default with an ordering: 64]
    #[arg(long, value_name = "COUNT", value_parser = up_to(1024))]
    queue_depth: Option<usize>,

    /// Run the trace's clock this many times as fast
    #[arg(long, value_name = "FACTOR", default_value = "1", conflicts_with = "back_to_back")]
    speed: Speed,

    /// Leave this many reads and writes at the start out of the latencies
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    warm_up: u64,

    /// Whether smtf's table is probed from the model beforehand, or learned from the trace
    #[arg(long, value_name = "SOURCE", default_value = "probed", requires = "ordering")]
    mimic: MimicSource,

    /// Measure that table's distances in blocks, as on a disk whose geometry is not known
    #[arg(long, requires = "ordering")]
    mimic_by_blocks: bool,

    /// How many distances that table keeps for each pair of directions
    #[arg(long, value_name = "COUNT", default_value_t = MOST_POINTS, requires = "ordering", value_parser = up_to(1 << 24))]
    mimic_points: usize,

    #[command(flatten)]
    output: Format,
}

fn ordering() -> impl TypedValueParser<Value = Ordering> {
    PossibleValuesParser::new(ORDERINGS.map(Ordering::name)).map(|name| {
        let named = ORDERINGS.into_iter().find(|it| it.name().eq_ignore_ascii_case(&name));
        named.expect("the name is one of theirs")
    })
}

fn up_to(most: u64) -> RangedU64ValueParser<usize> {
    (1..=most).into()
}

#[derive(Serialize)]
struct Compared {
    model: String,
    #[serde(serialize_with = "by_name")]
    orderings: Vec<OrderingReport>,
}

fn by_name<S: Serializer>(played: &[OrderingReport], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(played.iter().map(|it| (it.ordering, it)))
}

#[derive(Serialize)]
struct Replayed {
    model: String,
    #[serde(flatten)]
    report: Report,
}

pub(super) fn run(arguments: Arguments) -> Outcome {
    // Back to back, a queue of one would leave the orderings no choice.
    let to_compare = (!arguments.ordering.is_empty()).then_some(DEFAULT_QUEUE_DEPTH);
    let options = Options {
        format: arguments.trace_format,
        back_to_back: arguments.back_to_back,
        one_device: arguments.one_device,
        speed: arguments.speed,
        queue_depth: arguments.queue_depth.or(to_compare),
        warm_up: arguments.warm_up,
        mimic: arguments.mimic,
        mimic_by_blocks: arguments.mimic_by_blocks,
        mimic_points: arguments.mimic_points,
    };
    let Arguments { trace, model, ordering: asked, output, .. } = arguments;
    let mut orderings = Vec::new();
    for &ordering in if asked.is_empty() { &[Ordering::Fcfs] } else { &asked[..] } {
        if !orderings.contains(&ordering) {
            orderings.push(ordering);
        }
    }
    let device = Model::load(&model).map_err(crate::Error::from)?;
    let (name, input, size): (_, Box<dyn Read>, _) = if trace == Path::new("-") {
        (Path::new("standard input"), Box::new(io::stdin().lock()), None)
    } else {
        let file = File::open(&trace).map_err(Failure::cannot("read", &trace))?;
        let size = file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len());
        (trace.as_path(), Box::new(file), size)
    };
    let input = progress::of_bytes(&name.to_string_lossy(), size).wrap_read(input);
    let mut played = replay(input, &device, &orderings, options).map_err(|error| match error {
        TraceError::Unreadable(error) => Failure::cannot("read", name)(error),
        error => Failure::new(format!("{}: {error}", name.display())),
    })?;
    warn_of_changes(&played[0].report);
    let model = model.display().to_string();
    if asked.is_empty() {
        return output.show(&Replayed { model, report: played.remove(0).report }, describe);
    }
    output.show(&Compared { model, orderings: played }, compare)
}

fn warn_of_changes(Report { counts, .. }: &Report) {
    for (count, change) in [
        (counts.wrapped, "past the end of the model wrapped round to its start"),
        (counts.out_of_order, "stamped earlier than the line before kept the order of the file"),
        (counts.skipped, "to trim, or for no bytes, had no effect"),
    ] {
        if count > 0 {
            tracing::warn!("{} {change}", counted(count, "request"));
        }
    }
}

fn heading(model: &str, report: &Report) -> String {
    format!(
        "Played {} on {} of the model {}.\nRead {} and wrote {}",
        report.format,
        counted(report.devices as u64, "device"),
        printable(model),
        Size::from_bytes(report.counts.read_bytes),
        Size::from_bytes(report.counts.written_bytes),
    )
}

fn compare(Compared { model, orderings }: &Compared) -> String {
    let service = |played: &OrderingReport| played.report.service.mean_seconds;
    let best = orderings.iter().map(service).fold(f64::INFINITY, f64::min);
    let rows = orderings.iter().map(|played| {
        let latency = played.report.latency;
        let excess = if service(played) > best { service(played) / best - 1.0 } else { 0.0 };
        [
            played.ordering.to_string(),
            format!("{:.1}", played.mean_queue),
            milliseconds(service(played)),
            format!("{:+.1}%", excess * 100.0),
            milliseconds(latency.mean_seconds),
            milliseconds(latency.p50_seconds),
            milliseconds(latency.p99_seconds),
            milliseconds(latency.max_seconds),
        ]
    });
    let header = ["times in ms", "queue", "service", "over best", "latency", "50%", "99%", "max"];
    let mut text =
        format!("{}.\n\n{}", heading(model, &orderings[0].report), table(header, &[0], rows));
    if let Some(size) = orderings.iter().find_map(|played| played.mimic) {
        let points = counted(size.points as u64, "point");
        let ruler = if size.ruler == Ruler::Blocks { "in blocks" } else { "by geometry" };
        let distances = counted(size.distances, "distance");
        text += &format!("\n\nThe table has {points} for {distances} {ruler}.");
    }
    if orderings.iter().all(|played| played.mean_queue < SHORT_QUEUE) {
        text += "\n\nThere was little to choose from. For a deeper queue, add --back-to-back or --speed.";
    }
    text
}

fn describe(Replayed { model, report }: &Replayed) -> String {
    let rows = [
        ("all", Some(report.latency)),
        ("reads", report.reads),
        ("writes", report.writes),
        ("all, without queueing", Some(report.service)),
        ("measured in the trace", report.measured),
    ];
    let mut text = format!(
        "{} in {:.3} s.\n\n{}",
        heading(model, report),
        report.duration_seconds,
        table(
            ["latency in ms", "requests", "mean", "50%", "90%", "95%", "99%", "99.9%", "max"],
            &[0],
            rows.into_iter().filter_map(|(name, latency)| Some(row(name, latency?))),
        ),
    );
    if let Some((measured, demerit)) = report.measured.zip(report.demerit_seconds) {
        text += &format!("\n\nThe demerit is {:.3} ms.", demerit * 1e3);
        if measured.mean_seconds > 0.0 {
            let error = (report.latency.mean_seconds / measured.mean_seconds - 1.0) * 100.0;
            text += &format!(" The mean differs from the measured one by {error:+.1}%.");
        }
    }
    text
}

fn row(name: &str, latency: Latency) -> [String; 9] {
    [
        name.to_owned(),
        latency.count.to_string(),
        milliseconds(latency.mean_seconds),
        milliseconds(latency.p50_seconds),
        milliseconds(latency.p90_seconds),
        milliseconds(latency.p95_seconds),
        milliseconds(latency.p99_seconds),
        milliseconds(latency.p999_seconds),
        milliseconds(latency.max_seconds),
    ]
}

fn milliseconds(seconds: f64) -> String {
    format!("{:.3}", seconds * 1e3)
}
