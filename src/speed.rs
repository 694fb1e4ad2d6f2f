//! The speed of a fast scan.

use std::str::FromStr;
use std::time::Duration;

use tierstream_media::scan::{Index, LONGEST_STREAM_BYTES, Plan};

use crate::error::Error;
use crate::store::block::{MAX_OBJECT_BYTES, PAYLOAD_BYTES};

const _: () = assert!(MAX_OBJECT_BYTES <= LONGEST_STREAM_BYTES, "any object can be indexed");

const FASTEST: u32 = 1024;

/// How many times faster than normal a scan runs: 2 to 1024, or as much below zero for backwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speed(i32);

impl TryFrom<i32> for Speed {
    type Error = Error;

    fn try_from(times: i32) -> Result<Self, Error> {
        (2..=FASTEST).contains(&times.unsigned_abs()).then_some(Self(times)).ok_or_else(|| {
            Error::invalid(format!(
                "a speed is a whole number from 2 to {FASTEST}, or from -2 to -{FASTEST}"
            ))
        })
    }
}

impl FromStr for Speed {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.trim().parse::<i32>().unwrap_or_default().try_into()
    }
}

impl Speed {
    /// The frames to read and show for a scan at this speed, of an object of `size` bytes.
    pub(crate) fn plan(self, index: &Index, size: u64, start: Option<Duration>) -> Plan {
        index.plan(size, self.0, start, PAYLOAD_BYTES as u64)
    }
}
