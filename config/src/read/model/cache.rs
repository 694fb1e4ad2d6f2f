//! Reads the `cache` of a hard disk's model.

use super::{flag, whole};
use crate::read::Result;
use crate::read::schema::{Shape, shape};
use crate::read::table::Table;
use crate::read::value::Value;
use crate::settings::model::Cache;

#[rustfmt::skip]
pub(super) const SHAPE: &Shape = &shape("model.cache", "in a disk model's `cache`", &[
    "segments", "segment_sectors", "read_ahead_sectors", "least_read_ahead_sectors",
    "keeps_requested", "read_ahead_on_hit", "read_behind", "write_segments", "keeps_written",
]);

/// Each command looks through all of them.
const MOST_SEGMENTS: usize = 256;
const MOST_SEGMENT_SECTORS: u64 = 1 << 21;

pub(super) fn read(value: &Value) -> Result<Cache> {
    let table = Table::of(SHAPE, value, "cache = { segments = 16, segment_sectors = 512 }")?;
    let segments = table.require("segments", 16)?.count(1..=MOST_SEGMENTS)?;
    let segment_sectors = whole(&table.require("segment_sectors", 512)?, 1..=MOST_SEGMENT_SECTORS)?;
    let sectors = |key, most| table.read(key, |value| whole(value, 0..=most));
    let read_ahead = sectors("read_ahead_sectors", segment_sectors)?.unwrap_or(segment_sectors);
    Ok(Cache {
        segments,
        segment_sectors,
        read_ahead,
        least_read_ahead: sectors("least_read_ahead_sectors", read_ahead)?.unwrap_or(0),
        keeps_requested: flag(&table, "keeps_requested", false)?,
        read_ahead_on_hit: flag(&table, "read_ahead_on_hit", false)?,
        read_behind: flag(&table, "read_behind", false)?,
        write_segments: table.read("write_segments", |it| it.count(0..=segments))?.unwrap_or(0),
        keeps_written: flag(&table, "keeps_written", true)?,
    })
}
