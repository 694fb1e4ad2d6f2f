//! Reads the settings for video and audio.

use std::time::Duration;

use super::Result;
use super::table::Table;
use super::value::Value;
use crate::Reserve;
use crate::settings::{Density, Media, Recording};

pub(super) fn media(table: &Table) -> Result<Media> {
    let default = Media::default();
    let detect_rates = table.read("detect_rates", Value::flag)?.unwrap_or(default.detect_rates);
    let reserve = table.read("reserve", |value| value.choice(Reserve::NAMES))?;
    let scan = table.read("scan", |value| value.choice(Density::NAMES))?;
    let scan_height = table.read("scan_height", |value| value.count(2..=12))?;
    Ok(Media {
        detect_rates,
        reserve: reserve.unwrap_or(default.reserve),
        scan: scan.unwrap_or(default.scan),
        scan_height: scan_height.unwrap_or(default.scan_height),
    })
}

pub(super) fn recording(table: &Table) -> Result<Recording> {
    let limits = Duration::from_millis(100)..=Duration::from_secs(20);
    let sync_every = table.read("sync_every", |value| value.duration(limits))?;
    Ok(sync_every.map_or_else(Recording::default, |sync_every| Recording { sync_every }))
}
