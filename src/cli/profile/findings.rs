//! What a deep profile found and what it could not, in the units of the JSON.

use std::collections::BTreeMap;

use serde::Serialize;
use tierstream_config::settings::model::{self, Finding, Findings, Skews, TrackZone};
use tierstream_config::{Rate, Size};
use tierstream_tiers::{Blocks, Direction, Estimate, Profile};

use super::figures::Estimates;

/// The places at which a profile's rates are sampled. It has no more zones than this.
pub(super) const PLACES: u64 = 32;

/// Each figure is `None` if `not_found` has the reason under its name.
#[derive(Serialize)]
pub(super) struct Deep {
    pub(super) rotation: Option<Rotation>,
    pub(super) tracks: Option<Vec<Zone>>,
    pub(super) skews: Option<Vec<ZoneSkews>>,
    pub(super) seeks: Option<Vec<Seek>>,
    pub(super) delay_errors: Option<Vec<DelayError>>,
    pub(super) just_in_time: Option<JustInTime>,
    pub(super) read_cache: Option<ReadCache>,
    pub(super) write_buffer: Option<WriteBuffer>,
    pub(super) chunks: Option<Vec<Chunk>>,
    pub(super) admission: Option<Vec<Throughput>>,
    pub(super) not_found: BTreeMap<&'static str, String>,
}

#[derive(Serialize)]
pub(super) struct Rotation {
    pub(super) seconds: f64,
    pub(super) noise_seconds: f64,
}

#[derive(Serialize)]
pub(super) struct Zone {
    pub(super) first_sector: u64,
    pub(super) sectors_per_track: u64,
    pub(super) surfaces: Option<u64>,
}

#[derive(Serialize)]
pub(super) struct ZoneSkews {
    pub(super) track_seconds: f64,
    pub(super) cylinder_seconds: f64,
}

#[derive(Serialize)]
pub(super) struct Seek {
    pub(super) distance_bytes: Size,
    pub(super) seconds: f64,
}

#[derive(Serialize)]
pub(super) struct DelayError {
    pub(super) percentile: u8,
    pub(super) seconds: f64,
}

#[derive(Serialize)]
pub(super) struct JustInTime {
    pub(super) margin_seconds: f64,
}

#[derive(Serialize)]
pub(super) struct ReadCache {
    pub(super) segments: usize,
    pub(super) read_ahead_bytes: Size,
    pub(super) reads_behind: bool,
}

#[derive(Serialize)]
pub(super) struct WriteBuffer {
    pub(super) size_bytes: Size,
}

#[derive(Serialize)]
pub(super) struct Chunk {
    pub(super) size_bytes: Size,
    pub(super) read_percent: u16,
    pub(super) write_percent: Option<u16>,
}

#[derive(Serialize)]
pub(super) struct Throughput {
    pub(super) size_bytes: Size,
    pub(super) measured_bytes_per_second: Rate,
    pub(super) predicted_bytes_per_second: Estimates<u64>,
}

/// The reasons for what is missing, by name.
#[derive(Default)]
struct Reasons(BTreeMap<&'static str, String>);

impl Reasons {
    fn one<T, U>(
        &mut self,
        name: &'static str,
        finding: &Finding<T>,
        show: impl FnOnce(&T) -> U,
    ) -> Option<U> {
        finding.as_result().map(show).map_err(|why| self.0.insert(name, why.to_owned())).ok()
    }

    fn each<T, U>(
        &mut self,
        name: &'static str,
        finding: &Finding<Vec<T>>,
        show: impl Fn(&T) -> U,
    ) -> Option<Vec<U>> {
        self.one(name, finding, |all| all.iter().map(show).collect())
    }
}

impl Deep {
    pub(super) fn of(profile: &Profile) -> Option<Self> {
        let Findings { rotation, tracks, skews, seeks, read_cache, .. } = profile.findings()?;
        let (found, mut reasons) = (profile.findings()?, Reasons::default());
        let (seconds, size) = (|nanos: u64| nanos as f64 / 1e9, |blocks| Blocks(blocks).size());
        let seek = |it: &model::SeekPoint| Seek {
            distance_bytes: size(it.blocks),
            seconds: seconds(it.nanos),
        };
        Some(Self {
            rotation: reasons.one("rotation", rotation, |it| Rotation {
                seconds: seconds(it.nanos),
                noise_seconds: seconds(it.noise_nanos),
            }),
            tracks: reasons.each("tracks", tracks, |it: &TrackZone| Zone {
                first_sector: it.first_sector,
                sectors_per_track: it.sectors_per_track,
                surfaces: it.cylinders.map(|it| it.surfaces),
            }),
            skews: reasons.each("skews", skews, |it: &Skews| ZoneSkews {
                track_seconds: seconds(it.track_picos / 1000),
                cylinder_seconds: seconds(it.cylinder_picos / 1000),
            }),
            seeks: reasons.one("seeks", seeks, |it| it.points.iter().map(seek).collect()),
            delay_errors: reasons.each("delay_errors", &found.delay_errors, |it| DelayError {
                percentile: it.percentile,
                seconds: seconds(it.nanos),
            }),
            just_in_time: reasons.one("just_in_time", &found.margin_nanos, |&it| JustInTime {
                margin_seconds: seconds(it),
            }),
            read_cache: reasons.one("read_cache", read_cache, |it| ReadCache {
                segments: it.segments,
                read_ahead_bytes: size(it.read_ahead_blocks),
                reads_behind: it.reads_behind,
            }),
            write_buffer: reasons.one("write_buffer", &found.write_buffer_blocks, |&it| {
                WriteBuffer { size_bytes: size(it) }
            }),
            chunks: reasons.each("chunks", &found.chunks, |it| Chunk {
                size_bytes: size(it.blocks),
                read_percent: it.read_percent,
                write_percent: it.write_percent,
            }),
            admission: reasons.each("admission", &found.throughput, |it| Throughput {
                size_bytes: size(it.blocks),
                measured_bytes_per_second: it.bytes_per_second,
                predicted_bytes_per_second: Estimates::of(|estimate| {
                    predicted(profile, estimate, size(it.blocks))
                }),
            }),
            not_found: reasons.0,
        })
    }
}

/// The middle of each of [`PLACES`] equal parts of the device.
pub(super) fn places(profile: &Profile) -> impl Iterator<Item = Blocks> {
    let len = profile.len();
    (0..PLACES).map(move |part| len * (2 * part + 1) / (2 * PLACES))
}

/// The throughput that admission counts on, in reads of `size` all over the device.
fn predicted(profile: &Profile, estimate: Estimate, size: Size) -> u64 {
    let bytes = size.bytes() as f64;
    let rates = places(profile).map(|at| profile.rate_at(Direction::Read, estimate, at));
    let transfers: f64 = rates.map(|rate| bytes / rate.bytes_per_second() as f64).sum();
    let access = profile.access(Direction::Read, estimate).as_secs_f64();
    (bytes / (access + transfers / PLACES as f64)) as u64
}
