//! The angle of every track: the skews between tracks, and the tracks in a cylinder.
//!
//! Neighbouring tracks give the skews roughly, and show a different one at each new cylinder. But
//! a skew's error is multiplied by all the tracks of its zone, so each is then corrected over ever
//! longer distances, none so long that the error so far could be mistaken by a turn.

use std::ops::Range;

use tierstream_config::settings::model::{Cylinders, Skews, TrackZone};

use super::boundaries::BLOCK_SECTORS;
use super::probe::{Attempt, Probe, block, unknown};
use super::rotation::Spin;
use crate::geometry::ZoneAngles;
use crate::timing::Seconds;
use crate::{Blocks, Sectors};

/// How skews are estimated and refined.
struct SkewTuning {
    /// How many neighbouring tracks give the rough skews.
    neighbours: u64,
    /// The fewest that will do.
    least_neighbours: u64,
    /// The most tracks in a cylinder that are looked for.
    most_surfaces: usize,
    /// How many standard errors a cylinder's skew must stand out by. The best of many guesses at
    /// cylinders that are not there reaches about 3.
    significant: f64,
    /// The noise is taken to be at least this.
    least_noise: Seconds,
    /// Each distance over the one before.
    distance_factor: u64,
    /// The pairs of blocks that are timed at each distance but the longest.
    rough_pairs: usize,
    /// The pairs that are timed for a figure that is kept.
    fine_pairs: usize,
}

const TUNING: SkewTuning = SkewTuning {
    neighbours: 80,
    least_neighbours: 6,
    most_surfaces: 32,
    significant: 4.5,
    least_noise: 5e-6,
    distance_factor: 16,
    rough_pairs: 6,
    fine_pairs: 32,
};

/// A zone whose angles are being found.
#[derive(Clone)]
struct ZoneFit {
    zone: TrackZone,
    /// Its whole tracks that may be read.
    tracks: Range<u64>,
    angles: ZoneAngles,
}

/// A block, and when it is predicted to have passed.
type Prediction = (Blocks, Seconds);

/// The zones with their cylinders, and the skews of each.
pub(super) fn find(
    probe: &mut Probe,
    spin: Spin,
    zones: &[TrackZone],
) -> Attempt<(Vec<TrackZone>, Vec<Skews>)> {
    let span = probe.safe_blocks.span();
    let [start, end] = [span.start, span.end()].map(|at| Sectors::from(at).0);
    let ends = zones.iter().skip(1).map(|next| next.first_sector).chain([end]);
    let fit = |(&zone, end): (&TrackZone, u64)| ZoneFit {
        zone,
        tracks: zone.track_of(start) + 1..zone.track_of(end),
        angles: ZoneAngles::default(),
    };
    let mut fits: Vec<_> = zones.iter().zip(ends).map(fit).collect();
    let steps = fits.iter().map(|fit| fit.steps(probe, spin)).collect::<Attempt<Vec<_>>>()?;
    let surfaces = surfaces(spin, &steps);

    for (index, steps) in steps.iter().enumerate() {
        let (done, [fit, ..]) = fits.split_at_mut(index) else { break };
        fit.guess(spin, steps, surfaces);
        fit.correct(probe, spin)?;
        if let Some(first) = done.first() {
            fit.angles.starts = error(probe, spin, TUNING.fine_pairs, |probe| {
                [first, &*fit].map(|it| {
                    let track = probe.random.u64(it.tracks.clone());
                    it.predict(probe, spin, track)
                })
            })?;
        }
    }
    Ok(fits.iter().map(|fit| (fit.zone, fit.angles.skews(&fit.zone, spin.period))).unzip())
}

impl ZoneFit {
    fn surfaces(&self) -> u64 {
        self.zone.cylinders.map_or(1, |it| it.surfaces)
    }

    /// A random block that lies wholly on `track`, if it has one.
    fn predict(&self, probe: &mut Probe, spin: Spin, track: u64) -> Prediction {
        let first = self.zone.start_of(track).div_ceil(BLOCK_SECTORS);
        let end = self.zone.start_of(track + 1) / BLOCK_SECTORS;
        let at = probe.random.u64(first..end.max(first + 1));
        let last_sector = (at + 1) * BLOCK_SECTORS - 1;
        (Blocks(at), self.angles.leaves(&self.zone, spin.period, last_sector))
    }

    /// The skew before each of its first tracks but one.
    fn steps(&self, probe: &mut Probe, spin: Spin) -> Attempt<Vec<Seconds>> {
        let tracks = self.tracks.start..self.tracks.end.min(self.tracks.start + TUNING.neighbours);
        if tracks.end < tracks.start + TUNING.least_neighbours {
            return unknown("a zone has too few tracks to time");
        }
        let predictions: Vec<_> =
            tracks.rev().map(|track| self.predict(probe, spin, track)).collect();
        probe.prepare(predictions.iter().map(|&(at, _)| block(at)))?;
        probe.evict(&Vec::from_iter(predictions.iter().map(|&(at, _)| at)))?;
        let angles = predictions.iter().map(|&(at, passes)| Ok(probe.read(at)?.done - passes));
        let angles = angles.collect::<Attempt<Vec<_>>>()?;
        Ok(angles.windows(2).rev().map(|pair| pair[0] - pair[1]).collect())
    }

