//! Whether a disk that serves its streams in the order of their places gets to each in time.
//!
//! A sweep has a stop for each stream, and admission has made sure that a cycle holds a full turn at every
//! stop. The order is the same each time, so a stream needs only the lead that lasts until its own stop. A turn
//! moves that stop to the end of the sweep, and the stream's deadline on by a cycle. So if this sweep is on
//! time, so is every later one.

use std::time::Duration;

use crate::cost_model::Demand;
use crate::cycle::Cycle;
use crate::round::Round;
use crate::time::Time;

/// How often the detours are worked out anew for the delay that they cause, before they are given up.
const DETOUR_PASSES: usize = 6;
/// Each pass allows for this factor more delay than the last has found, so that the search ends.
const DETOUR_OVERSHOOT: f64 = 1.1;

/// A sweep works to have this much slack, as far as memory allows. Healthy drives stop for up to half a second,
/// and starts and seeks come in runs.
pub const AMPLE_SLACK: Duration = Duration::from_millis(1500);

/// A sweep is worked out for every decision, and floats are several times as quick as durations.
type Seconds = f64;

/// One stream's part in a sweep.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stop {
    /// A full turn, with a random access.
    cost: Seconds,
    access: Seconds,
    /// The disk time for each second of playing time.
    transfer: f64,
    need: Need,
    /// Whether its lead is never taken back, so that the sweep can count on a shorter turn.
    keeps_lead: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Need {
    Nothing,
    /// It runs out `lead` after the time when its client is next `due`, or comes back.
    Playing {
        due: Seconds,
        lead: Seconds,
    },
    /// It has this `lead` already, and its first turn should have ended `by` then.
    Starting {
        by: Seconds,
        lead: Seconds,
    },
}

/// How long a stream can do without its next turn. It is negative for one that is late, and for a buffered
/// stream that has less than the rest of its route takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LeadTime(Seconds);

impl LeadTime {
    /// What is left of `have` after `less`.
    pub fn new(have: Duration, less: Duration) -> Self {
        Self(have.as_secs_f64() - less.as_secs_f64())
    }
}

impl Stop {
    /// The stop of a stream that has all its data. It keeps its time in the sweep, in case some is taken back.
    pub fn finished(demand: Demand, cycle: Duration) -> Self {
        let [cost, access] = [demand.cost(cycle), demand.access()].map(|it| it.as_secs_f64());
        Self { cost, access, transfer: demand.transfer(), need: Need::Nothing, keeps_lead: false }
    }

    /// The stop of a stream that runs out `lead` after its client is next `due`.
    pub fn playing(demand: Demand, cycle: Duration, due: Time, LeadTime(lead): LeadTime) -> Self {
        Self { need: Need::Playing { due: seconds(due), lead }, ..Self::finished(demand, cycle) }
    }

    /// The stop of a stream whose first turn has to move `first`, and is wanted `by` then.
    pub fn starting(demand: Demand, first: Duration, by: Time, LeadTime(lead): LeadTime) -> Self {
        Self { need: Need::Starting { by: seconds(by), lead }, ..Self::finished(demand, first) }
    }

    /// The same for a stream with a window of its own, which has to be topped up only to a cycle and ample slack.
    pub fn keeping_lead(self) -> Self {
        Self { keeps_lead: true, ..self }
    }

    /// The same with no time in the sweep, for a stream that has yet to earn its place.
    pub fn uncounted(self) -> Self {
        Self { cost: 0.0, need: Need::Nothing, ..self }
    }

    /// When its first turn is wanted, if that is still to come.
    pub fn starts_by(&self) -> Option<Time> {
        if let Need::Starting { by, .. } = self.need { Some(time(by)) } else { None }
    }

    /// The playing time that its turn may move, if that may take `extra` beyond its price.
    pub fn longest_turn(&self, extra: Duration) -> Duration {
        span((self.cost - self.access + extra.as_secs_f64()) / self.transfer)
    }

    /// The playing time that it lacks for lasting `until` then, if it has its turn `now`.
    pub fn lacks(&self, until: Time, now: Time) -> Duration {
        span(seconds(until) - self.runs_out(seconds(now)))
    }

    /// Whether it asks more of the disk than the `old` stop did, by more than `tolerance`.
    pub fn is_tighter_than(&self, old: &Self, tolerance: Duration, now: Time) -> bool {
        let runs_out = |stop: &Self| stop.runs_out(seconds(now));
        self.cost > old.cost || runs_out(self) + tolerance.as_secs_f64() < runs_out(old)
    }

