//! How much may be written to a flash device.
//!
//! The budget is a mean over a week, so that an evening's peak fits. Promotion can always wait, so it
//! stops early, and may not spend one day what belongs to another.

use std::collections::VecDeque;
use std::time::Duration;

use tierstream_tiers::Blocks;

use crate::time::Time;

const HOUR: Duration = Duration::from_secs(3600);
const HOURS_A_DAY: usize = 24;
const DAYS: u64 = 7;
const HOURS: usize = HOURS_A_DAY * DAYS as usize;

/// More than any device can write, and so little that a week of it can be summed.
const MOST_IN_AN_HOUR: Blocks = Blocks(1 << 48);

/// What a write is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WritePurpose {
    /// A title that has become popular.
    Promotion,
    /// A new buffered stream, or a title that a user has asked for.
    Demand,
}

/// One device's writes of the last week.
#[derive(Clone, Debug, Default)]
pub struct Wear {
    /// `None` for a device that does not wear.
    pub daily: Option<Blocks>,
    /// What the streams that are playing have still to write.
    pub owed: Blocks,
    /// The writes in each hour, the latest first.
    hours: VecDeque<Blocks>,
    /// When the latest began.
    began: Time,
}

impl Wear {
    /// Takes over a [`history`](Self::history) that is `age` old at the start.
    pub fn restore(&mut self, history: &[Blocks], age: Duration) {
        let idle = std::iter::repeat_n(Blocks::ZERO, hours_in(age));
        self.hours =
            idle.chain(history.iter().map(|&len| len.min(MOST_IN_AN_HOUR))).take(HOURS).collect();
    }

    /// The writes in each hour of the last week, the latest first.
    pub fn history(&self, now: Time) -> impl Iterator<Item = Blocks> + '_ {
        let idle = std::iter::repeat_n(Blocks::ZERO, hours_in(now.since(self.began)));
        idle.chain(self.hours.iter().copied()).take(HOURS)
    }

    /// Counts a write.
    pub fn spend(&mut self, len: Blocks, now: Time) {
        if self.hours.is_empty() || now >= self.began + HOUR {
            self.hours = self.history(now).chain([Blocks::ZERO]).take(HOURS).collect();
            self.began = Time(HOUR * now.0.div_duration_f64(HOUR) as u32);
        }
        self.hours[0] += len;
    }

    /// What has been written in the last week.
    pub fn spent(&self, now: Time) -> Blocks {
        self.history(now).sum()
    }

    /// What may be written in a week.
    pub fn weekly(&self) -> Option<Blocks> {
        self.daily.map(|daily| daily * DAYS)
    }

    /// Whether `len` more may be written.
    pub fn allows(&self, purpose: WritePurpose, len: Blocks, now: Time) -> bool {
        let Some(daily) = self.daily else { return true };
        let week = self.spent(now) + self.owed + len;
        match purpose {
            WritePurpose::Demand => week <= daily * DAYS,
            WritePurpose::Promotion => {
                let day = self.history(now).take(HOURS_A_DAY + 1).sum::<Blocks>() + len;
                day <= daily * 3 / 4 && week <= daily * DAYS * 3 / 4
            }
        }
    }
}

fn hours_in(span: Duration) -> usize {
    (span.div_duration_f64(HOUR) as usize).min(HOURS)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowed(wear: &Wear, hour: u32) -> [bool; 2] {
        [WritePurpose::Promotion, WritePurpose::Demand]
            .map(|it| wear.allows(it, Blocks::ONE, Time(HOUR * hour)))
    }

    #[test]
    fn promotion_stops_first_and_both_come_back() {
        let mut wear = Wear { daily: Some(Blocks(100)), ..Wear::default() };
        wear.spend(Blocks(75), Time(HOUR));
        assert_eq!([allowed(&wear, 2), allowed(&wear, 27)], [[false, true], [true, true]]);
        wear.spend(Blocks(625), Time(HOUR * 30));
        assert_eq!(allowed(&wear, 60), [false, false]);
        assert_eq!([allowed(&wear, 170), allowed(&wear, 199)], [[false, true], [true, true]]);
    }

    #[test]
    fn a_restart_forgives_only_what_time_has() {
        let mut wear = Wear { daily: Some(Blocks(100)), ..Wear::default() };
        wear.spend(Blocks(700), Time::default());
        let history: Vec<_> = wear.history(Time(HOUR * 100)).collect();
        wear.restore(&history, HOUR * 60);
        assert_eq!([allowed(&wear, 7), allowed(&wear, 8)], [[false, false], [true, true]]);
    }
}
