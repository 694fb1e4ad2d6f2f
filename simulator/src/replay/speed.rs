//! How much faster than it was recorded a trace is played.

use std::str::FromStr;
use std::time::Duration;

/// A factor in thousandths. A floating-point number is too coarse for a clock that has run for
/// centuries.
#[derive(Clone, Copy, Debug)]
pub struct Speed(u32);

impl Speed {
    pub(super) fn apply(self, time: Duration) -> Duration {
        let whole = time / self.0;
        let rest = time - whole * self.0;
        whole.saturating_mul(1000).saturating_add(rest * 1000 / self.0)
    }
}

impl FromStr for Speed {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let factor = text.parse::<f64>().ok().filter(|it| (1e-3..=1e6).contains(it));
        let factor = factor.ok_or("write a number from 0.001 to 1000000, such as 20")?;
        Ok(Self((factor * 1e3).round() as u32))
    }
}
