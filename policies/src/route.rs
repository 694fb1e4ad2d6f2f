//! When `buffer = "auto"` sends streams through the fast tier, and when it brings them back.
//!
//! Buffering wears flash, so it waits until DRAM is nearly all reserved. It cannot wait until the
//! last block: a stream that changes route frees its DRAM only as it plays through it.

use std::time::Duration;

use tierstream_tiers::Blocks;

use crate::time::Time;

/// The DRAM by which `reserved` is over the mark at which streams move to the fast tier.
pub fn excess(reserved: Blocks, reservable: Blocks) -> Blocks {
    reserved.saturating_sub(reservable * 7 / 8)
}

/// How far over that mark newcomers may go while streams are waiting to move.
pub fn tolerated_excess(reservable: Blocks) -> Blocks {
    reservable / 32
}

/// The DRAM that streams may take by coming back. The gap between the marks keeps them from
/// moving to and fro.
pub fn dram_to_spare(reserved: Blocks, reservable: Blocks) -> Blocks {
    (reservable * 5 / 8).saturating_sub(reserved)
}

/// Arrivals count as recent for about this long, and are expected to go on for `FORESIGHT`.
const MEMORY: Duration = Duration::from_secs(2);
const FORESIGHT: Duration = Duration::from_secs(10);

/// A burst has more recent arrivals than this.
const FEW_ARRIVALS: f64 = 10.0;

/// To begin one, they must also be this part of all streams. A busy server sees that many by chance.
const LEAST_PART: f64 = 0.25;

/// Notices a burst of arrivals that is about to outgrow DRAM, as when all viewers come back after a restart.
///
/// A disk that is nearly full of streams needs them to have long leads, and has no time to build those.
/// It has the time while the first of a burst arrive, but only the fast tier has the room.
#[derive(Clone, Copy, Debug, Default)]
pub struct Burst {
    /// The mean number of streams, lately.
    usual: f64,
    as_of: Time,
    is_on: bool,
}

impl Burst {
    /// Notes that since the last call there have been this many `streams`, which have `reserved` so much.
    pub fn note(&mut self, streams: usize, reserved: Blocks, reservable: Blocks, now: Time) {
        let (streams, weight) =
            (streams as f64, (-now.since(self.as_of).div_duration_f64(MEMORY)).exp());
        let usual = self.usual * weight + streams * (1.0 - weight);
        // A cycle grows with the number of streams, and so does each one's window.
        let growth = 1.0 + (1.0 - usual / streams) * FORESIGHT.div_duration_f64(MEMORY);
        let foreseen = Blocks((reserved.0 as f64 * growth.powi(2)) as u64);
        let is_crowd = streams - usual >= streams * LEAST_PART;
        let outgrows = self.is_on || (is_crowd && excess(foreseen, reservable) > Blocks::ZERO);
        *self = Self { usual, as_of: now, is_on: outgrows && streams - usual > FEW_ARRIVALS };
    }

    /// Ends it, until DRAM is next foreseen to run short.
    pub fn cancel(&mut self) {
        self.is_on = false;
    }

    /// Whether readers are to be buffered although DRAM could still carry them.
    pub fn is_on(&self) -> bool {
        self.is_on
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether there is a burst after each second in which streams `arrive`. DRAM is crowded by 100.
    fn bursts(arrive: &[usize]) -> Vec<bool> {
        let (mut burst, mut streams) = (Burst::default(), 0);
        let after = |(second, count): (u64, &usize)| {
            streams += count;
            let reserved = Blocks(3 * streams.pow(2) as u64);
            burst.note(streams, reserved, Blocks(40_000), Time(Duration::from_secs(second)));
            burst.is_on()
        };
        (1..).zip(arrive).map(after).collect()
    }

    #[test]
    fn a_burst_lasts_from_when_dram_is_foreseen_to_run_short_until_all_have_come() {
        let seconds = bursts(&[20, 20, 20, 20, 0, 0, 0, 0]);
        assert_eq!(seconds, [false, true, true, true, true, false, false, false]);
    }

    #[test]
    fn a_slow_rise_and_a_burst_that_dram_can_carry_are_none() {
        assert!(!bursts(&[4; 30]).contains(&true));
        assert!(!bursts(&[20, 0, 0]).contains(&true));
        assert!(!bursts(&[[4; 20].as_slice(), &[16]].concat()).contains(&true));
    }
}
