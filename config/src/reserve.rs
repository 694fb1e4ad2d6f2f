//! When a reader's rate is reserved.

use std::str::FromStr;

use crate::choice::{named_enum, pick};
use crate::units::{UnitError, quoted};

named_enum! {
    /// When a reader gets its reservation, and what becomes of it if there is no room.
    #[non_exhaustive]
    Reserve {
        /// When it is opened. With no room it is refused.
        Now = "now",
        /// Once it has read on for two seconds. With no room it is served as best-effort until there is.
        Sustained = "sustained",
    }
}

impl FromStr for Reserve {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        pick(text, Self::NAMES)
            .map_err(|cure| UnitError::new(format!("{} is no time to reserve", quoted(text)), cure))
    }
}
