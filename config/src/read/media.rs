//! Reads the settings for video and audio.

use super::Result;
use super::table::Table;
use super::value::Value;
use crate::Reserve;
use crate::settings::Media;

pub(super) fn media(table: &Table) -> Result<Media> {
    let default = Media::default();
    let detect_rates = table.read("detect_rates", Value::flag)?.unwrap_or(default.detect_rates);
    let reserve = table.read("reserve", |value| value.choice(Reserve::NAMES))?;
    Ok(Media { detect_rates, reserve: reserve.unwrap_or(default.reserve) })
}
