//! Reads `[[rules]]`, `[admission]` and `[floors]`.
//!
//! Contradictions are refused here so that the scheduler never has to choose
//! which half of one to believe.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::Result;
use super::table::Table;
use super::value::Value;
use crate::Size;
use crate::error::Problem;
use crate::settings::{Admission, AdmissionMode, Density, Durability, Floors, Rule};
use crate::units::quoted;
use crate::{Class, Share};

const MOST_RULES: usize = 1024;
const LONGEST_PREFIX: usize = 1024;
const MOST_FLOORS: Share = Share::percent(90);

const KEEP: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(36_500 * 24 * 60 * 60);
const KEEP_SIZE: RangeInclusive<Size> =
    Size::from_bytes(1_000_000)..=Size::from_bytes(1_000_000_000_000_000);
const SHORTEST_WAIT: Duration = Duration::from_millis(10);
const LONGEST_WAIT: Duration = Duration::from_secs(10 * 60);
const LONGEST_PAUSE: Duration = Duration::from_secs(24 * 60 * 60);
const MOST_JITTER: Duration = Duration::from_secs(10);

pub(super) fn rules(root: &Table, warnings: &mut Vec<Problem>) -> Result<Vec<Rule>> {
    let mut prefixes = HashSet::new();
    let mut rules = Vec::new();
    for table in root.list("rules", MOST_RULES)? {
        let rule = rule(&table, root)?;
        if !prefixes.insert(rule.prefix.clone()) {
            let cause = format!("two rules have the prefix {}", quoted(&rule.prefix));
            return Err(table.problem_at("prefix", cause, "merge them into one"));
        }
        if rule.prefix.starts_with('/') || rule.prefix.contains('*') {
            warnings.push(table.problem_at(
                "prefix",
                format!(
                    "{} is compared letter for letter with the start of a name",
                    quoted(&rule.prefix)
                ),
                r#"write it like "films/", with no leading `/` and no `*`"#,
            ));
        }
        rules.push(rule);
    }
    Ok(rules)
}

fn rule(table: &Table, root: &Table) -> Result<Rule> {
    let prefix = table.require("prefix", "films/")?.text()?;
    if prefix.len() > LONGEST_PREFIX {
        let cure = format!("keep it to {LONGEST_PREFIX} bytes at most");
        return Err(table.problem_at("prefix", "`prefix` is too long", cure));
    }
    let rate = table.read("rate", Value::quantity)?;
    let class = table.read("class", |value| value.choice(Class::NAMES))?;
    let durability =
        table.read("durability", |value| value.choice(Durability::NAMES))?.unwrap_or_default();
    let keep = table.read("keep", |value| value.age(KEEP))?;
    let keep_size = table.read("keep_size", |value| value.size(KEEP_SIZE))?;
    let scan = table.read("scan", |value| value.choice(Density::NAMES))?;
    let archive_after = table.read("archive_after", |value| value.age(KEEP))?;
    let remote = super::remote::of_rule(table, archive_after, root)?;
    match (class, rate) {
        (Some(Class::Stream), None) => Err(table.problem_at(
            "class",
            r#"class "stream" needs a rate"#,
            r#"add one to this rule, as in `rate = "8 Mbit/s"`"#,
        )),
        (Some(class), Some(_)) if class != Class::Stream => Err(table.problem_at(
            "rate",
            format!(r#"class "{class}" cannot have a rate"#),
            "remove `rate`, or remove `class` to make these objects streams",
        )),
        _ => Ok(Rule {
            prefix: prefix.to_owned(),
            rate,
            class,
            durability,
            keep,
            keep_size,
            scan,
            remote,
            archive_after,
        }),
    }
}

pub(super) fn admission(table: &Table, warnings: &mut Vec<Problem>) -> Result<Admission> {
    let default = Admission::default();
    let duration = |key, range, default| -> Result<Duration> {
        Ok(table.read(key, |value| value.duration(range))?.unwrap_or(default))
    };
    let admission = Admission {
        mode: table
            .read("mode", |value| value.choice(AdmissionMode::NAMES))?
            .unwrap_or(default.mode),
        start_within: duration("start_within", SHORTEST_WAIT..=LONGEST_WAIT, default.start_within)?,
        pause_after: duration("pause_after", SHORTEST_WAIT..=LONGEST_PAUSE, default.pause_after)?,
        jitter: duration("jitter", Duration::ZERO..=MOST_JITTER, default.jitter)?,
        max_cycle: duration("max_cycle", SHORTEST_WAIT..=LONGEST_WAIT, default.max_cycle)?,
        failure_reserve: table
            .read("failure_reserve", Value::flag)?
            .unwrap_or(default.failure_reserve),
    };
    if admission.jitter >= admission.start_within {
        warnings.push(table.problem_at(
            "jitter",
            "`jitter` uses up all of `start_within`",
            "lower the first or raise the second",
        ));
    }
    Ok(admission)
}

pub(super) fn floors(table: &Table) -> Result<Floors> {
    let default = Floors::default();
    let floors = Floors {
        interactive: table.read("interactive", Value::quantity)?.unwrap_or(default.interactive),
        best_effort: table.read("best_effort", Value::quantity)?.unwrap_or(default.best_effort),
        background: table.read("background", Value::quantity)?.unwrap_or(default.background),
    };
    let Floors { interactive, best_effort, background } = floors;
    if !MOST_FLOORS.holds(&[interactive, best_effort, background]) {
        return Err(table.problem(
            format!("the floors ({interactive}, {best_effort} and {background}) add up to more than {MOST_FLOORS}"),
            "lower them, so that streams have time to reserve",
        ));
    }
    Ok(floors)
}
