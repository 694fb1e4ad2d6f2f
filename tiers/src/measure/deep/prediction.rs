//! Trying the findings on fresh places, in the way that the engine will use them.

use std::iter;

use tierstream_config::settings::model::DelayError;

use super::probe::{Attempt, Probe, block, unknown};
use super::rotation::Spin;
use crate::Direction::Read;
use crate::measure::statistics::quantile;
use crate::timing::{Seconds, nanos};
use crate::{Blocks, Extent, Mechanics};

/// How the findings are tested.
struct PredictionTuning {
    /// How many rotational delays are predicted and timed.
    pairs: usize,
    /// The read before each seek. It is long enough that a bus which cannot keep up with the platters
    /// shows.
    command: Blocks,
    /// How many seeks test one margin.
    seeks: usize,
    /// How many of those may lose a rotation.
    most_misses: usize,
}

const TUNING: PredictionTuning =
    PredictionTuning { pairs: 500, command: Blocks(16), seeks: 100, most_misses: 3 };

const PERCENTILES: [u8; 7] = [10, 25, 50, 75, 90, 95, 99];

/// The errors of the rotational delay between two blocks at random.
pub(super) fn errors(probe: &mut Probe, mechanics: &Mechanics) -> Attempt<Vec<DelayError>> {
    let spin = Spin { period: mechanics.rotation().as_secs_f64(), noise: 0.0 };
    let blocks: Vec<_> = (0..=TUNING.pairs).map(|_| probe.anywhere(Blocks::ONE)).collect();
    probe.prepare(blocks.iter().copied().map(block))?;
    let times = blocks.iter().map(|&at| Ok(probe.read(at)?.done)).collect::<Attempt<Vec<_>>>()?;
    let error = |(blocks, times): (&[Blocks], &[Seconds])| {
        let passes = mechanics.passes_after(blocks[0] + Blocks::ONE, blocks[1]).as_secs_f64();
        spin.wrap(times[1] - times[0] - passes - mechanics.passing(blocks[1])).abs()
    };
    let errors: Vec<_> = blocks.windows(2).zip(times.windows(2)).map(error).collect();
    let point = |percentile: u8| DelayError {
        percentile,
        nanos: nanos(quantile(&errors, f64::from(percentile) / 100.0)),
    };
    Ok(PERCENTILES.map(point).into())
}

/// The least margin with which nearly every seek that is put off to the last moment is in time.
pub(super) fn margin(probe: &mut Probe, mechanics: &Mechanics) -> Attempt<u64> {
    let most = mechanics.rotation().as_secs_f64() / 4.0;
    let margins =
        iter::successors(Some(Mechanics::LEAST_MARGIN.as_secs_f64()), |it| Some(it * 1.5));
    for margin in margins.take_while(|&it| it <= most) {
        if is_safe(probe, mechanics, margin)? {
            return Ok(nanos(margin));
        }
    }
    unknown(format!(
        "even with a quarter of a rotation to spare, more than {} in {} seeks after \
         a read of {} did not end when predicted",
        TUNING.most_misses,
        TUNING.seeks,
        TUNING.command.size()
    ))
}

fn is_safe(probe: &mut Probe, mechanics: &Mechanics, margin: Seconds) -> Attempt<bool> {
    let place = |_| {
        (
            Extent { start: probe.anywhere(TUNING.command), len: TUNING.command },
            probe.anywhere(Blocks::ONE),
        )
    };
    let seeks: Vec<_> = (0..TUNING.seeks).map(place).collect();
    probe.prepare(seeks.iter().flat_map(|&(before, to)| [before, block(to)]))?;
    let (rotation, mut misses) = (mechanics.rotation().as_secs_f64(), 0);
    for (before, to) in seeks {
        let lead = mechanics.seek(before.end(), to, Read).as_secs_f64() + margin;
        let passes = mechanics.passes_after(before.end(), to).as_secs_f64();
        let pause = (passes - lead).rem_euclid(rotation);
        probe.evict(&[before.start, to])?;
        let first = probe.send(Read, before)?;
        probe.idle(pause);
        let taken = probe.send(Read, block(to))?.done - first.done;
        let error = taken - (pause + lead + mechanics.passing(to));
        misses += usize::from(error.abs() > rotation / 8.0);
        if misses > TUNING.most_misses {
            return Ok(false);
        }
    }
    Ok(true)
}
