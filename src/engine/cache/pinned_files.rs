//! Keeping pins on the present editions of the libraries' files, which change without a word to the engine.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use tierstream_scheduler::ObjectId;

use super::{MOST_OBJECTS, Selection};
use crate::engine::{Engine, blocking};
use crate::library::Page;
use crate::object::ObjectInfo;

/// The time between reviews, and what is added to it for each pinned file.
const LEAST_INTERVAL: Duration = Duration::from_secs(2);
const INTERVAL_PER_FILE: Duration = Duration::from_millis(10);

impl Engine {
    /// Pins the files that are new or have changed, and lets go of those that are gone. The pins in a
    /// library that is not mounted stay as they are. This blocks.
    pub(super) fn review_pinned_files(&self) {
        let (files, orders) = (&self.0.pins.files, self.pins());
        for library in self.0.libraries.all() {
            let select = |order: &Selection| match order {
                Selection::Name(name) if name.starts_with(&library.prefix) => {
                    library.stat(name).map(Vec::from_iter)
                }
                Selection::Name(_) => Ok(Vec::new()),
                Selection::Prefix(prefix) => library
                    .list(Page { prefix, after: None, limit: MOST_OBJECTS }, Instant::now())
                    .whole(),
            };
            let Ok(selected) = orders.iter().map(select).collect::<Result<Vec<_>, _>>() else {
                continue;
            };
            let present = BTreeSet::from_iter(selected.iter().flatten().map(|file| &file.name));
            let is_gone = |name: &str| {
                name.starts_with(&library.prefix) && !present.contains(&name.to_owned())
            };
            for file in self.release_files(is_gone) {
                self.0.driver.note_departure(ObjectId(file.version.0), false);
            }
            for file in selected.iter().flatten() {
                let held = files.lock().get(&file.name).map(|held| held.version);
                if held != Some(file.version) {
                    self.hold_pinned(file);
                }
            }
        }
    }

    /// Notes that `object` is about to be pinned, and drops the edition that it follows, if it is a file.
    pub(super) fn note_pinned_file(&self, object: &ObjectInfo) {
        if self.0.libraries.of(&object.name).is_none() {
            return;
        }
        let old = self.0.pins.files.lock().insert(object.name.clone(), object.clone());
        if let Some(old) = old.filter(|old| old.version != object.version) {
            self.0.driver.note_departure(ObjectId(old.version.0), false);
        }
    }

    /// Strikes off the pinned files whose names `picks`, and returns them.
    pub(super) fn release_files(&self, picks: impl Fn(&str) -> bool) -> Vec<ObjectInfo> {
        let mut files = self.0.pins.files.lock();
        let names = Vec::from_iter(files.keys().filter(|name| picks(name)).cloned());
        names.iter().filter_map(|name| files.remove(name)).collect()
    }

    /// Reviews the pinned files now and then, for as long as it is polled.
    pub(in crate::engine) async fn keep_reviewing_pins(&self) {
        let pins = &self.0.pins;
        while !self.0.libraries.all().is_empty() {
            let files = pins.files.lock().len() as u32;
            tokio::time::sleep(LEAST_INTERVAL + INTERVAL_PER_FILE * files).await;
            if self.pins().is_empty() {
                continue;
            }
            let (_changing, engine) = (pins.changing.lock().await, self.clone());
            let review = move || {
                engine.review_pinned_files();
                Ok(())
            };
            blocking(review).await.ok();
        }
    }
}
