//! The holds of a pool, and what holding and releasing make of them.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::HoldRange;
use crate::engine::Selection;
use crate::engine::clock::Now;
use crate::object::{ArrivalTime, ObjectInfo, SteadyTime};

/// So many ended holds are remembered, so that a release which is sent twice does no more than once.
const MOST_ENDED: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct HoldList {
    /// In the order of their selections, which has names before prefixes.
    holds: Vec<Entry>,
    /// The ranges that have been released since the last hold was made.
    ended: Vec<HoldRange>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Entry {
    #[serde(flatten)]
    pub(super) range: HoldRange,
    #[serde(with = "humantime_serde")]
    pub(super) made: SystemTime,
    /// A hold with no end covers what had begun by this time.
    #[serde(rename = "made_us")]
    pub(super) made_steady: SteadyTime,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) except: Vec<HoldRange>,
}

/// Which objects the range of a release meets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Matched {
    Nothing,
    Objects,
    /// Some that are held by their manifests, which count as holds of their names.
    Flagged,
}

/// Which holds a release has been taken to mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ReleaseScope {
    /// The hold with exactly that range.
    Same,
    /// Those that lie within it.
    Within,
    /// A part of each that it overlaps.
    Parts,
}

impl Entry {
    pub(super) fn covers(&self, object: &ObjectInfo) -> bool {
        self.range.meets(object)
            && (self.range.to.is_some()
                || object.first_arrival() <= ArrivalTime::Steady(self.made_steady))
            && !self.except.iter().any(|part| part.meets(object))
    }

    fn end(&self) -> SystemTime {
        self.range.to.unwrap_or(self.made)
    }

    fn lies_within(&self, other: &HoldRange) -> bool {
        other.selection.covers(&self.range.selection)
            && other.from <= self.range.from
            && other.to.is_none_or(|to| self.end() <= to)
    }

    fn overlaps(&self, other: &HoldRange) -> bool {
        let HoldRange { selection, from, to } = &self.range;
        (other.selection.covers(selection) || selection.covers(&other.selection))
            && other.to.is_none_or(|end| *from <= Some(end))
            && to.is_none_or(|end| other.from <= Some(end))
    }
}

impl HoldList {
    pub(super) fn parse(json: &str) -> serde_json::Result<Self> {
        let mut list: Self = serde_json::from_str(json)?;
        list.holds.sort_by(|a, b| a.range.selection.cmp(&b.range.selection));
        Ok(list)
    }

    pub(super) fn to_json(&self) -> String {
        serde_json::to_string(self).expect("its times are between 1970 and 9999")
    }

    pub(super) fn entries(&self) -> &[Entry] {
        &self.holds
    }

    /// The indices of the entries that cover `object`.
    pub(super) fn covering<'a>(&'a self, object: &'a ObjectInfo) -> impl Iterator<Item = usize> {
        let end_of_names = |is_before: &dyn Fn(&str) -> bool| {
            self.holds.partition_point(
                |entry| matches!(&entry.range.selection, Selection::Name(name) if is_before(name)),
            )
        };
        let own = object.name.as_str();
        let named = end_of_names(&|name| name < own)..end_of_names(&|name| name <= own);
        let prefixes = end_of_names(&|_| true)..self.holds.len();
        named.chain(prefixes).filter(|&index| self.holds[index].covers(object))
    }

    /// Holding a range again makes its hold anew.
    pub(super) fn hold(&mut self, range: HoldRange, now: Now) {
        self.ended.clear();
        self.holds.retain(|entry| entry.range != range);
        let place = self.holds.partition_point(|entry| entry.range.selection <= range.selection);
        let made = SteadyTime::from_wall(now.wall).to_wall();
        self.holds.insert(place, Entry { range, made, made_steady: now.steady, except: vec![] });
    }

    /// Ends the least that `range` can mean. It is `now` by the wall clock.
    pub(super) fn release(
        &mut self,
        range: &HoldRange,
        matched: Matched,
        now: SystemTime,
    ) -> ReleaseScope {
        let has_times = range.from.or(range.to).is_some();
        if has_times && self.ended.contains(range) {
            return ReleaseScope::Same;
        }
        let scope = if self.end_all(|entry| entry.range == *range) {
            ReleaseScope::Same
        } else if self.end_all(|entry| entry.lies_within(range)) || matched == Matched::Flagged {
            ReleaseScope::Within
        } else {
            for entry in self.holds.iter_mut().filter(|entry| entry.overlaps(range)) {
                let may_free = matched != Matched::Nothing || entry.range.reaches_past(now);
                if may_free && !entry.except.contains(range) {
                    entry.except.push(range.clone());
                }
            }
            return ReleaseScope::Parts;
        };
        if has_times {
            self.ended.drain(..(self.ended.len() + 1).saturating_sub(MOST_ENDED));
            self.ended.push(range.clone());
        }
        scope
    }

    /// Says whether there were any.
    pub(super) fn end_all(&mut self, is_over: impl Fn(&Entry) -> bool) -> bool {
        let count = self.holds.len();
        self.holds.retain(|entry| !is_over(entry));
        self.holds.len() < count
    }
}
