//! Listing the objects of all sources: by name, by folder, or by arrival.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use crate::engine::ListOptions;
use crate::engine::namespace::Namespace;
use crate::engine::reading::Annotator;
use crate::engine::remote::RemoteTier;
use crate::engine::tuning::PAGING;
use crate::error::Result;
use crate::footage::Period;
use crate::library::{Listed, Page, end_of};
use crate::object::{Listing, ObjectInfo};

pub(crate) struct Lister {
    namespace: Arc<Namespace>,
    remote: Arc<RemoteTier>,
    annotator: Arc<Annotator>,
}

impl Lister {
    pub(super) fn new(
        namespace: &Arc<Namespace>,
        remote: &Arc<RemoteTier>,
        annotator: &Arc<Annotator>,
    ) -> Self {
        Self { namespace: namespace.clone(), remote: remote.clone(), annotator: annotator.clone() }
    }

    /// In the byte order of the names.
    pub(crate) async fn list(&self, options: ListOptions) -> Result<Vec<ObjectInfo>> {
        let ListOptions { prefix, mut after, limit, period } = options;
        period.check()?;
        let (limit, mut found) = (limit.unwrap_or(usize::MAX), Vec::new());
        let batch = if period == Period::default() { limit } else { PAGING.objects };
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
        Ok(found.into_iter().take(limit).map(|info| self.annotator.annotate(info)).collect())
    }

    /// At most `limit` objects and folders that come next `after` an entry, straight under `prefix`. A folder
    /// is a part of a name up to a `/`. A library that is not mounted is a folder like any other, and an error
    /// only from within.
    ///
    /// It jumps over what a folder holds, so a page costs the same however many objects lie below it.
    pub(crate) async fn list_folder(
        &self,
        prefix: &str,
        after: Option<String>,
        limit: usize,
    ) -> Result<Listing> {
        let (mut objects, mut folders) = (Vec::new(), Vec::new());
        let mut last = after.unwrap_or_default();
        // What is fetched from inside a folder is wasted, so batches grow only while there is none.
        let (mut batch, asked) = (1, Instant::now());
        loop {
            let after = folder_of(&last, prefix).map_or_else(|| last.clone(), end_of);
            let page = Page { prefix, after: Some(&after), limit: batch };
            let Listed { objects: found, gap } = self.list_to_gap(page, asked).await?;
            if found.is_empty() && gap.is_none() {
                return Ok(Listing { objects, folders: Some(folders), next: None });
            }
            batch = (batch * 2).min(limit);
            for entry in found.into_iter().map(Ok).chain(gap.map(Err)) {
                if objects.len() + folders.len() == limit {
                    return Ok(Listing { objects, folders: Some(folders), next: Some(last) });
                }
                let name = entry.as_ref().map_or_else(|gap| &gap.folder, |object| &object.name);
                if let Some(folder) = folder_of(name, prefix) {
                    (last, batch) = (folder.to_owned(), 1);
                    folders.push(last.clone());
                    break;
                }
                let object = entry.map_err(|gap| gap.error)?;
                last.clone_from(&object.name);
                objects.push(self.annotator.annotate(object));
            }
        }
    }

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
        let mut next_batch =
            Some(ListOptions::new().prefix(prefix).during(period).limit(PAGING.objects));
        while let Some(options) = next_batch {
            let batch = self.list(options.clone()).await?;
            next_batch = batch.get(PAGING.objects - 1).map(|last| options.after(&last.name));
            for object in batch {
                let place = format!("{}/{}", object.first_arrival(), object.name);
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

    async fn list_page(&self, page: Page<'_>) -> Result<Vec<ObjectInfo>> {
        self.list_to_gap(page, Instant::now()).await?.whole()
    }

    /// A page up to the first library that is not mounted, with every change from before it was `asked` for.
    async fn list_to_gap(&self, page: Page<'_>, asked: Instant) -> Result<Listed> {
        let Listed { objects, gap } = self.namespace.list(page, asked).await?;
        let (mut objects, listed_to) = self.remote.merge_into(objects, page).await?;
        if let Some(last) = listed_to.filter(|_| objects.len() < page.limit) {
            // Some of the local objects were copies of objects that have left the bucket.
            let rest = Page { after: Some(&last), limit: page.limit - objects.len(), ..page };
            objects.extend(Box::pin(self.list_page(rest)).await?);
        }
        Ok(Listed::new(objects, gap, page.limit))
    }
}

/// The folder straight under `prefix` that `name` is in, with its closing slash.
fn folder_of<'a>(name: &'a str, prefix: &str) -> Option<&'a str> {
    let slash = name.strip_prefix(prefix)?.find('/')?;
    Some(&name[..=prefix.len() + slash])
}
