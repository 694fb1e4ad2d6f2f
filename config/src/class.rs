//! Service classes.
//!
//! They live in this crate because rules name them and every other crate
//! schedules by them.

use std::str::FromStr;

use crate::choice::{named_enum, pick};
use crate::units::{UnitError, quoted};

named_enum! {
    /// Whose turn comes first on a device. The most urgent class sorts lowest.
    #[derive(PartialOrd, Ord, serde::Deserialize)]
    #[non_exhaustive]
    Class {
        /// Small requests that somebody is waiting for.
        Interactive = "interactive",
        /// A transfer with a reserved rate.
        Stream = "stream",
        /// A transfer that takes whatever time the streams leave.
        BestEffort = "best-effort",
        /// Housekeeping that nobody is waiting for.
        Background = "background",
    }
}

impl FromStr for Class {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        pick(text, Self::NAMES)
            .map_err(|cure| UnitError::new(format!("{} is not a class", quoted(text)), cure))
    }
}
