//! Measuring a volume without harming what it holds.
//!
//! `space` picks places that are safe to touch, `survey` times IO there through a `bench`, and
//! `figures` turns the timings into a profile. Only the bench knows of devices and clocks.

mod bench;
mod chunk;
mod figures;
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

use tierstream_config::settings::Backend;

use self::bench::LiveBench;
use self::figures::Hints;
pub(crate) use self::modelled::best_chunk_of;
use crate::{Blocks, Extent, Profile, Volume};

/// 1 MiB: the piece in which the engine submits a long IO.
const CHUNK: Blocks = Blocks(256);

/// Times reads and writes on an otherwise idle volume. This takes 10 to 20 s on a hard disk.
///
/// It overwrites parts of `free` and nothing else, and reads only `used` and what it has written.
/// Lists that overlap each other or pass the end are refused. `progress` is given fractions that
/// rise to 1.
pub fn measure(
    volume: &Arc<Volume>,
    free: &[Extent],
    used: &[Extent],
    backend: Backend,
    progress: &mut dyn FnMut(f64),
) -> io::Result<Profile> {
    let hints = Hints {
        len: volume.len(),
        rotational: volume.is_rotational(),
        drive_len: volume.drive_len(),
    };
    space::check(hints.len, free, used)?;
    let mut bench = LiveBench::new(volume, backend)?;
    let findings = survey::survey(&mut bench, hints.len, free, used, progress)?;
    progress(1.0);
    Ok(figures::conclude(&findings, hints))
}
