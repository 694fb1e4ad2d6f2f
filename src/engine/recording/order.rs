//! A listing in the order in which objects came, which their names and times need not show.

use std::collections::BTreeMap;

use crate::engine::{Engine, ListOptions};
use crate::error::Result;
use crate::footage::Period;
use crate::object::Listing;

/// How many objects are looked at in one go.
const BATCH: usize = 1024;

impl Engine {
    /// At most `limit` objects, oldest first. `after` is the `next` of the page before, and stays good if
    /// that page's objects are removed. Each page looks through all that is under `prefix`.
    pub(crate) async fn list_oldest_first(
        &self,
        prefix: &str,
        period: Period,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Listing> {
        let (mut oldest, mut has_more) = (BTreeMap::new(), false);
        let mut next_batch = Some(ListOptions::new().prefix(prefix).during(period).limit(BATCH));
        while let Some(options) = next_batch {
            let batch = self.list(options.clone()).await?;
            next_batch = batch.get(BATCH - 1).map(|last| options.after(&last.name));
            for object in batch {
                let place = format!("{}/{}", object.first_came(), object.name);
                if Some(place.as_str()) > after {
                    oldest.insert(place, object);
                }
                if oldest.len() > limit {
                    has_more = oldest.pop_last().is_some();
                }
            }
        }
        let next = oldest.keys().next_back().filter(|_| has_more).cloned();
        Ok(Listing { objects: oldest.into_values().collect(), folders: None, next })
    }
}
