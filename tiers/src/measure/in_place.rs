//! Measuring a drive that holds somebody else's file system, by reading some of its files.

use std::io;
use std::path::Path;
use std::sync::Arc;

use tierstream_config::settings::Backend;

use super::{CHUNK, Depth, measure};
use crate::profile::Estimates;
use crate::{Blocks, Direction, Estimate, Extent, FileExtent, Profile, Volume};

/// Files that span less than this fraction of their drive show only short seeks.
const SMALL_SHARE: u64 = 10;

/// Times reads of `file_extents`, on a drive of `len`. Unless they `are_placed` where they really lie, every
/// place is taken to be as slow as the slowest of them, and no hop is known to be short.
pub fn measure_in_place(
    path: &Path,
    len: Blocks,
    mut file_extents: Vec<FileExtent>,
    are_placed: bool,
    backend: Backend,
    progress: &mut dyn FnMut(f64),
) -> io::Result<Profile> {
    // Extents that touch would be read as one, and no command can span two files.
    file_extents.sort_by_key(|file_extent| file_extent.extent);
    let mut free_from = Blocks::ZERO;
    file_extents.retain_mut(|FileExtent { extent, from, file }| {
        let (start, end) = (extent.start.max(free_from), extent.end().min(len));
        *from += start - extent.start;
        *extent =
            Extent { start, len: end.saturating_sub(start).min(file.len().saturating_sub(*from)) };
        free_from = free_from.max(extent.end() + Blocks::ONE);
        file.evict();
        extent.len > Blocks::ZERO
    });
    let used = Vec::from_iter(file_extents.iter().map(|file_extent| file_extent.extent));
    let drive = Arc::new(Volume::drive(path, len, file_extents, true));
    let mut profile =
        measure(&drive, &[], &used, backend, Depth::Quick { earlier: None }, progress)?;
    if !are_placed {
        let whole = Extent { start: Blocks::ZERO, len };
        let slowest = |estimate| profile.slowest_rate(Direction::Read, estimate, whole);
        let (typical, slow) = (slowest(Estimate::Typical), slowest(Estimate::Slow));
        profile.read.zones = vec![Estimates { typical, slow }];
        profile.short_access = None;
    }
    profile.warnings = Vec::from_iter(doubt(len, &used, are_placed).map(str::to_owned));
    Ok(profile)
}

fn doubt(len: Blocks, used: &[Extent], are_placed: bool) -> Option<&'static str> {
    if used.iter().all(|extent| extent.len < CHUNK) {
        return Some(
            "no file was long enough to time, so the rates are those of a slow hard disk; profile \
             again when there are files of some megabytes",
        );
    }
    let span = used.last()?.end() - used.first()?.start;
    (are_placed && span < len / SMALL_SHARE).then_some(
        "the files that were timed lie close together, so seeks may be longer than this; profile \
         again when the drive has filled",
    )
}
