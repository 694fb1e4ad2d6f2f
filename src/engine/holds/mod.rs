//! Holds, which keep footage from retention and from being removed or replaced.
//!
//! A hold is a range in one list, and an object is held if any covers it. So holding writes no manifest, and
//! the store's `ObjectInfo::held` says only whether an object is *flagged* in its manifest. That is how
//! release 0.1.0 held objects, and how names are held when the list has no more room.

mod list;
mod range;
mod set;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::list::{Entry, HoldList, Matched, ReleaseScope};
pub use self::range::{Hold, HoldRange};
pub(crate) use self::set::HoldSet;
use super::clock::Clock;
use super::committer::Committer;
use super::namespace::Namespace;
use super::objects::Objects;
use super::tasks::to_completion;
use super::tuning::PAGING;
use super::{Selected, Selection};
use crate::error::{Error, Result};
use crate::footage::Period;
use crate::library::Page;
use crate::object::ObjectInfo;
use crate::store::{MAX_NAME_BYTES, MOST_HOLDS_BYTES, Name};

/// New holds may fill so much of the list's room. The rest is for releases of parts of them.
const MOST_BYTES_TO_HOLD: usize = MOST_HOLDS_BYTES / 2;

/// What a release came to.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Released {
    #[serde(flatten)]
    pub(crate) selected: Selected,
    /// How many of those objects other holds go on covering.
    pub(crate) still_held: u64,
}

/// Makes, ends and lists holds, one change at a time.
pub(crate) struct Holds {
    set: Arc<HoldSet>,
    namespace: Arc<Namespace>,
    objects: Arc<Objects>,
    committer: Arc<Committer>,
    clock: Arc<Clock>,
    changing: tokio::sync::Mutex<()>,
}

impl Holds {
    pub(crate) fn new(
        set: &Arc<HoldSet>,
        namespace: &Arc<Namespace>,
        objects: &Arc<Objects>,
        committer: &Arc<Committer>,
        clock: &Arc<Clock>,
    ) -> Arc<Self> {
        Arc::new(Self {
            set: set.clone(),
            namespace: namespace.clone(),
            objects: objects.clone(),
            committer: committer.clone(),
            clock: clock.clone(),
            changing: Default::default(),
        })
    }

    pub(crate) async fn hold(
        self: &Arc<Self>,
        selection: Selection,
        period: Period,
    ) -> Result<Selected> {
        let range = self.range_of(selection, period).await?;
        to_completion(self.clone().add_hold(range)).await
    }

    pub(crate) async fn release(
        self: &Arc<Self>,
        selection: Selection,
        period: Period,
    ) -> Result<Released> {
        let range = self.range_of(selection, period).await?;
        to_completion(self.clone().end_holds(range)).await
    }

    /// The holds, with what each covers now.
    pub(crate) async fn list(&self) -> Result<Vec<Hold>> {
        let list = self.set.current();
        let empty = |range, except, made| Hold { range, except, made, objects: 0, size_bytes: 0 };
        let listed = list.entries().iter().cloned();
        let mut holds = Vec::from_iter(listed.map(|it| empty(it.range, it.except, Some(it.made))));
        let mut pages = Pages::of(HoldRange::new(Selection::prefix(""), Period::default()));
        while let Some(page) = pages.next(&self.namespace).await? {
            for object in page {
                let own = object.held.then(|| {
                    let range = HoldRange::new(Selection::name(&object.name), Period::default());
                    holds.push(empty(range, Vec::new(), None));
                    holds.len() - 1
                });
                for index in list.covering(&object).chain(own) {
                    holds[index].objects += 1;
                    holds[index].size_bytes += object.size;
                }
            }
        }
        Ok(holds)
    }

    async fn range_of(&self, selection: Selection, period: Period) -> Result<HoldRange> {
        period.check()?;
        let example = match &selection {
            Selection::Name(name) => Some(Name::new(&self.objects.stat(name).await?.name)?),
            Selection::Prefix(prefix) if prefix.len() > MAX_NAME_BYTES => {
                let message = format!("no name has more than {MAX_NAME_BYTES} bytes; shorten it");
                return Err(Error::invalid(format!("this prefix is too long: {message}")));
            }
            Selection::Prefix(prefix) => Name::new(&format!("{prefix}_")).ok(),
        };
        example.iter().try_for_each(|name| self.objects.check_changeable(name))?;
        Ok(HoldRange::new(selection, period))
    }

    async fn add_hold(self: Arc<Self>, range: HoldRange) -> Result<Selected> {
        let _one_at_a_time = self.changing.lock().await;
        let now = self.clock.now();
        if !range.reaches_past(now.wall) && !self.has_any(&range, |_| true).await? {
            return Err(not_found(&range));
        }
        let mut list = HoldList::clone(&self.set.current());
        list.hold(range.clone(), now);
        if list.to_json().len() <= MOST_BYTES_TO_HOLD {
            self.set.replace(list).await?;
        } else if !matches!(&range.selection, Selection::Name(it) if self.flag(it, true).await?) {
            return Err(Error::invalid(format!(
                "the list of holds is full, with {} of them; release some, or hold one long range in \
                 place of many short ones",
                list.entries().len() - 1
            )));
        }
        // A removal that has not seen the hold ends before the objects are counted.
        self.namespace.wait_for_changes(|name| range.has_name(name.as_str())).await;
        self.count(&range, |_| true).await
    }

