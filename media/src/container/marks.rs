//! Where in a file each moment lies.
//!
//! Every index and every clock comes down to pairs of a time and an offset. Times may start anywhere, jump
//! either way or be plain wrong, so only the stretches between them count, and only those that play.

use super::timeline::Stretch;
use super::tuning::TUNING;

const MOST_MARKS: usize = 8192;

/// What a format's times mean, and so how long a pause in them can be meant.
#[derive(Clone, Copy)]
pub(super) enum Timestamps {
    /// When frames are shown. A still picture may stand for a while.
    Presentation,
    /// A sender's clock, which is repeated several times a second.
    Transport,
}

impl Timestamps {
    pub(super) fn shortest_gap_seconds(self) -> f64 {
        match self {
            Self::Presentation => TUNING.peak_seconds,
            Self::Transport => 1.0,
        }
    }

    /// How far one of them commonly runs ahead of its place in the file.
    pub(super) fn jitter_seconds(self) -> f64 {
        match self {
            Self::Presentation => 0.1,
            Self::Transport => 0.0,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub(super) seconds: f64,
    pub(super) offset: u64,
}

impl Mark {
    pub(super) fn until(self, end: Self) -> Stretch {
        Stretch {
            bytes: end.offset.saturating_sub(self.offset),
            seconds: end.seconds - self.seconds,
        }
    }

    fn is_apart_from(self, before: Self, spacing: f64) -> bool {
        let Stretch { bytes, seconds } = before.until(self);
        bytes > 0 && (seconds >= spacing || -seconds >= spacing.max(TUNING.reordering_seconds))
    }
}

pub(super) struct Marks {
    timestamps: Timestamps,
    /// Each is further on in the file than the one before.
    marks: Vec<Mark>,
    /// The least time between two marks, which grows to keep their number down.
    spacing: f64,
    furthest: u64,
}

impl Marks {
    pub(super) fn new(timestamps: Timestamps) -> Self {
        Self { timestamps, marks: Vec::new(), spacing: TUNING.finest_spacing_seconds, furthest: 0 }
    }

    /// Notes that what plays at `seconds`, counted from any origin, lies at `offset`.
    pub(super) fn add(&mut self, seconds: f64, offset: u64) {
        self.furthest = self.furthest.max(offset);
        let mark = Mark { seconds, offset };
        if seconds.is_finite() && self.last().is_none_or(|it| mark.is_apart_from(it, self.spacing))
        {
            self.marks.push(mark);
        }
        while self.marks.len() > MOST_MARKS {
            self.spacing *= 2.0;
            self.marks.dedup_by(|mark, before| !mark.is_apart_from(*before, self.spacing));
        }
    }

    /// The same, unless one pointed beyond `end`, as those of a file do that was cut short.
    pub(super) fn within(self, end: u64) -> Option<Self> {
        (self.furthest <= end).then_some(self)
    }

    pub(super) fn timestamps(&self) -> Timestamps {
        self.timestamps
    }

    pub(super) fn len(&self) -> usize {
        self.marks.len()
    }

    pub(super) fn first(&self) -> Option<Mark> {
        self.marks.first().copied()
    }

    pub(super) fn last(&self) -> Option<Mark> {
        self.marks.last().copied()
    }

    /// What lies between the marks, without the places where the time goes back or has a gap.
    pub(super) fn stretches(&self) -> Vec<Stretch> {
        self.stretches_beside(&[])
    }

    /// The same, where `others` from the same file help to show what is usual.
    pub(super) fn stretches_beside(&self, others: &[Stretch]) -> Vec<Stretch> {
        let all = self.marks.windows(2).map(|pair| pair[0].until(pair[1]));
        let mut stretches: Vec<_> = all.filter(|it| it.seconds > 0.0).collect();
        let median = |measure: fn(&Stretch) -> f64| {
            let mut values: Vec<_> = stretches.iter().chain(others).map(measure).collect();
            values.sort_by(f64::total_cmp);
            values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0.0)
        };
        let (usual_seconds, usual_bytes) = (median(|it| it.seconds), median(|it| it.bytes as f64));
        stretches.retain(|it| {
            let (longer, larger) = (it.seconds / usual_seconds, it.bytes as f64 / usual_bytes);
            let is_long = longer >= TUNING.gap_over_usual
                && it.seconds >= self.timestamps.shortest_gap_seconds();
            // Behind a still picture the sound goes on, which takes far more than one usual stretch.
            let is_empty = larger <= 2.0 || larger * 20.0 <= longer;
            !(is_long && is_empty)
        });
        stretches
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds that are played of marks at these times, which are 1,000 bytes apart.
    fn played(timestamps: Timestamps, times: impl IntoIterator<Item = i32>) -> f64 {
        let mut marks = Marks::new(timestamps);
        for (seconds, number) in times.into_iter().zip(0..) {
            marks.add(seconds.into(), number * 1000);
        }
        assert!(marks.len() <= MOST_MARKS);
        marks.stretches().into_iter().sum::<Stretch>().seconds
    }

    #[test]
    fn an_origin_a_gap_a_restart_and_a_stray_time_are_not_played() {
        let played = |times: &[i32]| played(Timestamps::Presentation, times.iter().copied());
        assert_eq!(played(&[600, 601, 602, 603]), 3.0);
        assert_eq!(played(&[0, 1, 2, 60, 61, 62]), 4.0);
        assert_eq!(played(&[0, 1, 2, 0, 1, 2]), 4.0);
        assert_eq!(played(&[0, 1, 7200, 3, 4, 5]), 3.0);
    }

    #[test]
    fn a_short_pause_is_a_still_picture_but_a_gap_in_a_clock() {
        let times = [0, 1, 2, 11, 12, 13];
        assert_eq!(played(Timestamps::Presentation, times), 13.0);
        assert_eq!(played(Timestamps::Transport, times), 4.0);
    }

    #[test]
    fn sound_behind_a_still_picture_is_played() {
        let mut marks = Marks::new(Timestamps::Presentation);
        for (seconds, offset) in [(0, 0), (1, 1000), (2, 2000), (62, 8000), (63, 9000)] {
            marks.add(seconds.into(), offset);
        }
        assert_eq!(marks.stretches().len(), 4);
    }

    #[test]
    fn a_very_long_file_is_marked_more_coarsely() {
        assert!((86_380.0..86_400.0).contains(&played(Timestamps::Presentation, 0..86_400)));
    }
}
