//! How much a request matters beside others of its class.

use std::fmt;
use std::str::FromStr;

use crate::units::{UnitError, quoted};

/// A weight from 1 to 100, and 10 unless given. Within a [`Class`](crate::Class), the higher goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Priority(u8);

impl Priority {
    /// The lowest: 1.
    pub const MIN: Self = Self(1);
    /// The highest: 100.
    pub const MAX: Self = Self(100);

    /// `None` unless `weight` is from 1 to 100.
    pub const fn new(weight: u8) -> Option<Self> {
        if weight >= Self::MIN.0 && weight <= Self::MAX.0 { Some(Self(weight)) } else { None }
    }

    /// The weight.
    pub const fn get(self) -> u8 {
        self.0
    }
}

impl Default for Priority {
    fn default() -> Self {
        Self(10)
    }
}

impl FromStr for Priority {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        text.trim().parse().ok().and_then(Self::new).ok_or_else(|| {
            let cure = "give a whole number from 1 to 100, where 10 is the usual";
            UnitError::new(format!("{} is not a priority", quoted(text)), cure)
        })
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
