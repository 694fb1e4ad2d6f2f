//! When the objects of a rule are looked over, and the walk through them. Retention and shipping go by it.
//!
//! A walk learns when its rule next has something due. The rule is then left alone until that time, or until
//! one of its objects changes, so an idle pool is not walked at all. Each duty makes its own rounds, because
//! an upload may take hours and retention cannot wait for that.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use tierstream_config::settings::Rule;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use crate::engine::Engine;
use crate::error::Result;
use crate::library::Page;
use crate::object::ObjectInfo;

/// How many objects are in memory at once.
const PAGE: usize = 1024;

const SHORTEST_REST: Duration = Duration::from_secs(1);

/// With very many objects, looking them over takes at most one part in this many of the time.
const RESTS_PER_LOOK: u32 = 20;

/// The wait after a failure doubles from the first to the last, since a bucket charges for each attempt.
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LAST_RETRY: Duration = Duration::from_secs(300);

/// The clock is looked at this often, since a machine may sleep or have its time set.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// For the prefix of each rule, how often its objects have changed.
type Counts = BTreeMap<String, u64>;

#[derive(Default)]
pub(super) struct Changes(watch::Sender<Counts>);

/// One duty's rounds of the rules that it applies to.
pub(in crate::engine) struct Rounds<'a> {
    stops: Vec<Stop<'a>>,
    changes: watch::Receiver<Counts>,
    /// How long the last round spent looking, unless this is the first.
    looking: Option<Duration>,
}

struct Stop<'a> {
    rule: &'a Rule,
    changes_seen: u64,
    due: Option<SystemTime>,
    /// The last wait, if the last walk has failed.
    retry: Option<Duration>,
}

/// A pass through the objects that are one rule's, the recordings under way among them.
pub(in crate::engine) struct Walk<'a> {
    pub(in crate::engine) rule: &'a Rule,
    /// What the next page comes after, if there is one.
    next: Option<String>,
    looking: Duration,
    due: Option<SystemTime>,
}

impl Engine {
    pub(in crate::engine) fn rounds(&self, applies_to: fn(&Rule) -> bool) -> Rounds<'_> {
        self.0.chores.changes.rounds(self.0.settings.rules.iter().filter(|rule| applies_to(rule)))
    }

    /// Has the rule of `name` looked over again. A removal needs no such notice: it makes nothing due.
    pub(in crate::engine) fn note_change(&self, name: &str) {
        let has_duties = |rule: &&Rule| rule.has_retention() || rule.remote.is_some();
        if let Some(rule) = self.0.settings.rule_for(name).filter(has_duties) {
            self.0.chores.changes.note(rule);
        }
    }
}

impl Changes {
    fn note(&self, rule: &Rule) {
        self.0.send_modify(|counts| *counts.entry(rule.prefix.clone()).or_default() += 1);
    }

    fn rounds<'a>(&self, rules: impl Iterator<Item = &'a Rule>) -> Rounds<'a> {
        let due = Some(SystemTime::UNIX_EPOCH);
        let stops = rules.map(|rule| Stop { rule, changes_seen: 0, due, retry: None }).collect();
        Rounds { stops, changes: self.0.subscribe(), looking: None }
    }
}

