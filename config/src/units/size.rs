//! An amount of storage.
//!
//! Nobody sizes a disk in bits, so unlike in a rate, `b` means bytes here in
//! either case.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::UnitError;
use super::number::Quantity;
use super::prefix::{Prefix, readable};

/// A number of bytes. Serde sees that number.
///
/// ```
/// use tierstream_config::Size;
///
/// assert_eq!("20 GB".parse(), Ok(Size::from_bytes(20_000_000_000)));
/// assert_eq!(Size::mib(1536).to_string(), "1.5 GiB");
/// ```
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Size(u64);

impl Size {
    /// Exactly `bytes` bytes.
    pub const fn from_bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    /// `count` × 2^10 bytes, or the largest size if that overflows.
    pub const fn kib(count: u64) -> Self {
        Self(count.saturating_mul(1 << 10))
    }

    /// `count` × 2^20 bytes, or the largest size if that overflows.
    pub const fn mib(count: u64) -> Self {
        Self(count.saturating_mul(1 << 20))
    }

    /// The size in bytes.
    pub const fn bytes(self) -> u64 {
        self.0
    }
}

impl FromStr for Size {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let quantity = Quantity::new(text, "size", r#""64 MiB" or "20 GB""#)?;
        let (number, unit) = quantity.number(&quantity.text)?;
        let (prefix, base) = Prefix::split(unit);
        let per_byte = match base.trim_start().to_ascii_lowercase().as_str() {
            "" | "b" | "byte" | "bytes" => 1,
            "bit" | "bits" => 8,
            _ => return Err(quantity.malformed()),
        };
        if prefix.factor == 1 && !number.is_whole() {
            return Err(quantity.refuse("is not a whole number of bytes"));
        }
        number
            .scale(prefix.factor, per_byte)
            .map(Self)
            .ok_or_else(|| quantity.refuse("is out of range"))
    }
}

/// Rounds to two decimals; [`Size::bytes`] is exact.
impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&readable(self.0))
    }
}
