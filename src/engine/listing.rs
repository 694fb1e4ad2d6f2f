//! One list of the stored objects, the recordings under way, the libraries' files and the bucket's.

use std::collections::BTreeMap;
use std::time::Instant;

use super::{Engine, ListOptions};
use crate::error::Result;
use crate::footage::Period;
use crate::library::{Listed, Page};
use crate::object::ObjectInfo;

/// How many objects are looked at in one go, when only some of them are wanted.
const SIEVE: usize = 1024;

impl Engine {
    /// Lists objects in the byte order of their names. This touches no disk of the pool, but it reads a
    /// library's folders, which can wake the drive beneath them.
    ///
    /// # Errors
    /// [`Error::Unavailable`](crate::Error::Unavailable) if the list would have to go through a library that
    /// is not mounted, or through a bucket that does not answer.
    pub async fn list(&self, options: ListOptions) -> Result<Vec<ObjectInfo>> {
        let ListOptions { prefix, mut after, limit, period } = options;
        period.check()?;
        let (limit, mut found) = (limit.unwrap_or(usize::MAX), Vec::new());
        let batch = if period == Period::default() { limit } else { SIEVE };
        while found.len() < limit {
            let objects = self
                .list_page(Page { prefix: &prefix, after: after.as_deref(), limit: batch })
                .await?;
            after = objects.get(batch - 1).map(|last| last.name.clone());
            found.extend(objects.into_iter().filter(|object| period.meets(object)));
            if after.is_none() {
                break;
            }
        }
        Ok(found.into_iter().take(limit).map(|info| self.locate(info)).collect())
    }

    pub(super) async fn list_page(&self, page: Page<'_>) -> Result<Vec<ObjectInfo>> {
        self.list_in_sight(page, Instant::now()).await?.whole()
    }

    /// A page up to the first library that is not mounted, with every change from before it was `asked` for.
    pub(super) async fn list_in_sight(&self, page: Page<'_>, asked: Instant) -> Result<Listed> {
        let (engine, prefix, after) =
            (self.clone(), page.prefix.to_owned(), page.after.map(str::to_owned));
        let list = move |_: &_| {
            let page = Page { prefix: &prefix, after: after.as_deref(), limit: page.limit };
            Ok(engine.0.libraries.list(page, asked, engine.list_pool(page)?))
        };
        let Listed { objects, gap } = self.in_store(list).await?;
        Ok(Listed::new(self.list_with_remote(page, objects).await?, gap, page.limit))
    }

    /// A page of the pool alone. It blocks.
    pub(super) fn list_pool(&self, page: Page<'_>) -> Result<Vec<ObjectInfo>> {
        self.0.driver.check_running()?;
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
