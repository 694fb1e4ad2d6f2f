//! What has been found out about a file, and the rates that follow from that.
//!
//! A header's duration takes in start offsets, gaps and stray subtitles, during which nothing is read. So it
//! counts only where the content bears it out, and the content is gone by where it does not.

use std::iter::Sum;

use tierstream_config::Rate;

use super::tuning::TUNING;
use super::{Container, Media, whole_milliseconds};

/// Some bytes of a file, and how long they play.
#[derive(Clone, Copy, Default)]
pub(super) struct Stretch {
    pub(super) bytes: u64,
    pub(super) seconds: f64,
}

impl Stretch {
    pub(super) fn rate(self) -> f64 {
        self.bytes as f64 / self.seconds
    }
}

impl Sum for Stretch {
    fn sum<I: Iterator<Item = Self>>(stretches: I) -> Self {
        stretches.fold(Self::default(), |sum, it| Self {
            bytes: sum.bytes.saturating_add(it.bytes),
            seconds: sum.seconds + it.seconds,
        })
    }
}

pub(super) struct Timeline {
    /// The length of the content, which is the file without its headers, cover art, attachments and junk.
    pub(super) bytes: u64,
    /// The parts of the content that have been timed, in order.
    pub(super) stretches: Vec<Stretch>,
    /// With no stretches, this is believed as it is.
    pub(super) stated_seconds: Option<f64>,
}

impl Timeline {
    pub(super) fn timed(&self) -> Stretch {
        self.stretches.iter().copied().sum()
    }

    /// Whether the content can play for `seconds`, if what has not been timed is anything like the rest.
    pub(super) fn confirms(&self, seconds: f64) -> bool {
        let timed = self.timed();
        let untimed = self.bytes.saturating_sub(timed.bytes) as f64 / timed.rate();
        // The last stretch has no mark at its end, and may be nearly empty.
        let longest = self.stretches.iter().map(|it| it.seconds).fold(0.0, f64::max);
        let rest = untimed * TUNING.highest_peak_over_mean + longest.min(TUNING.peak_seconds);
        let margin = 1.0 + timed.seconds / 50.0;
        self.stretches.is_empty() || (-margin..=rest + margin).contains(&(seconds - timed.seconds))
    }

    /// The rates of the file, which has `len` bytes, if enough is known of it.
    pub(super) fn to_media(&self, container: Container, len: u64) -> Option<Media> {
        let timed = self.timed();
        let is_mostly_timed = timed.bytes > self.bytes / 2;
        let measured = (is_mostly_timed || timed.seconds >= TUNING.peak_seconds)
            .then(|| self.bytes as f64 / timed.rate());
        let seconds = self.stated_seconds.filter(|&it| self.confirms(it)).or(measured)?;

        let overhead = (len / TUNING.overhead_divisor).max(TUNING.overhead_bytes);
        let bytes = if len.saturating_sub(self.bytes) <= overhead { len } else { self.bytes };
        let mean = Some(bytes as f64 / seconds)
            .filter(|it| TUNING.credible_bytes_per_second.contains(it))?;
        let peak = self.busiest().or(is_mostly_timed.then(|| timed.rate())).unwrap_or(mean);
        let peak = peak.max(mean).min(mean * TUNING.highest_peak_over_mean);
        let rate = |bytes: f64| Rate::from_bytes_per_second(bytes.round() as u64);
        let duration = whole_milliseconds(seconds);
        Some(Media { container, duration, mean_rate: rate(mean)?, peak_rate: rate(peak)? })
    }

    /// The highest rate over `peak_seconds` from the start of a stretch, if they last so long.
    fn busiest(&self) -> Option<f64> {
        let mut ahead = self.stretches.iter();
        let (mut window, mut last) = (Stretch::default(), Stretch::default());
        let rates = self.stretches.iter().map_while(|first| {
            while window.seconds < TUNING.peak_seconds {
                last = *ahead.next()?;
                window = [window, last].into_iter().sum();
            }
            let bytes = window.bytes as f64 - (window.seconds - TUNING.peak_seconds) * last.rate();
            window.bytes = window.bytes.saturating_sub(first.bytes);
            window.seconds -= first.seconds;
            Some(bytes / TUNING.peak_seconds)
        });
        rates.reduce(f64::max)
    }
}

/// Whether a header that states these seconds is too short for those `found`, and so is damaged. The margin
/// is wide, since an edit may hide the start of a track.
pub(super) fn falls_short(stated: f64, found: f64) -> bool {
    !stated.is_finite() || found > stated * 1.5 + 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean and the peak of a file of `len` bytes, whose first seconds have so many bytes each.
    fn rates(seconds: &[u64], len: u64, stated_seconds: Option<f64>) -> Option<(u64, u64)> {
        let stretches = seconds.iter().map(|&bytes| Stretch { bytes, seconds: 1.0 }).collect();
        let media =
            Timeline { bytes: len, stretches, stated_seconds }.to_media(Container::Mp4, len)?;
        Some((media.mean_rate.bytes_per_second(), media.peak_rate.bytes_per_second()))
    }

    #[test]
    fn a_long_burst_sets_the_peak_and_a_short_one_is_spread_out() {
        let burst = |during: std::ops::Range<usize>, bytes| {
            let mut seconds = [1000; 100];
            seconds[during].fill(bytes);
            rates(&seconds, seconds.iter().sum(), Some(100.0)).unwrap()
        };
        assert_eq!(burst(0..0, 0), (1000, 1000));
        assert_eq!(burst(40..60, 3000), (1400, 3000));
        assert_eq!(burst(40..41, 3000), (1020, 1200));
        assert_eq!(burst(40..50, 91_000), (10_000, 40_000));
    }

    #[test]
    fn a_pause_counts_towards_the_peak_only_until_ten_seconds_are_full() {
        let clip = [Stretch { bytes: 6000, seconds: 6.0 }, Stretch { bytes: 0, seconds: 9.0 }];
        let timeline = Timeline { bytes: 60_000, stretches: clip.repeat(10), stated_seconds: None };
        assert_eq!(timeline.busiest(), Some(600.0));
    }

    #[test]
    fn a_stated_duration_counts_only_where_the_content_bears_it_out() {
        assert_eq!(rates(&[1000; 50], 60_000, Some(75.0)), Some((800, 1000)));
        assert_eq!(rates(&[1000; 50], 60_000, Some(7200.0)), Some((1000, 1000)));
        assert_eq!(rates(&[1000; 50], 60_000, Some(40.0)), Some((1000, 1000)));
    }

    #[test]
    fn a_few_seconds_say_nothing_of_a_long_file() {
        assert_eq!(rates(&[1000; 5], 60_000, Some(7200.0)), None);
        assert_eq!(rates(&[1000; 5], 60_000, None), None);
        assert_eq!(rates(&[1000; 5], 6000, None), Some((1000, 1000)));
    }
}
