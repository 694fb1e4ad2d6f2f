//! What a hold is about, and how it is listed.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::engine::Selection;
use crate::footage::{Moment, Period};
use crate::object::{ObjectInfo, TO_YEAR_10000};

/// The objects of a selection that were being recorded, or were stored, in a stretch of time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HoldRange {
    /// A name or a prefix.
    #[serde(flatten)]
    pub selection: Selection,
    /// The start of the time, if it has one.
    #[serde(default, with = "humantime_serde")]
    pub from: Option<SystemTime>,
    /// Its end. A hold that has none covers what had begun when it was made.
    #[serde(default, with = "humantime_serde")]
    pub to: Option<SystemTime>,
}

/// One of a pool's [holds](crate::Engine::holds).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hold {
    /// What it covers.
    #[serde(flatten)]
    pub range: HoldRange,
    /// The parts of that which have been released.
    pub except: Vec<HoldRange>,
    /// When it was made. Of a hold that is kept in its object's manifest, that is not known.
    #[serde(with = "humantime_serde")]
    pub made: Option<SystemTime>,
    /// How many objects it covers now.
    pub objects: u64,
    /// Their total length. Holds that overlap each count what they share.
    pub size_bytes: u64,
}

impl HoldRange {
    /// Times that cannot be written down stand for the nearest that can.
    pub(super) fn new(selection: Selection, Period { from, to }: Period) -> Self {
        let latest = UNIX_EPOCH + TO_YEAR_10000 - Duration::from_secs(1);
        let [from, to] = [from, to].map(|end| end.map(|it| it.0.clamp(UNIX_EPOCH, latest)));
        Self { selection, from, to }
    }

    pub(super) fn meets(&self, object: &ObjectInfo) -> bool {
        self.has_name(&object.name)
            && Period { from: self.from.map(Moment), to: self.to.map(Moment) }.meets(object)
    }

    pub(super) fn has_name(&self, name: &str) -> bool {
        match &self.selection {
            Selection::Name(own) => own == name,
            Selection::Prefix(prefix) => name.starts_with(prefix),
        }
    }

    /// Whether objects that are yet to come can meet it.
    pub(super) fn reaches_past(&self, now: SystemTime) -> bool {
        matches!(self.selection, Selection::Prefix(_)) && self.to.is_some_and(|to| to > now)
    }
}
