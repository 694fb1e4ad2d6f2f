//! A speed of transfer.
//!
//! Video is quoted in bits and storage in bytes, so a spelling has to show
//! which one it means.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, de};

use super::UnitError;
use super::number::Quantity;
use super::prefix::{Prefix, readable};

const FASTEST_BYTES_PER_SECOND: u64 = 1_000_000_000_000;
const OUT_OF_RANGE: &str = "is not between 1 B/s and 1 TB/s";

/// A speed from 1 B/s to 1 TB/s. Serde sees a number of bytes per second.
///
/// ```
/// use tierstream_config::Rate;
///
/// let rate: Rate = "8 Mbit/s".parse()?;
/// assert_eq!(rate.bytes_per_second(), 1_000_000);
/// assert!("8M".parse::<Rate>().is_err(), "bits or bytes?");
/// # Ok::<(), tierstream_config::UnitError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct Rate(u64);

impl Rate {
    /// The rate of `bytes` each second, or `None` outside 1 B/s to 1 TB/s.
    pub const fn from_bytes_per_second(bytes: u64) -> Option<Self> {
        match bytes {
            1..=FASTEST_BYTES_PER_SECOND => Some(Self(bytes)),
            _ => None,
        }
    }

    /// The rate in bytes per second, which is never zero.
    pub const fn bytes_per_second(self) -> u64 {
        self.0
    }
}

impl FromStr for Rate {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let quantity = Quantity::new(text, "rate", r#""8 Mbit/s" or "1 MB/s""#)?;
        let (number, unit) = quantity.number(&quantity.text)?;
        let digits = quantity.text[..quantity.text.len() - unit.len()].trim_end();
        let unit = unit.replace(' ', "");
        let (prefix, base) = Prefix::split(&unit);

        // Case tells bits from bytes only if the writer was minding case.
        let minds_case = unit.starts_with(&prefix.symbol) || unit.starts_with(char::is_uppercase);
        let per_byte = match split_per_second(base) {
            ("B", "PS") | ("", _) => None,
            ("B", _) => Some(1),
            ("b", per_second) if minds_case || per_second == "ps" => Some(8),
            ("b", _) => None,
            (word, _) => match word.to_ascii_lowercase().as_str() {
                "byte" | "bytes" => Some(1),
                "bit" | "bits" => Some(8),
                _ => return Err(quantity.malformed()),
            },
        };
        if number.is_zero() {
            return Err(quantity.refuse(OUT_OF_RANGE));
        }
        let per_byte = per_byte.ok_or_else(|| {
            let stem = format!("{digits} {}", prefix.symbol);
            UnitError::ambiguous(&quantity.text, &format!("{stem}bit/s"), &format!("{stem}B/s"))
        })?;
        number
            .scale(prefix.factor, per_byte)
            .and_then(Self::from_bytes_per_second)
            .ok_or_else(|| quantity.refuse(OUT_OF_RANGE))
    }
}

fn split_per_second(unit: &str) -> (&str, &str) {
    let lower = unit.to_ascii_lowercase();
    let stem = ["/s", "/sec", "/second", "persecond", "ps"]
        .iter()
        .find_map(|ending| lower.strip_suffix(ending))
        .unwrap_or(&lower);
    unit.split_at(stem.len())
}

/// Shows bytes per second, rounded to two decimals.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}/s", readable(self.0)))
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = u64::deserialize(deserializer)?;
        Self::from_bytes_per_second(bytes)
            .ok_or_else(|| de::Error::custom(format!("{bytes} B/s {OUT_OF_RANGE}")))
    }
}
