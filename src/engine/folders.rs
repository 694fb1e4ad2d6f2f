//! A listing that goes by folders, which are the parts of names up to a `/`.
//!
//! It jumps over what a folder holds, so a page costs the same however many objects lie below it.

use std::time::Instant;

use super::Engine;
use crate::error::Result;
use crate::library::{Listed, Page, end_of};
use crate::object::Listing;

impl Engine {
    /// At most `limit` objects and folders that come next `after` an entry, straight under `prefix`. A
    /// library that is not mounted is a folder like any other, and an error only from within.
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
            let Listed { objects: found, gap } = self.list_in_sight(page, asked).await?;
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
                objects.push(self.locate(object));
            }
        }
    }
}

/// The folder straight under `prefix` that `name` is in, with its closing slash.
fn folder_of<'a>(name: &'a str, prefix: &str) -> Option<&'a str> {
    let slash = name.strip_prefix(prefix)?.find('/')?;
    Some(&name[..=prefix.len() + slash])
}
