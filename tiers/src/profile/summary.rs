//! A model in three figures, for closed forms that know nothing of zones or directions.

use std::time::Duration;

use tierstream_config::settings::Model;
use tierstream_config::{Rate, Size};

use super::Profile;
use crate::{Blocks, Sectors};

/// A model's size and mean speed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary {
    /// The size of the real device. A flat model need not state one.
    pub capacity: Option<Size>,
    /// The rate of a read of the whole device.
    pub bandwidth: Rate,
    /// The mean cost of a read at a random place, over and above its transfer time.
    pub latency: Duration,
}

impl Summary {
    /// The figures of `model`.
    pub fn of(model: &Model) -> Self {
        let read = Profile::from_model(model, Blocks::ZERO).read;
        let paces = read.zones.iter().map(|zone| (zone.typical.bytes_per_second() as f64).recip());
        Self {
            capacity: Sectors::in_model(model).map(Sectors::size),
            bandwidth: nearest_rate(read.zones.len() as f64 / paces.sum::<f64>()),
            latency: read.access.typical,
        }
    }
}

/// The valid rate that is nearest to `bytes_per_second`.
pub(crate) fn nearest_rate(bytes_per_second: f64) -> Rate {
    let bytes = (bytes_per_second.round() as u64).clamp(1, 1_000_000_000_000);
    Rate::from_bytes_per_second(bytes).expect("it is within the range of a rate")
}
