//! The 33-bit clocks of MPEG's transport and program streams, of which a file may have several.

use std::collections::BTreeMap;

use super::marks::{Marks, Timestamps};
use super::probe::Probe;
use super::sampling::sample_clock;
use super::timeline::Timeline;
use crate::packet::{TICKS_PER_SECOND, ticks_between};

/// Where another clock is read so often and the file's first is not, another recording has been joined on.
const READINGS_OF_A_NEW_CLOCK: usize = 4;

pub(super) struct Reading {
    /// The offset within the bytes that were scanned.
    pub(super) at: usize,
    /// Which program's or stream's clock it is.
    pub(super) clock: u16,
    pub(super) ticks: u64,
}

/// The timeline of the stream at `start`. `scan` finds the readings in bytes from anywhere in it.
pub(super) fn timeline(
    probe: &mut Probe<'_>,
    start: u64,
    scan: impl Fn(&[u8]) -> Vec<Reading>,
) -> Timeline {
    let (end, mut first_clock, mut origin) = (probe.len(), None, None);
    let nothing = Marks::new(Timestamps::Transport);
    let stretches = sample_clock(probe, &nothing, start..end, |probe, window, marks| {
        let readings = scan(&probe.read(window.clone())?);
        let mut counts = BTreeMap::new();
        readings.iter().for_each(|it| *counts.entry(it.clock).or_insert(0) += 1);
        let Some((&commonest, &count)) = counts.iter().max_by_key(|&(_, count)| count) else {
            return Some(());
        };
        let first = *first_clock.get_or_insert(commonest);
        let is_new = !counts.contains_key(&first) && count >= READINGS_OF_A_NEW_CLOCK;
        let followed = if is_new { commonest } else { first };
        for Reading { at, ticks, .. } in readings.into_iter().filter(|it| it.clock == followed) {
            let ticks = ticks_between(*origin.get_or_insert(ticks), ticks);
            marks.add(ticks as f64 / TICKS_PER_SECOND as f64, window.start + at as u64);
        }
        Some(())
    });
    Timeline { bytes: end - start, stretches, stated_seconds: None }
}