    /// What its turn costs, if it has to last `until` then.
    fn cost_until(&self, until: Seconds, now: Seconds) -> Seconds {
        match (self.need, until - self.runs_out(now)) {
            (Need::Playing { .. }, ..=0.0) if self.keeps_lead => 0.0,
            (Need::Playing { .. }, lacks) if self.keeps_lead => {
                self.cost.min(self.access + self.transfer * lacks)
            }
            _ => self.cost,
        }
    }

    fn runs_out(&self, now: Seconds) -> Seconds {
        match self.need {
            Need::Nothing => f64::INFINITY,
            Need::Playing { due, lead } => due.max(now) + lead,
            Need::Starting { lead, .. } => now + lead,
        }
    }
}

/// When a sweep would get to its stops. They are numbered from the one that the head comes to next.
///
/// The sweep may pass stops by, and so begin with a later one. Those that it has passed are then its last.
#[derive(Debug)]
pub struct Timetable {
    round: Round,
    now: Seconds,
    stops: Vec<Stop>,
    /// For each stop, the time from the start until its turn begins; and then the length of the sweep.
    begins: Vec<Seconds>,
    /// For each stop that it may begin with: how much later it could then start.
    slacks: Vec<Seconds>,
    /// What the playing streams' leads exceed their times by on average, counting no more than is ample.
    mean_slack: Seconds,
}

/// Turns out of order, by which the streams that a sweep would get to too late last until it does.
#[derive(Debug, PartialEq, Eq)]
pub struct Detours {
    /// The most urgent of those stops, if there is any.
    pub first: Option<usize>,
    /// By how much they hold the sweep up.
    pub delay: Duration,
}

impl Timetable {
    /// For a sweep that runs as `round` does, and in which each access is shorter by `saving`.
    pub fn new(round: Round, cycle: Cycle, saving: Duration, stops: Vec<Stop>, now: Time) -> Self {
        let (now, start, saving) = (seconds(now), seconds(round.start), saving.as_secs_f64());
        let time_for = |cost: Seconds| (cost - saving).max(0.0) * round.stretch;
        let back = start + (cycle.horizon() + AMPLE_SLACK).as_secs_f64();
        let mut begins = Vec::with_capacity(stops.len() + 1);
        let length = stops.iter().fold(0.0, |begin, stop| {
            begins.push(begin);
            begin + time_for(stop.cost_until(back + begin + stop.cost, now))
        });
        begins.push(length);

        // A stream that has not started has no lead to lose, so it takes no slack away. But it is never passed by.
        let spare = |(index, stop): (usize, &Stop)| match stop.need {
            Need::Starting { .. } => f64::INFINITY,
            _ => stop.runs_out(now) - start - begins[index + 1],
        };
        let (least, sum) = stops
            .iter()
            .enumerate()
            .map(spare)
            .fold((f64::INFINITY, 0.0), |(least, sum), spare| {
                (spare.min(least), sum + spare.min(AMPLE_SLACK.as_secs_f64()))
            });
        let mean_slack = sum / stops.len().max(1) as f64;
        // Those that are passed by wait for all the others, and may then need full turns.
        let (mut slacks, mut least_passed, mut ends) = (vec![least], f64::INFINITY, start + length);
        for (index, stop) in stops.iter().enumerate().take(stops.len().saturating_sub(1)) {
            ends += time_for(stop.cost);
            least_passed = least_passed.min(stop.runs_out(now) - ends);
            let gain = begins[index + 1];
            if least_passed + gain < 0.0 || stop.starts_by().is_some() {
                break;
            }
            slacks.push(least.min(least_passed) + gain);
        }
        Self { round, now, stops, begins, slacks, mean_slack }
    }

    /// All its stops, in a sweep that begins with `first`.
    pub fn order_from(&self, first: usize) -> impl Iterator<Item = usize> + use<> {
        (first..self.stops.len()).chain(0..first)
    }

    /// Of the stops up to `last`, the one to begin with for the most slack.
    pub fn best_up_to(&self, last: usize) -> usize {
        let slacks = self.slacks.iter().enumerate().take(last.saturating_add(1));
        slacks.fold(0, |best, (index, &slack)| if slack > self.slacks[best] { index } else { best })
    }

    /// The same of all stops.
    pub fn best(&self) -> usize {
        self.best_up_to(usize::MAX)
    }

    /// How much later the sweep could start with the stop `first`, or `None` if a stream would be late.
    pub fn slack_from(&self, first: usize) -> Option<Duration> {
        self.slacks.get(first).filter(|&&slack| slack >= 0.0).map(|&slack| span(slack))
    }

