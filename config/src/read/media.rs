//! Reads the settings for video and audio.

use super::Result;
use super::table::Table;
use super::value::Value;
use crate::settings::Media;

pub(super) fn media(table: &Table) -> Result<Media> {
    let detect_rates = table.read("detect_rates", Value::flag)?;
    Ok(Media { detect_rates: detect_rates.unwrap_or(Media::default().detect_rates) })
}
