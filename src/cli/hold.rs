//! `hold`, `release`, `holds` and `accept-clock`: controlling retention.

use std::time::SystemTime;

use humantime_serde::re::humantime::format_rfc3339;
use serde::Serialize;
use tierstream_config::{Config, Size};

use super::failure::{Failure, Kind, Outcome};
use super::output::{Format, counted, printable, table};
use super::pool::Pool;
use super::selection;
use crate::engine::{Hold, HoldRange, Released, Selected, Selection};
use crate::error::Error;
use crate::footage::Period;
use crate::wire::{ClockAccepted, HoldListing, HoldRequest};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Names of objects. One that ends in `/` stands for all in that folder
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,

    /// Take each NAME as the start of names
    #[arg(long)]
    prefix: bool,

    #[command(flatten)]
    period: Period,

    #[command(flatten)]
    format: Format,
}

pub(super) async fn hold(config: &Config, arguments: Arguments) -> Outcome {
    let hold = async |pool: &Pool, asked: HoldRequest, total: &mut Selected| {
        total.add(match pool {
            Pool::Local(engine) => {
                let held = engine.hold(asked.selection.clone(), asked.period).await;
                held.map_err(|error| failure(error, &asked))?
            }
            Pool::Served(server) => server.post("/api/hold", &asked).await?,
        });
        Ok(())
    };
    let has_prefix = arguments.prefix || arguments.names.iter().any(|name| name.ends_with('/'));
    let is_ahead = has_prefix && arguments.period.to.is_some_and(|to| to.0 > SystemTime::now());
    let more = if is_ahead { ", and what is yet to come in that time" } else { "" };
    for_each_name(config, arguments, hold, |&total| format!("Held {}{more}.", amount(total))).await
}

pub(super) async fn release(config: &Config, arguments: Arguments) -> Outcome {
    let release = async |pool: &Pool, asked: HoldRequest, total: &mut Released| {
        let released: Released = match pool {
            Pool::Local(engine) => {
                let released = engine.release_during(asked.selection.clone(), asked.period).await;
                released.map_err(|error| failure(error, &asked))?
            }
            Pool::Served(server) => server.post("/api/release", &asked).await?,
        };
        total.selected.add(released.selected);
        total.still_held += released.still_held;
        Ok(())
    };
    let describe = |&Released { selected, still_held }: &Released| match still_held {
        0 => format!("Released {}.", amount(selected)),
        count => format!(
            "Released {}. Other holds keep {count} of them; see `tierstream holds`.",
            amount(selected)
        ),
    };
    for_each_name(config, arguments, release, describe).await
}

/// A name that meets nothing does not stop the others.
async fn for_each_name<T: Default + Serialize>(
    config: &Config,
    Arguments { names, prefix, period, format }: Arguments,
    change: impl AsyncFn(&Pool, HoldRequest, &mut T) -> Outcome,
    describe: impl Fn(&T) -> String,
) -> Outcome {
    selection::check_not_empty(&names)?;
    let (pool, count) = (Pool::open(config).await?, names.len());
    let (mut total, mut misses) = (T::default(), Vec::new());
    for name in names {
        // A camera's folder may have a hold before it has any footage.
        let is_prefix = prefix || name.ends_with('/') && period.to.is_some();
        let changed = async {
            let selection = pool.select(name, is_prefix).await?;
            change(&pool, HoldRequest { selection, period }, &mut total).await
        };
        match changed.await {
            Err(miss) if miss.is(Kind::NotFound) => misses.push(miss),
            outcome => outcome?,
        }
    }
    if (1..count).contains(&misses.len()) {
        tracing::info!("{}", describe(&total));
    }
    misses
        .into_iter()
        .reduce(Failure::followed_by)
        .map_or_else(|| format.show(&total, describe), Err)
}

fn failure(error: Error, asked: &HoldRequest) -> Failure {
    match error {
        Error::NotFound { .. } => Failure::of_kind(Kind::NotFound, asked.no_match()),
        error => error.into(),
    }
}

fn amount(Selected { objects, size_bytes }: Selected) -> String {
    format!("{}, {}", counted(objects, "object"), Size::from_bytes(size_bytes))
}

pub(super) async fn list(config: &Config, format: Format) -> Outcome {
    let listing = match Pool::open(config).await? {
        Pool::Local(engine) => HoldListing { holds: engine.holds().await? },
        Pool::Served(server) => server.query("/api/holds").await?,
    };
    format.show(&listing, |HoldListing { holds }| match holds[..] {
        [] => "Nothing is held.".to_owned(),
        _ => {
            let header = ["hold", "from", "to", "objects", "size", "notes"];
            table(header, &[0, 1, 2, 5], holds.iter().map(row))
        }
    })
}

/// The times are in full, so that `release` can be given them.
fn row(hold: &Hold) -> [String; 6] {
    let Hold { range: HoldRange { selection, from, to }, except, objects, size_bytes, .. } = hold;
    let name = match selection {
        Selection::Prefix(prefix) if !prefix.ends_with('/') => format!("--prefix {prefix}"),
        selection => selection.text().to_owned(),
    };
    let [from, to] = [from, to]
        .map(|end| end.map_or_else(|| "-".to_owned(), |it| format_rfc3339(it).to_string()));
    let notes = match except.len() as u64 {
        0 => String::new(),
        count => format!("{} released", counted(count, "part")),
    };
    let size = Size::from_bytes(*size_bytes).to_string();
    [printable(name), from, to, objects.to_string(), size, notes]
}

pub(super) async fn accept_clock(config: &Config, format: Format) -> Outcome {
    let accepted = match Pool::open(config).await? {
        Pool::Local(engine) => {
            ClockAccepted { skipped_seconds: engine.accept_clock().await?.as_secs() }
        }
        Pool::Served(server) => server.post("/api/accept-clock", &()).await?,
    };
    format.show(&accepted, |accepted| match accepted.skipped_seconds {
        0 => "The clock has made no jump that retention doubts.".to_owned(),
        _ => "Retention counts the time that was skipped, and removes what is overdue.".to_owned(),
    })
}
