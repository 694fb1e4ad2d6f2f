//! `replay`: plays a block trace on a device model and shows the latencies.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::Serialize;
use tierstream_config::Size;
use tierstream_config::settings::Model;

use super::failure::{Failure, Outcome};
use super::output::{Format, counted, printable, table};
use super::progress;
use crate::replay::{Latency, Options, Report, TraceFormat, replay};
use crate::traces::error::TraceError;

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

    #[command(flatten)]
    output: Format,
}

#[derive(Serialize)]
struct Replayed {
    model: String,
    #[serde(flatten)]
    report: Report,
}

pub(super) fn run(arguments: Arguments) -> Outcome {
    let Arguments { trace, model, trace_format, back_to_back, one_device, output } = arguments;
    let device = Model::load(&model).map_err(crate::Error::from)?;
    let (name, input, size): (_, Box<dyn Read>, _) = if trace == Path::new("-") {
        (Path::new("standard input"), Box::new(io::stdin().lock()), None)
    } else {
        let file = File::open(&trace).map_err(Failure::cannot("read", &trace))?;
        let size = file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len());
        (trace.as_path(), Box::new(file), size)
    };
    let input = progress::of_bytes(&name.to_string_lossy(), size).wrap_read(input);
    let options = Options { format: trace_format, back_to_back, one_device };
    let report = replay(input, &device, options).map_err(|error| match error {
        TraceError::Unreadable(error) => Failure::cannot("read", name)(error),
        error => Failure::new(format!("{}: {error}", name.display())),
    })?;
    warn_of_changes(&report);
    output.show(&Replayed { model: model.display().to_string(), report }, describe)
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

fn describe(Replayed { model, report }: &Replayed) -> String {
    let rows = [
        ("all", Some(report.latency)),
        ("reads", report.reads),
        ("writes", report.writes),
        ("all, without queueing", Some(report.service)),
        ("measured in the trace", report.measured),
    ];
    let mut text = format!(
        "Played {} on {} of the model {}.\nRead {} and wrote {} in {:.3} s.\n\n{}",
        report.format,
        counted(report.devices as u64, "device"),
        printable(model),
        Size::from_bytes(report.counts.read_bytes),
        Size::from_bytes(report.counts.written_bytes),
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
    let milliseconds = |seconds: f64| format!("{:.3}", seconds * 1e3);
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
