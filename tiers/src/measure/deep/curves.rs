//! The two curves that every device has: its rate by chunk size, and its throughput by IO size.

use std::time::Duration;

use tierstream_config::settings::model::{ChunkRate, Throughput};

use super::Surveyed;
use super::probe::{Attempt, Probe, unknown};
use crate::Direction::{Read, Write};
use crate::measure::space::Space;
use crate::measure::statistics::{cycle_mean, median};
use crate::measure::survey::Findings;
use crate::measure::{CHUNK, chunk};
use crate::profile::nearest_rate;
use crate::{Blocks, Direction};

/// How many timings go into a point of a curve.
struct CurveTuning {
    /// How often each chunk size is tried.
    tries: usize,
    /// The reads run from 4 KiB to this: 16 MiB.
    largest_io: Blocks,
    /// The most reads of one size.
    most_ios: usize,
    /// The fewest, however long they take.
    least_ios: usize,
    /// With that many done, a size ends after this long.
    time_per_size: Duration,
}

const TUNING: CurveTuning = CurveTuning {
    tries: 3,
    largest_io: Blocks(4096),
    most_ios: 96,
    least_ios: 3,
    time_per_size: Duration::from_millis(1200),
};

pub(super) fn chunks(probe: &mut Probe, survey: &Findings) -> Attempt<Vec<ChunkRate>> {
    let mut turn = 0;
    let mut percent = |direction: Direction, size: Blocks| -> Attempt<Option<u16>> {
        let baselines =
            if direction == Read { &survey.read.baselines } else { &survey.write.baselines };
        let mut shares = Vec::new();
        for &(extent, full_pace) in baselines.iter().cycle().skip(turn).take(TUNING.tries) {
            let pace = chunk::pace(probe.bench()?, direction, extent, size)?;
            shares.extend(pace.map(|pace| full_pace / pace));
            probe.bench()?.settle()?;
        }
        turn += TUNING.tries;
        Ok((!shares.is_empty()).then(|| (median(&shares) * 100.0).round() as u16))
    };
    let mut points = Vec::new();
    for size in sizes(CHUNK) {
        if let Some(read_percent) = percent(Read, size)? {
            points.push(ChunkRate {
                blocks: size.0,
                read_percent,
                write_percent: percent(Write, size)?,
            });
        }
    }
    some(points)
}

/// Each size's IOs lie at random over the whole device, as those of a cycle may.
pub(super) fn throughput(probe: &mut Probe, device: &Surveyed) -> Attempt<Vec<Throughput>> {
    let readable = Space::new(device.len, &[device.used, &device.survey.written].concat());
    let mut points = Vec::new();
    for size in sizes(TUNING.largest_io) {
        let (mut times, mut total) = (Vec::new(), Duration::ZERO);
        for place in readable.random_places(size, TUNING.most_ios, &mut probe.random) {
            let time = probe.bench()?.run(Read, place, device.survey.queue_depth)?.pop();
            times.extend(time.map(|time| time.as_secs_f64()));
            total += time.unwrap_or_default();
            if total > TUNING.time_per_size && times.len() >= TUNING.least_ios {
                break;
            }
        }
        if !times.is_empty() {
            let bytes_per_second = nearest_rate(size.bytes() as f64 / cycle_mean(&times).typical);
            points.push(Throughput { blocks: size.0, bytes_per_second });
        }
        // Twice the size would take the rest of the stage's time.
        if total > TUNING.time_per_size * 3 {
            break;
        }
    }
    some(points)
}

fn sizes(largest: Blocks) -> impl Iterator<Item = Blocks> {
    (0..=largest.0.ilog2()).map(|power| Blocks(1 << power))
}

fn some<T>(points: Vec<T>) -> Attempt<Vec<T>> {
    if points.is_empty() {
        return unknown("there was no stretch long enough to time");
    }
    Ok(points)
}