    async fn end_holds(self: Arc<Self>, range: HoldRange) -> Result<Released> {
        let _one_at_a_time = self.changing.lock().await;
        let (old, selected) = (self.set.current(), self.count(&range, |_| true).await?);
        let matched = match selected.objects {
            0 => Matched::Nothing,
            _ if self.has_any(&range, |object| object.held).await? => Matched::Flagged,
            _ => Matched::Objects,
        };
        let mut list = HoldList::clone(&old);
        let scope = list.release(&range, matched, self.clock.now().wall);
        if scope == ReleaseScope::Parts {
            self.drop_emptied(&mut list, &range).await?;
        }
        if list.entries() != old.entries() || scope == ReleaseScope::Within {
            self.set.replace(list).await?;
        } else if selected.objects == 0 {
            return Err(not_found(&range));
        }
        if scope == ReleaseScope::Within || matches!(range.selection, Selection::Name(_)) {
            let mut pages = Pages::of(range.clone());
            while let Some(page) = pages.next(&self.namespace).await? {
                for object in page.iter().filter(|object| object.held) {
                    self.flag(&object.name, false).await?;
                }
            }
        }
        let still_held = self.count(&range, |object| self.set.covers(object)).await?.objects;
        Ok(Released { selected, still_held })
    }

    /// Ends the holds that the release of `part` has left with nothing to cover.
    async fn drop_emptied(&self, list: &mut HoldList, part: &HoldRange) -> Result<()> {
        let (now, mut emptied) = (self.clock.now().wall, Vec::<Entry>::new());
        for entry in list.entries().iter().filter(|entry| entry.except.contains(part)) {
            if !entry.range.reaches_past(now)
                && !self.has_any(&entry.range, |object| entry.covers(object)).await?
            {
                emptied.push(entry.clone());
            }
        }
        list.end_all(|entry| emptied.contains(entry));
        Ok(())
    }

    /// Says in its manifest whether an object is held. It returns whether there is such an object.
    async fn flag(&self, name: &str, held: bool) -> Result<bool> {
        let name = Name::new(name)?;
        let _changing = self.namespace.lock(&name).await;
        let stored = self.namespace.look_up(&name).await?.filter(|it| !it.info.is_growing());
        let Some(mut object) = stored else { return Ok(false) };
        if std::mem::replace(&mut object.info.held, held) != held {
            self.committer.update_info(object).await?;
        }
        Ok(true)
    }

    async fn has_any(&self, range: &HoldRange, is: impl Fn(&ObjectInfo) -> bool) -> Result<bool> {
        let mut pages = Pages::of(range.clone());
        while let Some(page) = pages.next(&self.namespace).await? {
            if page.iter().any(&is) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn count(&self, range: &HoldRange, is: impl Fn(&ObjectInfo) -> bool) -> Result<Selected> {
        let (mut pages, mut selected) = (Pages::of(range.clone()), Selected::default());
        while let Some(page) = pages.next(&self.namespace).await? {
            for object in page.into_iter().filter(&is) {
                selected.add(Selected { objects: 1, size_bytes: object.size });
            }
        }
        Ok(selected)
    }
}

fn not_found(range: &HoldRange) -> Error {
    Error::NotFound { name: range.selection.text().to_owned() }
}

/// The pool's objects that meet a range.
struct Pages {
    range: HoldRange,
    /// What the next page comes after, if there is one.
    after: Option<String>,
}

impl Pages {
    fn of(range: HoldRange) -> Self {
        Self { range, after: Some(String::new()) }
    }

    async fn next(&mut self, namespace: &Arc<Namespace>) -> Result<Option<Vec<ObjectInfo>>> {
        let Some(after) = self.after.take() else { return Ok(None) };
        let selection = &self.range.selection;
        // A name comes before all others that start with it.
        let limit = if matches!(selection, Selection::Name(_)) { 1 } else { PAGING.objects };
        let mut page = namespace
            .list_pool(Page { prefix: selection.text(), after: Some(&after), limit })
            .await?;
        self.after = page.get(PAGING.objects - 1).map(|last| last.name.clone());
        page.retain(|object| self.range.meets(object));
        Ok(Some(page))
    }
}

/// Reads a stored list, and uses it as a pool would.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz_holds(input: &[u8]) -> Option<()> {
    let mut list = crate::fuzzing::accepted(HoldList::parse(str::from_utf8(input).ok()?))?;
    assert_eq!(HoldList::parse(&list.to_json()).unwrap(), list);
    let object = crate::object::example();
    let covering = list.entries().iter().filter(|entry| entry.covers(&object)).count();
    assert_eq!(list.covering(&object).count(), covering);
    let name = HoldRange::new(Selection::name(&object.name), Period::default());
    if list.release(&name, Matched::Objects, object.modified) == ReleaseScope::Parts {
        assert_eq!(list.covering(&object).count(), 0);
    }
    Some(())
}
