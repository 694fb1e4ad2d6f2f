//! Reads `[scheduling]`.

use super::Result;
use super::table::Table;
use super::value::Value;
use crate::Size;
use crate::settings::{Migration, MirrorReads, Ordering, Preemption, Scheduling};

const SMALLEST_CHUNK: Size = Size::from_bytes(4 << 10);
const LARGEST_CHUNK: Size = Size::from_bytes(1 << 20);

pub(super) fn scheduling(table: &Table) -> Result<Scheduling> {
    let default = Scheduling::default();
    let flag = |key, default| Result::Ok(table.read(key, Value::flag)?.unwrap_or(default));
    Ok(Scheduling {
        ordering: table
            .read("ordering", |value| value.choice(Ordering::NAMES))?
            .unwrap_or(default.ordering),
        learn: flag("learn", default.learn)?,
        preemption: table
            .read("preemption", |value| value.choice(Preemption::NAMES))?
            .unwrap_or(default.preemption),
        chunk: table.read("chunk", |value| value.size(SMALLEST_CHUNK..=LARGEST_CHUNK))?,
        just_in_time: flag("just_in_time", default.just_in_time)?,
        split_seeks: flag("split_seeks", default.split_seeks)?,
        migration: table
            .read("migration", |value| value.choice(Migration::NAMES))?
            .unwrap_or(default.migration),
        mirror_reads: table
            .read("mirror_reads", |value| value.choice(MirrorReads::NAMES))?
            .unwrap_or(default.mirror_reads),
        coordinate: flag("coordinate", default.coordinate)?,
    })
}
