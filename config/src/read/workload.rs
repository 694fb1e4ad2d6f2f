//! Reads `[workload]` and `[prices]`.

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use super::Result;
use super::table::Table;
use super::value::Value;
use crate::settings::scenario::{
    History, Interactive, LogFile, Pauses, Popularity, Prices, RateClass, Workload,
};
use crate::units::quoted;
use crate::{Rate, Share, Size};

const MOST_STREAMS: usize = 1_000_000;
const MOST_TITLES: usize = 10_000_000;
const MOST_DISKS: usize = 256;
const MOST_BEST_EFFORT: usize = 1000;
const MOST_GENRES: usize = 16;
const MOST_SCANS: usize = 10;
const MOST_INTERACTIVE_READS: f64 = 1e6;

const LONGEST_RUN: Duration = Workload::LONGEST_RUN;
const SPAN: RangeInclusive<Duration> = Duration::from_millis(100)..=LONGEST_RUN;
const RATIO: RangeInclusive<f64> = 1.0..=1e6;
const WEIGHT: RangeInclusive<f64> = 1e-3..=1e6;
const FREQUENCY: RangeInclusive<f64> = 1e-6..=1e6;

const DEFAULT_DURATION: Duration = Duration::from_secs(5 * 60);
const DEFAULT_PAUSE: Duration = Duration::from_secs(10);
const DEFAULT_INTERACTIVE_SIZE: Size = Size::kib(64);
const LARGEST_BEST_EFFORT: Size = Size::mib(4096);

/// The keys for what a log settles by itself.
const NOT_WITH_A_LOG: [&str; 7] =
    ["titles", "popularity", "imbalance", "heterogeneity", "recorders", "reversed_for", "mix"];

