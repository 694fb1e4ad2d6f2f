//! Holds, which keep footage from retention and from being removed or replaced.
//!
//! A hold is a range in one list, and an object is held if any covers it. So holding writes no manifest, and
//! the store's `ObjectInfo::held` says only whether an object is *flagged* in its manifest. That is how
//! release 0.1.0 held objects, and how names are held when the list has no more room.

mod list;
mod range;

use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use self::list::{Entry, HoldList, Meant, Met};
pub use self::range::{Hold, HoldRange};
use crate::arrival::SteadyTime;
use crate::engine::{Engine, Selected, Selection, to_completion};
use crate::error::{Error, Result};
use crate::footage::Period;
use crate::library::Page;
use crate::object::ObjectInfo;
use crate::store::{MAX_NAME_BYTES, MOST_HOLDS_BYTES, Name, Store};

/// New holds may fill so much of the list's room. The rest is for releases of parts of them.
const MOST_BYTES_TO_HOLD: usize = MOST_HOLDS_BYTES / 2;

/// How many objects are in memory at once.
const PAGE: usize = 1024;

pub(in crate::engine) struct Holds {
    list: RwLock<Arc<HoldList>>,
    changing: tokio::sync::Mutex<()>,
}

/// What a release came to.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Released {
    #[serde(flatten)]
    pub(crate) selected: Selected,
    /// How many of those objects other holds go on covering.
    pub(crate) still_held: u64,
}

impl Holds {
    /// It blocks.
    pub(in crate::engine) fn load(store: &Store) -> Result<Self> {
        let list = store.load_holds()?.map(|json| HoldList::parse(&json)).transpose();
        let list = list.map_err(|error| store.unreadable_holds(error))?.unwrap_or_default();
        Ok(Self { list: RwLock::new(Arc::new(list)), changing: Default::default() })
    }

    /// The steady clock must not fall behind this, or a hold with no end would cover new objects.
    pub(in crate::engine) fn last_made(&self) -> SteadyTime {
        self.current().entries().iter().map(|entry| entry.made_steady).max().unwrap_or_default()
    }

    fn current(&self) -> Arc<HoldList> {
        self.list.read().clone()
    }
}

impl Engine {
    /// Keeps the objects of `selection` that meet `times` until they are [released](Self::release). Retention
    /// spares them, and they cannot be removed or replaced. If `times` ends in the future, that goes for what
    /// is yet to come too. If it has no end, objects that are begun later are not held.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is no such object, and none can come.
    pub async fn hold(
        &self,
        selection: Selection,
        times: impl RangeBounds<SystemTime>,
    ) -> Result<Selected> {
        let range = self.range_of(selection, Period::of(times)).await?;
        to_completion(self.clone().add_hold(range)).await
    }

    /// Ends the hold of just this `selection` and these `times`. With no such hold it ends those that lie
    /// within them, and with none of those it takes their objects out of the holds that overlap them.
    /// Retention then removes at once whatever is overdue and has no other hold.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is no such hold and no such object, held or not.
    pub async fn release(
        &self,
        selection: Selection,
        times: impl RangeBounds<SystemTime>,
    ) -> Result<Selected> {
        Ok(self.release_during(selection, Period::of(times)).await?.selected)
    }

    pub(crate) async fn release_during(
        &self,
        selection: Selection,
        period: Period,
    ) -> Result<Released> {
        let range = self.range_of(selection, period).await?;
        to_completion(self.clone().end_holds(range)).await
    }

