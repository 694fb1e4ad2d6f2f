//! Walks through the objects of a rule, and when they are due. Retention and shipping go by them.
//!
//! A walk learns when its rule next has something due. The rule is then left alone until that time, or until
//! one of its objects changes, so an idle pool is not walked at all. Each job has its own schedule, because
//! an upload may take hours and retention cannot wait for that.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tierstream_config::settings::{Rule, Settings};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::handles::Handles;
use super::namespace::Namespace;
use super::tuning::{PAGING, WALKING};
use crate::error::Result;
use crate::library::Page;
use crate::object::ObjectInfo;

/// For the prefix of each rule, how often its objects have changed.
type Counts = BTreeMap<String, u64>;

#[derive(Default)]
struct Counters(watch::Sender<Counts>);

/// When one job next walks each of the rules that it applies to.
pub(crate) struct WalkSchedule<'a> {
    rules: Vec<RuleState<'a>>,
    changes: watch::Receiver<Counts>,
    /// How long the last round of walks spent listing, unless this is the first.
    listing_time: Option<Duration>,
}

struct RuleState<'a> {
    rule: &'a Rule,
    changes_seen: u64,
    due: Option<SystemTime>,
    /// The last wait, if the last walk has failed.
    retry: Option<Duration>,
}

/// A pass through the objects that are one rule's, the recordings under way among them.
pub(crate) struct Walk<'a> {
    pub(crate) rule: &'a Rule,
    /// What the next page comes after, if there is one.
    next: Option<String>,
    listing_time: Duration,
    due: Option<SystemTime>,
}

/// Is told of changes to objects, and makes their rules due for a walk.
pub(crate) struct RuleChanges {
    settings: Arc<Settings>,
    counters: Counters,
}

impl RuleChanges {
    pub(crate) fn new(base: &Handles) -> Arc<Self> {
        Arc::new(Self { settings: base.settings.clone(), counters: Counters::default() })
    }

    /// Has the rule of `name` walked again. A removal needs no such notice, since it makes nothing due.
    pub(crate) fn note(&self, name: &str) {
        let has_jobs = |rule: &&Rule| rule.has_retention() || rule.remote.is_some();
        if let Some(rule) = self.settings.rule_for(name).filter(has_jobs) {
            self.counters.note(rule);
        }
    }

    /// Has every rule walked again, since the holds or the objects' ages have changed.
    pub(crate) fn note_all(&self) {
        self.settings.rules.iter().for_each(|rule| self.note(&rule.prefix));
    }
}

/// Schedules walks, and lists their pages.
pub(crate) struct RuleWalker {
    settings: Arc<Settings>,
    changes: Arc<RuleChanges>,
    namespace: Arc<Namespace>,
}

impl RuleWalker {
    pub(crate) fn new(
        base: &Handles,
        changes: &Arc<RuleChanges>,
        namespace: &Arc<Namespace>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            changes: changes.clone(),
            namespace: namespace.clone(),
        })
    }

    /// A schedule in which every rule that the job `applies_to` is due at once.
    pub(crate) fn schedule(&self, applies_to: fn(&Rule) -> bool) -> WalkSchedule<'_> {
        self.changes.counters.schedule(self.settings.rules.iter().filter(|rule| applies_to(rule)))
    }

    pub(crate) async fn next_page(&self, walk: &mut Walk<'_>) -> Result<Option<Vec<ObjectInfo>>> {
        let Some(after) = walk.next.take() else { return Ok(None) };
        let (prefix, limit, began) = (&walk.rule.prefix, PAGING.objects, Instant::now());
        let mut page =
            self.namespace.list_pool(Page { prefix, after: Some(&after), limit }).await?;
        walk.next = page.get(limit - 1).map(|last| last.name.clone());
        page.retain(|object| self.settings.rule_for(&object.name) == Some(walk.rule));
        walk.listing_time += began.elapsed();
        Ok(Some(page))
    }
}

impl Counters {
    fn note(&self, rule: &Rule) {
        self.0.send_modify(|counts| *counts.entry(rule.prefix.clone()).or_default() += 1);
    }

    fn schedule<'a>(&self, rules: impl Iterator<Item = &'a Rule>) -> WalkSchedule<'a> {
        let due = Some(SystemTime::UNIX_EPOCH);
        let rules =
            rules.map(|rule| RuleState { rule, changes_seen: 0, due, retry: None }).collect();
        WalkSchedule { rules, changes: self.0.subscribe(), listing_time: None }
    }
}