pub(super) fn workload(table: &Table, folder: &Path) -> Result<Workload> {
    let span = |key| table.read(key, |value| value.duration(SPAN));
    let ratio = |key| Ok(table.read(key, |value| value.number(RATIO))?.unwrap_or(1.0));
    let share = |key| Ok(table.read(key, Value::quantity)?.unwrap_or(Share::percent(0)));
    let clients = |key| Ok(table.read(key, |it| it.count(0..=MOST_BEST_EFFORT))?.unwrap_or(0));

    let duration = span("duration")?.unwrap_or(DEFAULT_DURATION);
    let variation = share("variation")?;
    if variation > Share::percent(90) {
        return Err(table.problem_at(
            "variation",
            "`variation` is out of range",
            "give 90% at most",
        ));
    }
    let pause = span("pause_for")?.unwrap_or(DEFAULT_PAUSE);
    needs(table, "pause_for", "pause_every", r#""5 min""#)?;
    let log = log(table, folder)?;
    let mix = mix(table)?;
    let mean: f64 = mix.iter().map(|it| it.rate.bytes_per_second() as f64 * it.streams).sum();
    let fill = table.read("fill", Value::quantity)?.unwrap_or(Share::percent(100));
    if fill < Share::percent(1) {
        return Err(table.problem_at("fill", "`fill` is out of range", "give 1% at least"));
    }
    Ok(Workload {
        streams: match table.get("streams") {
            None if log.is_some() => MOST_STREAMS,
            _ => table.require("streams", 100)?.count(1..=MOST_STREAMS)?,
        },
        rate: Rate::from_bytes_per_second(mean.round() as u64).unwrap_or(mix[0].rate),
        mix,
        fill,
        duration,
        arrivals_per_second: table.read("arrivals_per_second", |it| it.number(FREQUENCY))?,
        length: span("length")?.unwrap_or(duration),
        imbalance: ratio("imbalance")?,
        hot_disks: table.read("hot_disks", |value| value.count(1..=MOST_DISKS))?,
        heterogeneity: ratio("heterogeneity")?,
        recorders: share("recorders")?,
        variation,
        titles: table.read("titles", |value| value.count(1..=MOST_TITLES))?,
        popularity: table.read("popularity", popularity)?.unwrap_or_default(),
        log,
        history: history(table)?,
        client_buffer: table
            .read("client_buffer", |value| value.duration(Duration::ZERO..=LONGEST_RUN))?
            .unwrap_or_default(),
        seek_every: span("seek_every")?,
        pauses: span("pause_every")?.map(|every| Pauses { every, length: pause }),
        interactive: interactive(table, duration)?,
        best_effort_readers: clients("best_effort_readers")?,
        best_effort_writers: clients("best_effort_writers")?,
        best_effort_size: table
            .read("best_effort_size", |it| it.size(Size::from_bytes(1)..=LARGEST_BEST_EFFORT))?
            .unwrap_or(LARGEST_BEST_EFFORT),
        bus: table.read("bus", Value::quantity)?,
        failed_disks: table.read("failed_disks", |it| it.count(0..=MOST_DISKS))?.unwrap_or(0),
        seed: table.read("seed", |value| value.count(0..=u32::MAX as usize))?.unwrap_or(1) as u64,
    })
}

/// The entries of `mix`, or else the one that `rate` stands for.
fn mix(table: &Table) -> Result<Vec<RateClass>> {
    let rate_class = |table: &Table, streams, space| {
        Result::Ok(RateClass {
            rate: table.require("rate", "8 Mbit/s")?.quantity()?,
            streams,
            space,
        })
    };
    let entries = table.list("mix", MOST_GENRES)?;
    if entries.is_empty() {
        return Ok(vec![rate_class(table, 1.0, 1.0)?]);
    }
    if table.get("rate").is_some() {
        let cause = "`rate` does nothing with a `mix`, whose entries have their own";
        return Err(table.problem_at("rate", cause, "remove one of the two"));
    }
    let weighed = entries.iter().map(|entry| {
        let weight = |key| Result::Ok(entry.read(key, |it| it.number(WEIGHT))?.unwrap_or(1.0));
        rate_class(entry, weight("streams")?, weight("space")?)
    });
    let weighed = weighed.collect::<Result<Vec<_>>>()?;
    let streams: f64 = weighed.iter().map(|it| it.streams).sum();
    let space: f64 = weighed.iter().map(|it| it.space).sum();
    let part =
        |it: RateClass| RateClass { streams: it.streams / streams, space: it.space / space, ..it };
    Ok(weighed.into_iter().map(part).collect())
}

fn log(table: &Table, folder: &Path) -> Result<Option<LogFile>> {
    let Some(path) = table.read("log", |value| value.path(folder))? else { return Ok(None) };
    if let Some(key) = NOT_WITH_A_LOG.into_iter().find(|&key| table.get(key).is_some()) {
        let cause = format!("`{key}` does nothing with a `log`, which says who plays what");
        return Err(table.problem_at(key, cause, "remove one of the two"));
    }
    Ok(Some(LogFile { path, sets_duration: table.get("duration").is_none() }))
}

fn history(table: &Table) -> Result<History> {
    needs(table, "reversed_for", "history", "10000")?;
    let requests = table.read("history", |value| value.count(0..=MOST_STREAMS))?;
    let up_to = |key, most| Ok(table.read(key, |value| value.count(0..=most))?.unwrap_or(0));
    Ok(History {
        requests,
        reversed_for: up_to("reversed_for", requests.unwrap_or(0))?,
        scans: up_to("scans", MOST_SCANS)?,
    })
}

fn interactive(table: &Table, duration: Duration) -> Result<Option<Interactive>> {
    const KEY: &str = "interactive_per_second";
    needs(table, "interactive_size", KEY, "10")?;
    let size =
        table.read("interactive_size", |it| it.size(Size::from_bytes(1)..=Size::mib(1024)))?;
    let Some(per_second) = table.read(KEY, |it| it.number(FREQUENCY))? else { return Ok(None) };
    if per_second * duration.as_secs_f64() > MOST_INTERACTIVE_READS {
        let cause =
            format!("the run would have more than {MOST_INTERACTIVE_READS} interactive reads");
        return Err(table.problem_at(KEY, cause, "lower this, or `duration`"));
    }
    Ok(Some(Interactive { per_second, size: size.unwrap_or(DEFAULT_INTERACTIVE_SIZE) }))
}

/// Refuses `key` without `other`, since it would do nothing.
fn needs(table: &Table, key: &'static str, other: &'static str, example: &str) -> Result<()> {
    if table.get(key).is_none() || table.get(other).is_some() {
        return Ok(());
    }
    let cure = format!("add it, as in `{other} = {example}`");
    Err(table.problem_at(key, format!("`{key}` does nothing without `{other}`"), cure))
}

fn popularity(value: &Value) -> Result<Popularity> {
    let written = value.text()?;
    let text = written.trim().to_ascii_lowercase().replace(',', ".");
    let number = |text: &str| text.trim().trim_end_matches('%').trim().parse::<f64>().ok();
    let read = if let Some(skew) = text.strip_prefix("zipf") {
        let skew = number(skew.trim_matches([' ', ':', '=', '(', ')']));
        skew.filter(|skew| (0.0..=10.0).contains(skew)).map(Popularity::Zipf)
    } else if let Some((titles, viewers)) = text.split_once(':') {
        let split = number(titles).zip(number(viewers)).map(|(x, y)| (x / 100.0, y / 100.0));
        split
            .filter(|&(x, y)| x > 0.0 && x < 1.0 && (x..=1.0).contains(&y))
            .map(|(titles, viewers)| Popularity::Split { titles, viewers })
    } else {
        (text == "uniform").then_some(Popularity::Uniform)
    };
    read.ok_or_else(|| {
        let cure = r#"write "uniform", "zipf 0.8" (0 to 10), or "10:90" for 10% of the titles with 90% of the viewers"#;
        value.problem(format!("{} is not a popularity", quoted(written)), cure)
    })
}

pub(super) fn prices(table: &Table) -> Result<Prices> {
    let price = |key| table.read(key, |value| value.number(0.0..=1e12));
    needs(table, "budget", "dram_per_gb", "4.0")?;
    Ok(Prices {
        dram_per_gb: price("dram_per_gb")?,
        fast_per_gb: price("fast_per_gb")?,
        disk_per_gb: price("disk_per_gb")?,
        budget: price("budget")?,
    })
}
