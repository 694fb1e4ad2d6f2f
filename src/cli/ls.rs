//! `ls`: lists objects a page at a time, so that its memory does not grow with the pool.

use humantime_serde::re::humantime::format_rfc3339_seconds;
use tierstream_config::{Config, Size};

use super::failure::Outcome;
use super::output::{Format, json, print, printable};
use super::pool::Pool;
use crate::footage::Period;
use crate::object::RecordingState;
use crate::object::{ObjectInfo, Tiers};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// List only the names that start with this
    prefix: Option<String>,

    #[command(flatten)]
    period: Period,

    /// List in the order in which the objects came, whatever the clock said, and not by name
    #[arg(long)]
    oldest_first: bool,

    #[command(flatten)]
    format: Format,
}

pub(super) async fn run(
    config: &Config,
    Arguments { prefix, period, oldest_first, format }: Arguments,
) -> Outcome {
    let (pool, prefix) = (Pool::open(config).await?, prefix.unwrap_or_default());
    let (opening, closing) = if format.json { ("{\"objects\":[", "]}\n") } else { ("", "") };
    let (mut text, mut separator, mut after) = (opening.to_owned(), "", None);
    loop {
        let page = if oldest_first {
            pool.list_oldest_first(&prefix, after.as_deref(), period).await?
        } else {
            pool.list(&prefix, after.as_deref(), period).await?
        };
        for object in &page.objects {
            text += &if format.json { separator.to_owned() + &json(object)? } else { line(object) };
            separator = ",";
        }
        after = page.next;
        if after.is_none() {
            return print(&(text + closing));
        }
        print(&std::mem::take(&mut text))?;
    }
}

fn line(object: &ObjectInfo) -> String {
    let (size, modified) = (Size::from_bytes(object.size), format_rfc3339_seconds(object.modified));
    let Tiers { dram_bytes, fast_bytes, disk_bytes, remote_bytes } = object.tiers;
    let [dram, fast, disk] =
        [dram_bytes, fast_bytes, disk_bytes].map(|part| percent(part, object.size));
    let state = object.state().filter(|&state| state != RecordingState::Complete);
    let notes = [
        object.pinned.then_some("pinned"),
        object.held.then_some("held"),
        (remote_bytes > 0).then_some("remote"),
        state.map(RecordingState::name),
    ];
    let (notes, name) =
        (Vec::from_iter(notes.into_iter().flatten()).join(","), printable(&object.name));
    format!(
        "{size:>10}  {modified}  DRAM {dram:>3}%  fast {fast:>3}%  disk {disk:>3}%  {notes:9}  {name}\n"
    )
}

/// It is 0 only for nothing, and 100 only for all.
fn percent(part: u64, whole: u64) -> u64 {
    (part * 100).checked_div(whole).unwrap_or(0).max(u64::from(part > 0))
}
