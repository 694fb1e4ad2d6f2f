//! One list of the stored objects, the recordings under way and the libraries' files.

use std::collections::BTreeMap;

use super::{Engine, ListOptions};
use crate::error::Result;
use crate::footage::Period;
use crate::library::Page;
use crate::object::ObjectInfo;

/// How many objects are looked at in one go, when only some of them are wanted.
const SIEVE: usize = 1024;

impl Engine {
    /// Lists objects in the byte order of their names. This touches no disk of the pool.
    ///
    /// # Errors
    /// [`Error::Unavailable`](crate::Error::Unavailable) if the list would have to go through a library that
    /// is not mounted.
    pub async fn list(&self, options: ListOptions) -> Result<Vec<ObjectInfo>> {
        let ListOptions { prefix, mut after, limit, period } = options;
        period.check()?;
        let (limit, engine) = (limit.unwrap_or(usize::MAX), self.clone());
        let batch = if period == Period::default() { limit } else { SIEVE };
        let list = move |_: &_| {
            let mut found = Vec::new();
            while found.len() < limit {
                let page = Page { prefix: &prefix, after: after.as_deref(), limit: batch };
                let objects = engine.0.libraries.list(page, engine.list_pool(page)?)?;
                after = objects.get(batch - 1).map(|last| last.name.clone());
                found.extend(objects.into_iter().filter(|object| period.meets(object)));
                if after.is_none() {
                    break;
                }
            }
            Ok(found)
        };
        let objects = self.in_store(list).await?;
        Ok(objects.into_iter().take(limit).map(|info| self.locate(info)).collect())
    }

    /// A page without the libraries. It blocks.
    pub(super) fn list_pool(&self, page: Page<'_>) -> Result<Vec<ObjectInfo>> {
        // In this order, a recording that ends meanwhile is in one or both.
        let growing = self.0.recordings.within(page);
        let stored = self.0.store.list(page.prefix, page.after, page.limit)?;
        if growing.is_empty() {
            return Ok(stored);
        }
        let by_name: BTreeMap<_, _> =
            stored.into_iter().chain(growing).map(|it| (it.name.clone(), it)).collect();
        Ok(by_name.into_values().take(page.limit).collect())
    }
}