    /// The holds, with what each covers now. This looks through the whole catalog, and touches no disk.
    pub async fn holds(&self) -> Result<Vec<Hold>> {
        let list = self.0.holds.current();
        let empty = |range, except, made| Hold { range, except, made, objects: 0, size_bytes: 0 };
        let listed = list.entries().iter().cloned();
        let mut holds = Vec::from_iter(listed.map(|it| empty(it.range, it.except, Some(it.made))));
        let mut pages = Pages::of(HoldRange::new(Selection::prefix(""), Period::default()));
        while let Some(page) = pages.next(self).await? {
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

    /// Holds are for the pool's objects, and not for a library's or those that only the bucket has.
    pub(in crate::engine) fn is_held(&self, object: &ObjectInfo) -> bool {
        object.held
            || self.0.holds.list.read().covering(object).next().is_some()
                && (object.tiers.remote_bytes == 0 || object.copy.is_some())
                && self.0.libraries.of(&object.name).is_none()
    }

    async fn range_of(&self, selection: Selection, period: Period) -> Result<HoldRange> {
        period.check()?;
        let example = match &selection {
            Selection::Name(name) => Some(Name::new(&self.stat(name).await?.name)?),
            Selection::Prefix(prefix) if prefix.len() > MAX_NAME_BYTES => {
                let message = format!("no name has more than {MAX_NAME_BYTES} bytes; shorten it");
                return Err(Error::invalid(format!("this prefix is too long: {message}")));
            }
            Selection::Prefix(prefix) => Name::new(&format!("{prefix}_")).ok(),
        };
        example.iter().try_for_each(|name| self.check_changeable(name))?;
        Ok(HoldRange::new(selection, period))
    }

    async fn add_hold(self, range: HoldRange) -> Result<Selected> {
        let _one_at_a_time = self.0.holds.changing.lock().await;
        let now = self.0.clock.now();
        if !range.reaches_past(now.wall) && !self.has_any(&range, |_| true).await? {
            return Err(not_found(&range));
        }
        let mut list = HoldList::clone(&self.0.holds.current());
        list.hold(range.clone(), now);
        if list.to_json().len() <= MOST_BYTES_TO_HOLD {
            self.store_holds(list).await?;
        } else if !matches!(&range.selection, Selection::Name(it) if self.flag(it, true).await?) {
            return Err(Error::invalid(format!(
                "the list of holds is full, with {} of them; release some, or hold one long range in \
                 place of many short ones",
                list.entries().len() - 1
            )));
        }
        // A removal that has not seen the hold ends before the objects are counted.
        self.0.names.wait_for_holders(|name| range.has_name(name.as_str())).await;
        self.count(&range, |_| true).await
    }

    async fn end_holds(self, range: HoldRange) -> Result<Released> {
        let _one_at_a_time = self.0.holds.changing.lock().await;
        let (old, selected) = (self.0.holds.current(), self.count(&range, |_| true).await?);
        let met = match selected.objects {
            0 => Met::Nothing,
            _ if self.has_any(&range, |object| object.held).await? => Met::Flagged,
            _ => Met::Objects,
        };
        let mut list = HoldList::clone(&old);
        let meant = list.release(&range, met, self.0.clock.now().wall);
        if meant == Meant::Parts {
            self.drop_emptied(&mut list, &range).await?;
        }
        if list.entries() != old.entries() || meant == Meant::Within {
            self.store_holds(list).await?;
        } else if selected.objects == 0 {
            return Err(not_found(&range));
        }
        if meant == Meant::Within || matches!(range.selection, Selection::Name(_)) {
            let mut pages = Pages::of(range.clone());
            while let Some(page) = pages.next(&self).await? {
                for object in page.iter().filter(|object| object.held) {
                    self.flag(&object.name, false).await?;
                }
            }
        }
        let still_held = self.count(&range, |object| self.is_held(object)).await?.objects;
        Ok(Released { selected, still_held })
    }

    /// Ends the holds that the release of `part` has left with nothing to cover.
    async fn drop_emptied(&self, list: &mut HoldList, part: &HoldRange) -> Result<()> {
        let (now, mut emptied) = (self.0.clock.now().wall, Vec::<Entry>::new());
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

    async fn store_holds(&self, list: HoldList) -> Result<()> {
        let json = list.to_json();
        if json.len() > MOST_HOLDS_BYTES {
            return Err(Error::invalid(
                "too many parts of holds have been released one by one; release a whole hold, as \
                 `tierstream holds` shows it",
            ));
        }
        self.in_store(|store| store.set_holds(json)).await?;
        *self.0.holds.list.write() = Arc::new(list);
        self.review_rules();
        let failed = self.failed_disks();
        self.in_store(move |store| store.publish_holds(&failed)).await
    }

    /// Says in its manifest whether an object is held. It returns whether there is such an object.
    async fn flag(&self, name: &str, held: bool) -> Result<bool> {
        let name = Name::new(name)?;
        let _changing = self.0.names.lock(&name).await;
        let stored = self.look_up_here(&name).await?.filter(|it| !it.info.is_growing());
        let Some(mut object) = stored else { return Ok(false) };
        if std::mem::replace(&mut object.info.held, held) != held {
            self.restate(object).await?;
        }
        Ok(true)
    }

    async fn has_any(&self, range: &HoldRange, is: impl Fn(&ObjectInfo) -> bool) -> Result<bool> {
        let mut pages = Pages::of(range.clone());
        while let Some(page) = pages.next(self).await? {
            if page.iter().any(&is) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn count(&self, range: &HoldRange, is: impl Fn(&ObjectInfo) -> bool) -> Result<Selected> {
        let (mut pages, mut selected) = (Pages::of(range.clone()), Selected::default());
        while let Some(page) = pages.next(self).await? {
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

    async fn next(&mut self, engine: &Engine) -> Result<Option<Vec<ObjectInfo>>> {
        let Some(after) = self.after.take() else { return Ok(None) };
        let (pool, prefix) = (engine.clone(), self.range.selection.text().to_owned());
        // A name comes before all others that start with it.
        let limit = if matches!(self.range.selection, Selection::Name(_)) { 1 } else { PAGE };
        let list =
            move |_: &_| pool.list_pool(Page { prefix: &prefix, after: Some(&after), limit });
        let mut page = engine.in_store(list).await?;
        self.after = page.get(PAGE - 1).map(|last| last.name.clone());
        page.retain(|object| self.range.meets(object));
        Ok(Some(page))
    }
}

/// Reads a stored list, and uses it as a pool would.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz_holds(input: &[u8]) -> Option<()> {
    let mut list = crate::fuzzing::accepted(HoldList::parse(str::from_utf8(input).ok()?))?;
    assert_eq!(HoldList::parse(&list.to_json()).unwrap(), list);
    let object = crate::http::fuzzing::object();
    let covering = list.entries().iter().filter(|entry| entry.covers(&object)).count();
    assert_eq!(list.covering(&object).count(), covering);
    let name = HoldRange::new(Selection::name(&object.name), Period::default());
    if list.release(&name, Met::Objects, object.modified) == Meant::Parts {
        assert_eq!(list.covering(&object).count(), 0);
    }
    Some(())
}