impl<'a> WalkSchedule<'a> {
    /// Waits until some rules need a walk. Each of these is to be handed to [`finish`](Self::finish).
    pub(crate) async fn next(&mut self) -> Vec<Walk<'a>> {
        if let Some(listing_time) = self.listing_time.replace(Duration::ZERO) {
            sleep(WALKING.shortest_pause.max(listing_time * WALKING.pause_factor)).await;
        }
        loop {
            let now = SystemTime::now();
            let walks = self.due_at(now);
            if !walks.is_empty() {
                return walks;
            }
            let due = self.rules.iter().filter_map(|state| state.due).min();
            let wait = due.map_or(Duration::MAX, |due| {
                due.duration_since(now).unwrap_or_default().min(WALKING.check_clock_every)
            });
            // A timeout and a change both lead to another check.
            timeout(wait, self.changes.changed()).await.ok();
        }
    }

    /// Notes when the walk's rule is next due, which after a failure is soon.
    pub(crate) fn finish(&mut self, walk: &Walk, outcome: &Result<()>) {
        *self.listing_time.get_or_insert_default() += walk.listing_time;
        let is_its = |state: &&mut RuleState| state.rule.prefix == walk.rule.prefix;
        let Some(state) = self.rules.iter_mut().find(is_its) else { return };
        let last = state.retry.take();
        if outcome.is_err() {
            state.retry =
                Some(last.map_or(WALKING.first_retry, |last| WALKING.last_retry.min(last * 2)));
        }
        state.due =
            state.retry.map(|wait| SystemTime::now() + wait).into_iter().chain(walk.due).min();
    }

    fn due_at(&mut self, now: SystemTime) -> Vec<Walk<'a>> {
        let counts = self.changes.borrow_and_update();
        let walk = |state: &mut RuleState<'a>| {
            let count = counts.get(&state.rule.prefix).copied().unwrap_or(0);
            let has_changed = std::mem::replace(&mut state.changes_seen, count) != count;
            (has_changed || state.due.is_some_and(|due| due <= now)).then(|| Walk::of(state.rule))
        };
        self.rules.iter_mut().filter_map(walk).collect()
    }
}

impl<'a> Walk<'a> {
    pub(crate) fn of(rule: &'a Rule) -> Self {
        Self { rule, next: Some(String::new()), listing_time: Duration::ZERO, due: None }
    }

    /// Asks for another walk once something that dates from `since` has this `age`.
    pub(crate) fn return_at(&mut self, since: SystemTime, age: Duration) {
        self.due = self.due.into_iter().chain(since.checked_add(age)).min();
    }
}

#[cfg(test)]
mod tests {
    use tierstream_config::Config;

    use super::*;
    use crate::error::Error;

    const DAY: Duration = Duration::from_secs(86_400);

    fn rules() -> Vec<Rule> {
        let text = "dram.size = '32 MiB'\n\
            disks.devices = [{ path = 'disk', size = '1 GB' }]\n\
            rules = [{ prefix = 'a/', keep = '7 days' }, { prefix = 'b/', keep = '7 days' }]";
        Config::parse(text, "/pool").unwrap().settings().rules.clone()
    }

    /// The prefixes of the next round, if one comes within a day of the paused clock.
    async fn round(schedule: &mut WalkSchedule<'_>, age: Duration) -> Vec<String> {
        let mut walks = timeout(DAY, schedule.next()).await.unwrap_or_default();
        for walk in &mut walks {
            walk.return_at(SystemTime::now(), age);
            schedule.finish(walk, &Ok(()));
        }
        walks.iter().map(|walk| walk.rule.prefix.clone()).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn a_rule_is_walked_again_only_when_it_has_changed_or_is_due() {
        let (rules, changes) = (rules(), Counters::default());
        let mut schedule = changes.schedule(rules.iter());
        assert_eq!(round(&mut schedule, DAY * 7).await, ["a/", "b/"]);
        assert_eq!(round(&mut schedule, DAY * 7).await, [""; 0]);
        changes.note(&rules[1]);
        assert_eq!(round(&mut schedule, Duration::ZERO).await, ["b/"]);
        assert_eq!(round(&mut schedule, Duration::MAX).await, ["b/"]);
        assert_eq!(round(&mut schedule, DAY * 7).await, [""; 0]);
    }

    #[test]
    fn a_rule_that_keeps_failing_is_tried_ever_less_often() {
        let (rules, changes) = (rules(), Counters::default());
        let (mut schedule, walk) = (changes.schedule(rules[..1].iter()), Walk::of(&rules[0]));
        let mut finish = |outcome| {
            schedule.finish(&walk, &outcome);
            let is_due = |&wait: &Duration| !schedule.due_at(SystemTime::now() + wait).is_empty();
            let waits = [5, 10, 20, 40, 80, 160, 300].map(Duration::from_secs);
            waits.into_iter().find(is_due).map(|wait| wait.as_secs())
        };
        let failures = [(); 8].map(|()| finish(Err(Error::Changed)));
        assert_eq!(failures[..2], [Some(5), Some(10)]);
        assert_eq!(failures[7], Some(300));
        assert_eq!(finish(Ok(())), None);
        assert_eq!(finish(Err(Error::Changed)), Some(5));
    }
}