    fn guess(&mut self, spin: Spin, steps: &[Seconds], surfaces: Option<usize>) {
        let Some(surfaces) = surfaces else {
            self.angles.cylinder_time = spin.centre(steps);
            return;
        };
        let Switches { first, .. } = Switches::best(spin, steps, surfaces);
        let skew = |of_cylinders: bool| {
            let chosen = (0..steps.len()).filter(|nth| (nth % surfaces == first) == of_cylinders);
            spin.centre(&Vec::from_iter(chosen.map(|nth| steps[nth])))
        };
        self.angles.track_time = skew(false);
        self.angles.cylinder_time = skew(false) * (surfaces - 1) as f64 + skew(true);
        let (begins_cylinder, surfaces) = (self.tracks.start + 1 + first as u64, surfaces as u64);
        let first_surface = (surfaces - begins_cylinder % surfaces) % surfaces;
        self.zone.cylinders = Some(Cylinders { surfaces, first_surface });
    }

    fn correct(&mut self, probe: &mut Probe, spin: Spin) -> Attempt<()> {
        let (surfaces, Range { start, end }) = (self.surfaces(), self.tracks.clone());
        // Short of the whole zone, so that the pairs need not all lie on the same tracks.
        let longest = (end - start - 1) / surfaces * 7 / 8;
        let mut cylinders = 1;
        while cylinders < longest {
            cylinders = longest.min(if cylinders == 1 {
                TUNING.distance_factor / 2
            } else {
                cylinders * TUNING.distance_factor
            });
            let pairs = if cylinders == longest { TUNING.fine_pairs } else { TUNING.rough_pairs };
            let apart = cylinders * surfaces;
            self.angles.cylinder_time -= error(probe, spin, pairs, |probe| {
                let outer = probe.random.u64(start..end - apart);
                [outer + apart, outer].map(|track| self.predict(probe, spin, track))
            })? / cylinders as f64;
        }

        let first_surface = self.zone.cylinders.map_or(0, |it| it.first_surface);
        let whole = (start + first_surface).div_ceil(surfaces)..(end + first_surface) / surfaces;
        if surfaces > 1 && !whole.is_empty() {
            self.angles.track_time -= error(probe, spin, TUNING.fine_pairs, |probe| {
                let top = probe.random.u64(whole.clone()) * surfaces - first_surface;
                [top + surfaces - 1, top].map(|track| self.predict(probe, spin, track))
            })? / (surfaces - 1) as f64;
        }
        Ok(())
    }
}

/// How much later than predicted the second block of a pair passes after the first.
fn error<'a>(
    probe: &mut Probe<'a>,
    spin: Spin,
    count: usize,
    pair: impl Fn(&mut Probe<'a>) -> [Prediction; 2],
) -> Attempt<Seconds> {
    let pairs: Vec<_> = (0..count).map(|_| pair(probe)).collect();
    probe.prepare(pairs.iter().flatten().map(|&(at, _)| block(at)))?;
    let error = |&[(first, early), (second, late)]: &[Prediction; 2]| {
        Ok(probe.interval(first, second)? - (late - early))
    };
    Ok(spin.centre(&pairs.iter().map(error).collect::<Attempt<Vec<_>>>()?))
}

/// The tracks in a cylinder, if the skews show them. Where both skews are alike they do not matter.
fn surfaces(spin: Spin, zones: &[Vec<Seconds>]) -> Option<usize> {
    let guess = |surfaces| {
        let switches = zones.iter().map(|steps| Switches::best(spin, steps, surfaces));
        let (gain, score) =
            switches.fold((0.0, 0.0), |sum, it| (sum.0 + it.gain, sum.1 + it.score));
        (gain, score / zones.len() as f64, surfaces)
    };
    let (_, score, surfaces) =
        (2..=TUNING.most_surfaces).map(guess).max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score > TUNING.significant).then_some(surfaces)
}

/// A guess that every so many steps, one is a change of cylinder.
#[derive(Default)]
struct Switches {
    first: usize,
    /// How much of the steps' spread it explains.
    gain: Seconds,
    /// How far its steps stand out, in standard errors.
    score: f64,
}

impl Switches {
    fn best(spin: Spin, steps: &[Seconds], surfaces: usize) -> Self {
        let usual = spin.centre(steps);
        let guess = |first: usize| {
            let chosen = steps.iter().skip(first).step_by(surfaces);
            let mut offsets: Vec<_> = chosen.map(|step| spin.wrap(step - usual)).collect();
            offsets.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
            // The lesser middle one, so that a lone late completion explains nothing.
            let offset = *offsets.get(offsets.len().checked_sub(1).filter(|&it| it > 0)? / 2)?;
            let gain = offsets.iter().map(|it| it.abs() - (it - offset).abs()).sum();
            let error = spin.noise.max(TUNING.least_noise) * (2.0 / offsets.len() as f64).sqrt();
            // Of two skews that take turns, the longer is the cylinder's.
            (surfaces > 2 || offset > 0.0).then(|| Self {
                first,
                gain,
                score: offset.abs() / error,
            })
        };
        (0..surfaces).filter_map(guess).max_by(|a, b| a.gain.total_cmp(&b.gain)).unwrap_or_default()
    }
}
