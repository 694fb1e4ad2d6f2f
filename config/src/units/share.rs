//! A part of a whole.
//!
//! The percent sign is required, since a bare 0.5 could be a half or a
//! two-hundredth.

use std::fmt;
use std::str::FromStr;

use super::UnitError;
use super::number::Quantity;

/// The resolution of a share. Counting in integers keeps sums exact.
const PARTS: u32 = 1_000_000_000;
const PARTS_PER_PERCENT: u32 = PARTS / 100;

/// A part of a whole from 0% to 100%, kept to nine decimal places.
///
/// ```
/// use tierstream_config::Share;
///
/// assert_eq!("3%".parse::<Share>().map(Share::fraction), Ok(0.03));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Share(u32);

impl Share {
    pub(crate) const fn percent(percent: u32) -> Self {
        Self(percent * PARTS_PER_PERCENT)
    }

    /// The share that is `fraction` of the whole, or `None` outside 0 to 1.
    pub fn from_fraction(fraction: f64) -> Option<Self> {
        (0.0..=1.0).contains(&fraction).then(|| Self((fraction * f64::from(PARTS)).round() as u32))
    }

    /// The share as a number from 0 to 1.
    pub fn fraction(self) -> f64 {
        f64::from(self.0) / f64::from(PARTS)
    }

    /// Whether `shares` add up to no more than this one.
    pub(crate) fn holds(self, shares: &[Self]) -> bool {
        shares.iter().map(|share| u64::from(share.0)).sum::<u64>() <= u64::from(self.0)
    }

    fn from_parts(parts: Option<u64>) -> Option<Self> {
        u32::try_from(parts?).ok().filter(|&parts| parts <= PARTS).map(Self)
    }
}

impl FromStr for Share {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let quantity = Quantity::new(text, "share", r#""3%""#)?;
        let (number, unit) = quantity.number(&quantity.text)?;
        let share = Self::from_parts(number.scale(PARTS_PER_PERCENT.into(), 1))
            .ok_or_else(|| quantity.refuse("is not between 0% and 100%"));
        match unit.to_ascii_lowercase().as_str() {
            "%" | "percent" => share,
            "" if number.is_zero() => share,
            "" => Err(match Self::from_parts(number.scale(PARTS.into(), 1)) {
                Some(as_fraction) => UnitError::ambiguous(
                    &quantity.text,
                    &as_fraction.to_string(),
                    &share?.to_string(),
                ),
                None => quantity.refuse("has no percent sign"),
            }),
            _ => Err(quantity.malformed()),
        }
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}%", f64::from(self.0) / f64::from(PARTS_PER_PERCENT)))
    }
}