    /// The most of that.
    pub fn slack(&self) -> Option<Duration> {
        self.slack_from(self.best())
    }

    /// The slack that it would have if the streams' leads were levelled.
    pub fn mean_slack(&self) -> Duration {
        span(self.mean_slack)
    }

    /// Whether a playing stream would run out before its turn, and by `time`.
    pub fn is_late_by(&self, time: Time) -> bool {
        let (first, start) = (self.best(), seconds(self.round.start));
        self.stops.iter().enumerate().any(|(index, stop)| {
            let ends = start + self.seconds_to(index, first);
            stop.starts_by().is_none() && stop.runs_out(self.now) < ends.min(seconds(time))
        })
    }

    /// When its first turn can begin.
    pub fn start(&self) -> Time {
        self.round.start
    }

    /// How long all its turns take.
    pub fn length(&self) -> Duration {
        span(self.begins[self.stops.len()])
    }

    /// The time from its start with the stop `first` until the turn at `stop` has ended.
    pub fn time_to(&self, stop: usize, first: usize) -> Duration {
        span(self.seconds_to(stop, first))
    }

    /// The time that a detour takes which moves `playing_time` for `stop`.
    pub fn detour_time(&self, stop: usize, playing_time: Duration) -> Duration {
        span(self.detour_seconds(stop, playing_time.as_secs_f64()))
    }

    /// The detours that bring every stream to its stop with `margin` left, or `None` if there is not the time.
    /// Those that have not started count only `with_starts`. Of the others, `most_playing` may have one.
    pub fn detours(
        &self,
        margin: Duration,
        with_starts: bool,
        most_playing: usize,
    ) -> Option<Detours> {
        let (first, start, margin) = (self.best(), seconds(self.round.start), margin.as_secs_f64());
        let mut delay = 0.0;
        for _ in 0..DETOUR_PASSES {
            let late = self.stops.iter().enumerate().filter_map(|(index, stop)| {
                let (ends, runs_out) =
                    (start + delay + self.seconds_to(index, first), stop.runs_out(self.now));
                let deadline = match stop.need {
                    Need::Starting { by, .. } => with_starts.then_some(by)?,
                    _ => runs_out,
                };
                let lacks = (ends + margin - runs_out).max(0.0);
                (ends > deadline).then(|| (deadline, self.detour_seconds(index, lacks), index))
            });
            let mut late: Vec<_> = late.collect();
            if late.iter().filter(|it| self.stops[it.2].starts_by().is_none()).count()
                > most_playing
            {
                return None;
            }
            late.sort_by(|a, b| a.0.total_cmp(&b.0));
            let ends = late.iter().try_fold(start, |begins, &(deadline, time, _)| {
                Some(begins + time).filter(|&ends| ends <= deadline)
            })?;
            if ends - start <= delay {
                return Some(Detours { first: late.first().map(|it| it.2), delay: span(delay) });
            }
            delay = (ends - start) * DETOUR_OVERSHOOT;
        }
        None
    }

    fn seconds_to(&self, stop: usize, first: usize) -> Seconds {
        let around = if stop < first { self.begins[self.stops.len()] } else { 0.0 };
        self.begins[stop + 1] - self.begins[first] + around
    }

    fn detour_seconds(&self, stop: usize, playing_time: Seconds) -> Seconds {
        let Stop { access, transfer, .. } = self.stops[stop];
        (access * 2.0 + transfer * playing_time) * self.round.stretch
    }
}

/// The part of a cycle for which the readers that share a sweep's DRAM hold data, on average by their rates.
///
/// Each holds what lasts until its stop, and the one whose turn it is a cycle more. That is half a cycle if they
/// are many and alike, and up to two if one is alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fill(u32);

impl Fill {
    /// It is rounded up to so many steps a cycle, so that most arrivals leave the reservations as they are.
    const STEPS: f64 = 64.0;
    /// Turns in slow zones take longer, and lie side by side. That adds about this much.
    const FOR_ZONES: f64 = 0.03;

    /// For so many readers of one rate that lie all over a disk.
    pub fn even(readers: usize) -> Self {
        Self::at_least((0.5 + Self::FOR_ZONES + 1.5 / readers.max(1) as f64).min(2.0))
    }

