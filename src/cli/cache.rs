//! `pin`, `unpin` and `prefetch`: choosing what the cache holds.

use std::time::Duration;

use tierstream_config::{Config, Size};

use super::failure::{Failure, Kind, Outcome};
use super::output::{Format, counted, printable};
use super::pool::{CacheAction, Pool};
use super::{progress, selection};
use crate::engine::{Selected, Selection};
use crate::wire::PinList;

const PROGRESS_EVERY: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Names of objects. One that ends in `/` stands for all in that folder
    #[arg(value_name = "NAME")]
    names: Vec<String>,

    /// Take each NAME as the start of names, even if none starts with it yet
    #[arg(long)]
    prefix: bool,

    #[command(flatten)]
    format: Format,
}

pub(super) async fn run(config: &Config, action: CacheAction, arguments: Arguments) -> Outcome {
    let Arguments { names, prefix, format } = arguments;
    if names.is_empty() && action != CacheAction::Pin {
        return Err(Failure::of_kind(Kind::Usage, "no object is named; give a name or a prefix"));
    }
    if !prefix {
        selection::check_not_empty(&names)?;
    }
    let pool = Pool::open(config).await?;
    if names.is_empty() {
        return format.show(&pool.pins().await?, describe_pins);
    }
    let (mut total, mut lines) = (Selected::default(), Vec::new());
    for name in names {
        let selection = select(&pool, action, name, prefix).await?;
        let selected = tokio::select! {
            selected = pool.change_cache(action, &selection) => selected?,
            Err(failure) = show_progress(&pool, selection.text()) => return Err(failure),
        };
        total.add(selected);
        lines.push(describe(action, &selection, selected));
    }
    format.show(&total, |_| lines.join("\n"))
}

/// A pin is ended by its text as `pin` lists it, whatever is stored by now.
async fn select(
    pool: &Pool,
    action: CacheAction,
    text: String,
    is_prefix: bool,
) -> Outcome<Selection> {
    if action == CacheAction::Unpin && !is_prefix {
        let PinList { pins } = pool.pins().await?;
        if let Some(pinned) = pins.into_iter().find(|pin| pin.text() == text) {
            return Ok(pinned);
        }
    }
    pool.select(text, is_prefix).await
}

/// Counts the bytes that reach the fast tier, for as long as it is polled.
async fn show_progress(pool: &Pool, what: &str) -> Outcome {
    let (bar, before) = (progress::of_bytes(what, None), pool.status().await?.cache.promoted_bytes);
    loop {
        tokio::time::sleep(PROGRESS_EVERY).await;
        bar.set_position(pool.status().await?.cache.promoted_bytes.saturating_sub(before));
    }
}

fn describe(action: CacheAction, selection: &Selection, selected: Selected) -> String {
    let (objects, size) =
        (counted(selected.objects, "object"), Size::from_bytes(selected.size_bytes));
    match action {
        CacheAction::Pin => format!("Pinned {selection}: {objects}, {size}."),
        CacheAction::Prefetch => format!("Fetched {selection}: {objects}, {size}."),
        CacheAction::Unpin if selected.objects == 0 => {
            format!("Nothing is pinned by {selection} now.")
        }
        CacheAction::Unpin => format!("Unpinned {selection}: {objects}, {size}."),
    }
}

fn describe_pins(PinList { pins }: &PinList) -> String {
    let line = |pin: &Selection| {
        let kind = if matches!(pin, Selection::Name(_)) { "name  " } else { "prefix" };
        format!("{kind}  {}", printable(pin.text()))
    };
    if pins.is_empty() {
        "Nothing is pinned.".to_owned()
    } else {
        pins.iter().map(line).collect::<Vec<_>>().join("\n")
    }
}
