//! When an object really came, whatever the wall clock said at the time.

use std::fmt;
use std::ops::Add;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::{ObjectInfo, TO_YEAR_10000};

/// A reading of a pool's steady clock, in microseconds. That clock starts at the wall clock's time, lasts
/// through restarts, and neither goes back nor follows an implausible jump.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "u64")]
pub(crate) struct SteadyTime(u64);

impl SteadyTime {
    /// The reading that is as far from 1970 as `time`.
    pub(crate) fn from_wall(time: SystemTime) -> Self {
        Self::default() + time.duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    pub(crate) fn to_wall(self) -> SystemTime {
        UNIX_EPOCH + Duration::from_micros(self.0)
    }

    pub(crate) fn micros(self) -> u64 {
        self.0
    }

    /// Zero if `earlier` is later.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

impl From<u64> for SteadyTime {
    fn from(micros: u64) -> Self {
        Self(micros.min(TO_YEAR_10000.as_micros() as u64 - 1))
    }
}

impl Add<Duration> for SteadyTime {
    type Output = Self;

    fn add(self, time: Duration) -> Self {
        Self::from(self.0 + time.min(TO_YEAR_10000).as_micros() as u64)
    }
}

/// When an object's first and last bytes came. Only in a recording do they differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Arrival {
    #[serde(rename = "first_us")]
    pub(crate) first: SteadyTime,
    #[serde(rename = "last_us")]
    pub(crate) last: SteadyTime,
}

impl Arrival {
    pub(crate) fn at(time: SteadyTime) -> Self {
        Self { first: time, last: time }
    }
}

/// When something came, by the best clock that has seen it. The order is that of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ArrivalTime {
    /// It was stored by release 0.1.0, and so before all that has a steady time, or by another program.
    Wall(SystemTime),
    Steady(SteadyTime),
}

/// As text, these sort in the same order.
impl fmt::Display for ArrivalTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Wall(time) => write!(f, "0{:018}", SteadyTime::from_wall(time).0),
            Self::Steady(time) => write!(f, "1{:018}", time.0),
        }
    }
}

impl ObjectInfo {
    pub(crate) fn first_arrival(&self) -> ArrivalTime {
        self.arrival
            .map_or(ArrivalTime::Wall(self.began()), |arrival| ArrivalTime::Steady(arrival.first))
    }

    pub(crate) fn last_arrival(&self) -> ArrivalTime {
        self.arrival
            .map_or(ArrivalTime::Wall(self.modified), |arrival| ArrivalTime::Steady(arrival.last))
    }
}
