//! Reads `[placement]`.

use super::Result;
use super::table::Table;
use super::value::Value;
use crate::settings::Placement;

pub(super) fn placement(table: &Table) -> Result<Placement> {
    let default = Placement::default();
    let flag = |key, default| Result::Ok(table.read(key, Value::flag)?.unwrap_or(default));
    Ok(Placement {
        zones: flag("zones", default.zones)?,
        side_by_side: flag("side_by_side", default.side_by_side)?,
        align_to_tracks: flag("align_to_tracks", default.align_to_tracks)?,
    })
}
