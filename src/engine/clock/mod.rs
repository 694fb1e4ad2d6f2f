//! The pool's steady clock, by which objects are ordered and aged, and its watch on the wall clock.

mod timeline;

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Mutex, MutexGuard};

use self::timeline::{Change, Timeline, plausible_for};
use super::handles::Handles;
use super::tasks::blocking_on;
use super::tuning::CLOCK;
use super::walks::RuleChanges;
use crate::conditions::{ConditionKind, HealthCondition};
use crate::error::Result;
use crate::object::{ArrivalTime, SteadyTime};
use crate::store::Store;

const NOTE: &str = "clock";

/// Both clocks at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Now {
    pub(crate) wall: SystemTime,
    pub(crate) steady: SteadyTime,
}

pub(crate) struct Clock {
    store: Arc<Store>,
    rule_changes: Arc<RuleChanges>,
    state: Mutex<State>,
    /// The `keep` of each rule that has one.
    keeps: Vec<Duration>,
    /// The longest jump that is plausible for all of them.
    plausible: Duration,
}

struct State {
    timeline: Timeline,
    /// The moment that the timeline has come to.
    read_at: Instant,
    /// The steady time in the catalog's note, unless that lacks a jump.
    saved: Option<SteadyTime>,
    /// Whether ages have changed other than by the passing of time, since that was last asked.
    has_moved: bool,
    /// What a test has made of the wall clock.
    #[cfg(test)]
    skew_seconds: i64,
}

impl Clock {
    /// Goes on from where the pool's clock last stood, which was no earlier than `at_least`. It blocks.
    pub(crate) fn load(
        Handles { settings, store, .. }: &Handles,
        rule_changes: &Arc<RuleChanges>,
        at_least: SteadyTime,
    ) -> Result<Arc<Self>> {
        let note: Option<Timeline> = store.note(NOTE)?;
        let saved = note.as_ref().map(Timeline::steady);
        let mut timeline = note.map_or_else(|| timeline_of_newest(store), Ok)?;
        timeline.pass(store.latest_arrival()?.max(at_least).since(timeline.steady()));

        let keeps = Vec::from_iter(settings.rules.iter().filter_map(|rule| rule.keep));
        let plausible = plausible_for(keeps.iter().copied().min().unwrap_or(Duration::MAX));
        // An empty pool has nothing to lose by a wrong clock.
        let believed = if store.usage.objects() == 0 { Duration::MAX } else { plausible };
        let change = timeline.observe(SystemTime::now(), believed);
        let state = State {
            timeline,
            read_at: Instant::now(),
            saved: saved.filter(|_| change != Change::Jumped),
            has_moved: false,
            #[cfg(test)]
            skew_seconds: 0,
        };
        let (store, rule_changes) = (store.clone(), rule_changes.clone());
        let clock = Self { store, rule_changes, state: Mutex::new(state), keeps, plausible };
        // A pool whose `state_dir` is full can still be read, and the next start finds the same jump.
        if clock.needs_saving()
            && let Err(error) = clock.save()
        {
            tracing::warn!("the time of this start is not saved: {error}");
        }
        Ok(Arc::new(clock))
    }

    pub(crate) fn now(&self) -> Now {
        let (state, wall) = self.read();
        Now { wall, steady: state.timeline.steady() }
    }

    /// The age of each object at this moment, for a rule that removes or moves objects at the age `limit`.
    pub(crate) fn ages(&self, limit: Duration) -> impl Fn(ArrivalTime) -> Duration + use<> {
        let timeline = self.read().0.timeline.clone();
        move |came| timeline.age(came, limit)
    }

