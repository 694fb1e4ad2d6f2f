//! Measuring a volume without harming what it holds.
//!
//! `space` picks places that are safe to touch, `survey` times IO there through a `bench`, and
//! `figures` turns the timings into a profile, to which `deep` can add a geometry. Only the bench
//! knows of devices and clocks.

mod bench;
mod chunk;
mod deep;
mod figures;
mod in_place;
mod modelled;
#[cfg(test)]
mod simulated;
mod space;
mod statistics;
mod survey;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::model::Finding;
use tierstream_config::settings::{Backend, Model};

use self::bench::{Bench, LiveBench};
pub use self::deep::DEEP_TIME_LIMIT;
use self::deep::Surveyed;
use self::figures::Hints;
pub use self::in_place::measure_in_place;
use self::modelled::ModelBench;
pub(crate) use self::modelled::best_chunk_of;
use crate::{Blocks, Extent, Profile, Volume};

/// 1 MiB: the piece in which the engine submits a long IO.
const CHUNK: Blocks = Blocks(256);

/// How much of a deep profile's progress the ordinary measurement stands for.
const SURVEY_SHARE: f64 = 0.05;

/// How far to look into a device.
#[derive(Clone, Copy, Debug)]
pub enum Depth<'a> {
    /// Its rates and access times.
    Quick {
        /// Its last profile, whose deep findings are checked, and kept if they still hold.
        earlier: Option<&'a Profile>,
    },
    /// Its geometry and caches too, which takes up to [`DEEP_TIME_LIMIT`] more.
    Deep,
}

/// Times reads and writes on an otherwise idle volume. This takes 10 to 25 s on a hard disk.
///
/// It overwrites parts of `free` and nothing else, and reads only `used` and what it has written.
/// Where there is too little room, the figures are cautious estimates and the profile carries a
/// warning. `progress` is told the fraction that is done.
pub fn measure(
    volume: &Arc<Volume>,
    free: &[Extent],
    used: &[Extent],
    backend: Backend,
    depth: Depth,
    progress: &mut dyn FnMut(f64),
) -> io::Result<Profile> {
    let hints = Hints {
        len: volume.len(),
        is_hard_disk: volume.is_on_hard_disk(),
        drive_len: volume.drive_len(),
    };
    space::check(hints.len, free, used)?;
    profile_on(&mut LiveBench::new(volume, backend)?, hints, free, used, depth, progress)
}

/// The deep profile of an empty device of `len` blocks that follows `model`, from its timing alone,
/// and the virtual time that it took. Each completion is seen late by `noise` on average.
pub fn measure_model(
    model: &Model,
    len: Blocks,
    noise: Duration,
) -> io::Result<(Profile, Duration)> {
    let (mut bench, free) =
        (ModelBench::new(model, len, noise, 0), [Extent { start: Blocks::ZERO, len }]);
    let profile = profile_on(&mut bench, Hints::none(len), &free, &[], Depth::Deep, &mut |_| {})?;
    Ok((profile, bench.now()))
}

fn profile_on(
    bench: &mut dyn Bench,
    hints: Hints,
    free: &[Extent],
    used: &[Extent],
    depth: Depth,
    progress: &mut dyn FnMut(f64),
) -> io::Result<Profile> {
    let share = if matches!(depth, Depth::Deep) { SURVEY_SHARE } else { 1.0 };
    let survey = survey::survey(bench, hints.len, free, used, &mut |done| progress(done * share))?;
    let mut profile = figures::conclude(&survey, hints);
    let device = Surveyed { len: hints.len, free, used, survey: &survey };
    let findings = match depth {
        Depth::Deep => {
            let mut progress = |done| progress(share + done * (1.0 - share));
            Some(Arc::new(deep::examine(bench, &device, &mut progress)?))
        }
        Depth::Quick { earlier: Some(earlier @ Profile { findings: Some(findings), .. }) } => {
            match deep::recheck(bench, &device, findings, [earlier, &profile])? {
                Finding::Found(()) => Some(Arc::clone(findings)),
                Finding::Missing(reason) => {
                    profile.warnings.push(format!(
                        "the findings of the last deep profile were dropped, because {reason}; \
                         run `tierstream profile --deep` again"
                    ));
                    None
                }
            }
        }
        Depth::Quick { .. } => None,
    };
    progress(1.0);
    Ok(profile.with_findings(findings))
}