impl<'a> Rounds<'a> {
    /// Waits until some rules need a walk. Each of these is to be handed to [`finish`](Self::finish).
    pub(in crate::engine) async fn next(&mut self) -> Vec<Walk<'a>> {
        if let Some(looking) = self.looking.replace(Duration::ZERO) {
            sleep(SHORTEST_REST.max(looking * RESTS_PER_LOOK)).await;
        }
        loop {
            let now = SystemTime::now();
            let walks = self.due_at(now);
            if !walks.is_empty() {
                return walks;
            }
            let due = self.stops.iter().filter_map(|stop| stop.due).min();
            let wait = due.map_or(Duration::MAX, |due| {
                due.duration_since(now).unwrap_or_default().min(LONGEST_WAIT)
            });
            // Whichever comes first leads to another look.
            timeout(wait, self.changes.changed()).await.ok();
        }
    }

    /// Notes when the walk's rule is next due, which after a failure is soon.
    pub(in crate::engine) fn finish(&mut self, walk: &Walk, outcome: &Result<()>) {
        *self.looking.get_or_insert_default() += walk.looking;
        let is_its = |stop: &&mut Stop| stop.rule.prefix == walk.rule.prefix;
        let Some(stop) = self.stops.iter_mut().find(is_its) else { return };
        let last = stop.retry.take();
        if outcome.is_err() {
            stop.retry = Some(last.map_or(FIRST_RETRY, |last| LAST_RETRY.min(last * 2)));
        }
        stop.due =
            stop.retry.map(|wait| SystemTime::now() + wait).into_iter().chain(walk.due).min();
    }

    fn due_at(&mut self, now: SystemTime) -> Vec<Walk<'a>> {
        let counts = self.changes.borrow_and_update();
        let walk = |stop: &mut Stop<'a>| {
            let count = counts.get(&stop.rule.prefix).copied().unwrap_or(0);
            let has_changed = std::mem::replace(&mut stop.changes_seen, count) != count;
            (has_changed || stop.due.is_some_and(|due| due <= now)).then(|| Walk::of(stop.rule))
        };
        self.stops.iter_mut().filter_map(walk).collect()
    }
}

impl<'a> Walk<'a> {
    pub(in crate::engine) fn of(rule: &'a Rule) -> Self {
        Self { rule, next: Some(String::new()), looking: Duration::ZERO, due: None }
    }

    pub(in crate::engine) async fn next_page(
        &mut self,
        engine: &Engine,
    ) -> Result<Option<Vec<ObjectInfo>>> {
        let Some(after) = self.next.take() else { return Ok(None) };
        let (pool, prefix, began) = (engine.clone(), self.rule.prefix.clone(), Instant::now());
        let list =
            move |_: &_| pool.list_pool(Page { prefix: &prefix, after: Some(&after), limit: PAGE });
        let mut page = engine.in_store(list).await?;
        self.next = page.get(PAGE - 1).map(|last| last.name.clone());
        page.retain(|object| engine.0.settings.rule_for(&object.name) == Some(self.rule));
        self.looking += began.elapsed();
        Ok(Some(page))
    }

    /// Asks for another walk once something that dates from `since` has this `age`.
    pub(in crate::engine) fn return_at(&mut self, since: SystemTime, age: Duration) {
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
    async fn round(rounds: &mut Rounds<'_>, age: Duration) -> Vec<String> {
        let mut walks = timeout(DAY, rounds.next()).await.unwrap_or_default();
        for walk in &mut walks {
            walk.return_at(SystemTime::now(), age);
            rounds.finish(walk, &Ok(()));
        }
        walks.iter().map(|walk| walk.rule.prefix.clone()).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn a_rule_is_walked_again_only_when_it_has_changed_or_is_due() {
        let (rules, changes) = (rules(), Changes::default());
        let mut rounds = changes.rounds(rules.iter());
        assert_eq!(round(&mut rounds, DAY * 7).await, ["a/", "b/"]);
        assert_eq!(round(&mut rounds, DAY * 7).await, [""; 0]);
        changes.note(&rules[1]);
        assert_eq!(round(&mut rounds, Duration::ZERO).await, ["b/"]);
        assert_eq!(round(&mut rounds, Duration::MAX).await, ["b/"]);
        assert_eq!(round(&mut rounds, DAY * 7).await, [""; 0]);
    }

    #[test]
    fn a_rule_that_keeps_failing_is_tried_ever_less_often() {
        let (rules, changes) = (rules(), Changes::default());
        let (mut rounds, walk) = (changes.rounds(rules[..1].iter()), Walk::of(&rules[0]));
        let mut finish = |outcome| {
            rounds.finish(&walk, &outcome);
            let is_due = |&wait: &Duration| !rounds.due_at(SystemTime::now() + wait).is_empty();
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
