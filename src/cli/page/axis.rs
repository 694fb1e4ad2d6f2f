//! An axis with few, round and short labels, so that a chart can be read at a phone's width.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

const MOST_TICKS: usize = 6;

/// Values that span more than this factor get a logarithmic axis.
const WIDE: f64 = 15.0;

/// The characters that fit side by side under a chart, with the gaps between the labels.
const LINE: usize = 46;

#[derive(Clone)]
pub(in crate::cli) struct Axis {
    range: Range<f64>,
    is_logarithmic: bool,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// One that suits `values`, none of which is negative.
    pub(in crate::cli) fn around(values: &[f64], label: impl Fn(f64) -> String) -> Self {
        let least = values.iter().copied().fold(f64::MAX, f64::min);
        let most = values.iter().copied().fold(0.0, f64::max);
        if least > 0.0 && most > least * WIDE {
            Self::logarithmic(least, most, label)
        } else {
            Self::from_zero(most, values.iter().all(|value| value.fract() == 0.0), label)
        }
    }

    /// From zero to a round number that is at least `most`. A `whole` axis has no fractions.
    pub(in crate::cli) fn from_zero(most: f64, whole: bool, label: impl Fn(f64) -> String) -> Self {
        let most = if most > 0.0 { most } else { 1.0 };
        let least = most / (MOST_TICKS - 1) as f64;
        let step = round_numbers(least).find(|&step| step >= least).unwrap_or(least);
        let step = if whole { step.max(1.0) } else { step };
        let steps = (most / step).ceil();
        let ticks = (0..=steps as u32).map(|tick| step * f64::from(tick));
        Self::new(0.0..steps * step, false, ticks.map(|tick| (tick, label(tick))).collect())
    }

    /// Between round numbers that enclose `least` and `most`, which are positive.
    fn logarithmic(least: f64, most: f64, label: impl Fn(f64) -> String) -> Self {
        let start = round_numbers(least).take_while(|&it| it <= least).last().unwrap_or(least);
        let end = round_numbers(least).find(|&it| it >= most && it > start).unwrap_or(most);
        let mut ticks: Vec<_> =
            round_numbers(least).skip_while(|&it| it < start).take_while(|&it| it <= end).collect();
        if ticks.len() > MOST_TICKS + 2 {
            ticks.retain(|tick| (tick.log10() - tick.log10().round()).abs() < 0.01);
        }
        Self::new(start..end, true, ticks.into_iter().map(|tick| (tick, label(tick))).collect())
    }

    /// From the power of two `least` to the power of two `most`.
    pub(in crate::cli) fn doubling(least: f64, most: f64, label: impl Fn(f64) -> String) -> Self {
        let doublings = ((most / least).log2().round() as i32).max(1);
        let every = (doublings as usize).div_ceil(MOST_TICKS - 2);
        let ticks = (0..=doublings).step_by(every).map(|power| least * 2f64.powi(power));
        let ticks = ticks.map(|tick| (tick, label(tick))).collect();
        Self::new(least..least * 2f64.powi(doublings), true, ticks)
    }

    /// Values that are not numbers of one unit stand at 0, 1, 2 and so on.
    pub(in crate::cli) fn of_names(names: &[&str]) -> Self {
        let room = LINE / names.len().clamp(1, 4) - 1;
        let shortened = |name: &str| match name.char_indices().nth(room) {
            Some((cut, _)) => format!("{}…", &name[..cut]),
            None => name.to_owned(),
        };
        let ticks = names.iter().enumerate().map(|(place, name)| (place as f64, shortened(name)));
        let ticks: Vec<_> = ticks.collect();
        let widest = ticks.iter().map(|(_, label)| label.chars().count()).max().unwrap_or_default();
        let every = (ticks.len() * widest).div_ceil(LINE).max(1);
        Self::new(-0.5..names.len() as f64 - 0.5, false, ticks.into_iter().step_by(every).collect())
    }

    /// Cuts off the end, which then need not be round.
    pub(in crate::cli) fn up_to(mut self, end: f64) -> Self {
        self.ticks.retain(|&(tick, _)| tick <= end);
        Self { range: self.range.start..end, ..self }
    }

    fn new(range: Range<f64>, is_logarithmic: bool, ticks: Vec<(f64, String)>) -> Self {
        Self { range, is_logarithmic, ticks }
    }
}

/// A label without the noise of floating point.
pub(in crate::cli) fn plain(number: f64) -> String {
    ((number * 1e6).round() / 1e6).to_string()
}

/// 1, 2 and 5 times the powers of ten, from the last power that is not above `near`.
fn round_numbers(near: f64) -> impl Iterator<Item = f64> {
    let powers = (near.log10().floor() as i32..=f64::MAX_10_EXP).map(|power| 10f64.powi(power));
    powers.flat_map(|power| [power, power * 2.0, power * 5.0])
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let place = |value: f64| if self.is_logarithmic { value.ln() } else { value };
        let (start, end) = (place(self.range.start), place(self.range.end));
        let fraction = ((place(*value) - start) / (end - start)).clamp(0.0, 1.0);
        from + (f64::from(to - from) * fraction).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let ticks = self.ticks.iter().filter(|_| !hint.weight().allow_light_points());
        ticks.map(|&(tick, _)| tick).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        let tick = self.ticks.iter().find(|(tick, _)| tick == value);
        tick.map(|(_, label)| label.clone()).unwrap_or_default()
    }
}