    /// The most that it comes to at any point of a sweep. Each of the `stops` has the cost of its turn, and
    /// the rate at which it plays from the shared DRAM.
    pub fn of(stops: &[(Duration, f64)]) -> Self {
        let length: Seconds = stops.iter().map(|(cost, _)| cost.as_secs_f64()).sum();
        let all: f64 = stops.iter().map(|&(_, rate)| rate).sum();
        let (mut reached, mut held, mut growth, mut most_growth, mut fastest) =
            (0.0, 0.0, 0.0, 0.0_f64, 0.0_f64);
        for &(cost, rate) in stops {
            let part = cost.as_secs_f64() / length;
            reached += part;
            held += rate * reached;
            // Its turn adds a cycle of its rate, while all play on.
            growth += rate - all * part;
            (most_growth, fastest) = (most_growth.max(growth), fastest.max(rate));
        }
        Self::at_least(if all > 0.0 { (held + most_growth + fastest) / all } else { 0.0 })
    }

    /// That part of `cycle`.
    pub fn of_cycle(self, cycle: Duration) -> Duration {
        cycle.mul_f64(f64::from(self.0) / Self::STEPS)
    }

    fn at_least(part: f64) -> Self {
        Self((part * Self::STEPS).ceil() as u32)
    }
}

fn seconds(time: Time) -> Seconds {
    time.0.as_secs_f64()
}

fn span(seconds: Seconds) -> Duration {
    Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX)
}

fn time(seconds: Seconds) -> Time {
    Time(span(seconds))
}

#[cfg(test)]
mod tests {
    use super::*;

    const CYCLE: Duration = Duration::from_secs(1);

    fn ms(millis: u64) -> Duration {
        Duration::from_millis(millis)
    }

    /// Four turns of 250 ms, for streams with these leads.
    fn timetable(leads_ms: [u64; 4]) -> Timetable {
        let (demand, zero) = (Demand::new(ms(10), 0.24), Duration::ZERO);
        let stop = |lead| Stop::playing(demand, CYCLE, Time(zero), LeadTime::new(ms(lead), zero));
        let cycle =
            Cycle { length: CYCLE, margin: zero, backlog: zero, allowance: zero, fill: None };
        let round = Round { start: Time(zero), stretch: 1.0 };
        Timetable::new(round, cycle, zero, leads_ms.map(stop).into(), Time(zero))
    }

    fn slack_ms(table: &Timetable) -> Option<u64> {
        table.slack().map(|slack| (slack.as_secs_f64() * 1e3).round() as u64)
    }

    #[test]
    fn each_stream_needs_only_the_lead_that_lasts_until_its_stop() {
        assert_eq!(slack_ms(&timetable([300, 550, 800, 1050])), Some(50));
        assert_eq!(slack_ms(&timetable([300, 550, 700, 1050])), None);
    }

    #[test]
    fn a_stream_that_lasts_until_the_next_sweep_is_passed_by() {
        let table = timetable([5000, 300, 550, 800]);
        assert_eq!((table.best(), slack_ms(&table), table.slack_from(0)), (1, Some(50), None));
    }

    #[test]
    fn a_late_stream_gets_a_detour_if_the_others_can_spare_the_time() {
        let detours = |leads, most| timetable(leads).detours(Duration::ZERO, false, most);
        assert_eq!(detours([600, 850, 950, 700], 1).map(|it| it.first), Some(Some(3)));
        assert_eq!(detours([600, 850, 950, 700], 0), None);
        assert_eq!(detours([260, 510, 760, 700], 1), None);
    }

    #[test]
    fn the_fill_bounds_what_is_held_at_every_point_of_any_sweep() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let stop = |_| (ms(random.u64(1..100)), random.f64().powi(4) + 1e-3);
            let mut stops: Vec<_> = (0..12).map(stop).collect();
            let length: Duration = stops.iter().map(|it| it.0).sum();
            let all: f64 = stops.iter().map(|it| it.1).sum();
            let reserved = all * Fill::of(&stops).of_cycle(length).as_secs_f64();
            for _ in 0..stops.len() {
                let (mut ends, mut held) = (Duration::ZERO, stops[0].1 * length.as_secs_f64());
                for &(cost, rate) in &stops {
                    ends += cost;
                    held += rate * ends.as_secs_f64();
                }
                assert!(held <= reserved * (1.0 + 1e-6), "{held} in {reserved}");
                stops.rotate_left(1);
            }
        }
    }

    #[test]
    fn many_like_readers_hold_about_half_a_cycle_and_one_alone_two() {
        assert_eq!(Fill::of(&[(ms(10), 1.0); 100]).of_cycle(ms(6400)), ms(3300));
        assert_eq!(Fill::of(&[(ms(10), 1.0)]).of_cycle(CYCLE), CYCLE * 2);
    }
}
