//! Where in a file each moment lies, and the rates that follow from that.
//!
//! Every container's index comes down to pairs of a time and an offset. They give the peak, and they are
//! a second witness against which the stated duration is held.

use std::ops::RangeInclusive;

use tierstream_config::Rate;

use super::{Container, Media, whole_milliseconds};

/// A player's own buffer bridges peaks that are shorter than this.
const PEAK_SECONDS: f64 = 10.0;

/// An index that shows more is more likely wrong than right, and would take other viewers' places.
const HIGHEST_PEAK_OVER_MEAN: f64 = 4.0;

/// From 1 kbit/s to 1 Gbit/s.
const CREDIBLE_BYTES_PER_SECOND: RangeInclusive<f64> = 125.0..=125e6;

const MOST_MARKS: usize = 8192;

#[derive(Clone, Copy)]
struct Mark {
    seconds: f64,
    offset: u64,
}

pub(super) struct Timeline {
    len: u64,
    /// Each is later and further on than the one before.
    marks: Vec<Mark>,
    /// The least time between two marks.
    spacing: f64,
    points_beyond_the_end: bool,
}

impl Timeline {
    pub(super) fn new(len: u64) -> Self {
        Self { len, marks: Vec::new(), spacing: 0.5, points_beyond_the_end: false }
    }

    /// Notes that what plays at `seconds`, counted from any origin, lies at `offset`.
    pub(super) fn mark(&mut self, seconds: f64, offset: u64) {
        self.points_beyond_the_end |= offset > self.len;
        let advances = |last: &Mark| seconds >= last.seconds + self.spacing && offset > last.offset;
        if !seconds.is_finite() || !self.marks.last().is_none_or(advances) {
            return;
        }
        if self.marks.len() == MOST_MARKS {
            self.marks = self.marks.iter().copied().step_by(2).collect();
            self.spacing *= 2.0;
        }
        self.marks.push(Mark { seconds, offset });
    }

    /// The rate of the busiest stretch, or the `mean` if the marks span none.
    pub(super) fn peak_given(&self, mean: f64) -> f64 {
        let rates = self.marks.iter().filter_map(|from| {
            let end = self.marks.partition_point(|to| to.seconds - from.seconds < PEAK_SECONDS);
            let to = self.marks.get(end)?;
            Some((to.offset - from.offset) as f64 / (to.seconds - from.seconds))
        });
        rates.fold(mean, f64::max).min(mean * HIGHEST_PEAK_OVER_MEAN)
    }

    /// The file's rates, if it can be believed to play for `seconds`.
    pub(super) fn judge(&self, container: Container, seconds: f64) -> Option<Media> {
        let mean = self.len as f64 / seconds;
        if !CREDIBLE_BYTES_PER_SECOND.contains(&mean) || !self.agrees_with(seconds) {
            return None;
        }
        let peak = self.peak_given(mean);
        let rate = |bytes: f64| Rate::from_bytes_per_second(bytes.round() as u64);
        let duration = whole_milliseconds(seconds);
        Some(Media { container, duration, mean_rate: rate(mean)?, peak_rate: rate(peak)? })
    }

    fn agrees_with(&self, seconds: f64) -> bool {
        let (marked_seconds, marked_bytes) = match self.marks[..] {
            [first, .., last] => (last.seconds - first.seconds, last.offset - first.offset),
            _ => (0.0, 0),
        };
        // The marks of a small part say nothing of how long the rest is.
        let is_in_part = marked_bytes <= self.len / 2 && marked_seconds <= seconds;
        !self.points_beyond_the_end && (is_in_part || is_about(seconds, marked_seconds))
    }
}

/// Whether a `stated` duration can be believed beside one that is `found` elsewhere in the file. The margins
/// are wide, since an edit may hide the start of a track, and a still picture its end.
pub(super) fn is_about(stated: f64, found: f64) -> bool {
    found <= stated * 1.5 + 2.0 && stated <= found * 20.0
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean and the peak of a file that has so many bytes in each second.
    fn rates(seconds: impl Iterator<Item = u64> + Clone) -> (u64, u64) {
        let (mut timeline, mut offset) = (Timeline::new(seconds.clone().sum()), 0);
        for (second, bytes) in seconds.clone().enumerate() {
            timeline.mark(second as f64, offset);
            offset += bytes;
        }
        assert!(timeline.marks.len() <= MOST_MARKS);
        let media = timeline.judge(Container::Mp4, seconds.count() as f64).unwrap();
        (media.mean_rate.bytes_per_second(), media.peak_rate.bytes_per_second())
    }

    #[test]
    fn a_long_burst_sets_the_peak_and_a_short_one_is_spread_out() {
        let burst = |during: std::ops::Range<u64>, bytes| {
            rates((0..100).map(move |second| if during.contains(&second) { bytes } else { 1000 }))
        };
        assert_eq!(burst(0..0, 0), (1000, 1000));
        assert_eq!(burst(40..60, 3000), (1400, 3000));
        assert_eq!(burst(40..41, 3000), (1020, 1200));
        assert_eq!(burst(40..50, 91_000), (10_000, 40_000));
    }

    #[test]
    fn a_very_long_file_is_marked_more_coarsely() {
        let day = (0..86_400).map(|second| if second / 600 == 3 { 2440 } else { 1000 });
        assert_eq!(rates(day), (1010, 2440));
    }
}