    pub(crate) fn condition(&self) -> Option<HealthCondition> {
        let doubted = self.doubted();
        let length = match (doubted.as_secs() + 30) / 60 {
            minutes @ ..120 => format!("{minutes} minutes"),
            minutes @ ..2880 => format!("{} hours", minutes / 60),
            minutes => format!("{} days", minutes / 1440),
        };
        let cause = format!(
            "the clock has jumped ahead by {length}, or the pool was closed for that long, and `keep` does \
             not count that time"
        );
        let cure = "set the clock right; if it is right, run `tierstream accept-clock`, and retention \
            removes what is overdue";
        (!doubted.is_zero()).then(|| ConditionKind::ClockJumped.because(cause, cure))
    }

    /// Takes the wall clock's jumps for time that has passed, and returns how much that adds.
    pub(crate) async fn accept(self: &Arc<Self>) -> Result<Duration> {
        let skipped = self.doubted();
        self.read().0.timeline.accept();
        self.rule_changes.note_all();
        blocking_on(self, Self::save).await.map(|()| skipped)
    }

    /// Watches for jumps and saves the clock when that is due, for as long as it is polled.
    pub(crate) async fn run(self: &Arc<Self>) {
        loop {
            if self.needs_saving()
                && let Err(error) = blocking_on(self, Self::save).await
            {
                tracing::warn!("the time is not saved: {error}");
            }
            if std::mem::take(&mut self.state.lock().has_moved) {
                self.rule_changes.note_all();
            }
            tokio::time::sleep(CLOCK.check_every).await;
        }
    }

    /// Steps the wall clock, until the next start.
    #[cfg(test)]
    pub(crate) fn step_wall(&self, seconds: i64) {
        self.read().0.skew_seconds += seconds;
    }

    #[cfg(test)]
    pub(crate) fn pass_time(&self, time: Duration) {
        let (mut state, _) = self.read();
        state.timeline.pass(time);
        state.skew_seconds += time.as_secs() as i64;
    }

    /// The most time that any rule leaves uncounted.
    fn doubted(&self) -> Duration {
        let (state, _) = self.read();
        self.keeps.iter().map(|&keep| state.timeline.doubted(keep)).max().unwrap_or_default()
    }

    /// Brings the timeline up to this moment, and returns the wall clock's time with it.
    fn read(&self) -> (MutexGuard<'_, State>, SystemTime) {
        let mut state = self.state.lock();
        let wall = SystemTime::now();
        #[cfg(test)]
        let wall = match Duration::from_secs(state.skew_seconds.unsigned_abs()) {
            skew if state.skew_seconds < 0 => wall - skew,
            skew => wall + skew,
        };
        // The odd nanoseconds are left for the next reading.
        let passed = Duration::from_micros(state.read_at.elapsed().as_micros() as u64);
        state.read_at += passed;
        state.timeline.pass(passed);
        let change = state.timeline.observe(wall, self.plausible);
        state.has_moved |= change != Change::None;
        state.saved = state.saved.filter(|_| change != Change::Jumped);
        (state, wall)
    }

    fn needs_saving(&self) -> bool {
        let (state, _) = self.read();
        let longest = self.plausible / CLOCK.saves_per_plausible_jump;
        state.saved.is_none_or(|saved| state.timeline.steady().since(saved) > longest)
    }

    /// It blocks. After a failure the next attempt is due no sooner than after a success.
    fn save(&self) -> Result<()> {
        let note_attempt = || {
            let (mut state, _) = self.read();
            state.saved = Some(state.timeline.steady());
            state.timeline.clone()
        };
        self.store.set_note(NOTE, note_attempt).inspect_err(|_| drop(note_attempt()))
    }
}

/// For a catalog that has no note, since it was rebuilt or is from release 0.1.0.
fn timeline_of_newest(store: &Store) -> Result<Timeline> {
    let mut newest = None;
    store.each("", |object| newest = newest.max(Some((object.last_arrival(), object.modified))))?;
    let now = SystemTime::now();
    Ok(match newest.unwrap_or((ArrivalTime::Wall(now), now)) {
        (ArrivalTime::Steady(steady), wall) => Timeline::starting(steady, wall),
        (ArrivalTime::Wall(_), wall) => Timeline::starting(SteadyTime::from_wall(wall), wall),
    })
}
