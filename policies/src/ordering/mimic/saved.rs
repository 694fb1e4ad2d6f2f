//! A table to and from the form in which it is kept in a file.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tierstream_tiers::Blocks;

use super::detail::Point;
use super::mean::{LONGEST, Mean};
use super::outline::band_of;
use super::{Curve, Distance, MOST_POINTS, Mimic, Ruler};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    format: u32,
    len_blocks: Blocks,
    ruler: Ruler,
    lessons: u64,
    read_after_read: SavedCurve,
    write_after_read: SavedCurve,
    read_after_write: SavedCurve,
    write_after_write: SavedCurve,
}

#[derive(Serialize, Deserialize)]
struct SavedCurve {
    /// Distance in blocks, seconds, samples.
    bands: Vec<(i32, f32, u8)>,
    /// The same, and whether a line leads to the next.
    points: Vec<(i32, f32, u8, bool)>,
}

impl From<Mimic> for Saved {
    fn from(Mimic { len, ruler, curves, samples_learned }: Mimic) -> Self {
        let [read_after_read, write_after_read, read_after_write, write_after_write] =
            curves.map(|Curve { outline, detail }| SavedCurve {
                bands: outline.0.iter().map(|(at, it)| (at.0, it.seconds, it.samples)).collect(),
                points: (detail.points.iter())
                    .map(|(at, it)| (at.0, it.seconds, it.samples, it.joined))
                    .collect(),
            });
        Self {
            format: FORMAT,
            len_blocks: len,
            ruler,
            lessons: samples_learned,
            read_after_read,
            write_after_read,
            read_after_write,
            write_after_write,
        }
    }
}

impl TryFrom<Saved> for Mimic {
    type Error = String;

    fn try_from(saved: Saved) -> Result<Self, String> {
        if saved.format != FORMAT {
            return Err(format!("its format is {}, and this version reads {FORMAT}", saved.format));
        }
        let mut mimic =
            Self { samples_learned: saved.lessons, ..Self::new(saved.len_blocks, saved.ruler) };
        let curves = [
            saved.read_after_read,
            saved.write_after_read,
            saved.read_after_write,
            saved.write_after_write,
        ];
        for (curve, SavedCurve { bands, points }) in mimic.curves.iter_mut().zip(curves) {
            if points.len() > MOST_POINTS {
                return Err(format!("it has more than {MOST_POINTS} distances of one kind"));
            }
            for (at, seconds, samples) in bands {
                let (at, mean) = checked(at, seconds, samples, &curve.outline.0)?;
                if band_of(at) != at {
                    return Err(format!("no band starts at the distance {}", at.0));
                }
                curve.outline.0.insert(at, mean);
            }
            for (at, seconds, samples, joined) in points {
                let (at, mean) = checked(at, seconds, samples, &curve.detail.points)?;
                curve.detail.points.insert(at, Point::new(mean, joined));
            }
        }
        Ok(mimic)
    }
}

fn checked<T>(
    at: i32,
    seconds: f32,
    samples: u8,
    before: &BTreeMap<Distance, T>,
) -> Result<(Distance, Mean), String> {
    if at <= before.last_key_value().map_or(i32::MIN, |(last, _)| last.0) {
        return Err(format!("the distance {at} is out of order"));
    }
    if !Duration::try_from_secs_f32(seconds).is_ok_and(|time| time <= LONGEST) {
        return Err(format!("the distance {at} has a time of {seconds} s"));
    }
    Ok((Distance(at), Mean { seconds, samples }))
}
