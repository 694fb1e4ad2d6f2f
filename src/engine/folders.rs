//! A listing that goes by folders, which are the parts of names up to a `/`.
//!
//! It jumps over what a folder holds, so a page costs the same however many objects lie below it.

use super::{Engine, ListOptions};
use crate::error::Result;
use crate::object::Listing;
use crate::store::MAX_NAME_BYTES;

impl Engine {
    /// At most `limit` objects and folders that come next `after` an entry, straight under `prefix`.
    pub(crate) async fn list_folder(
        &self,
        prefix: &str,
        after: Option<String>,
        limit: usize,
    ) -> Result<Listing> {
        let (mut objects, mut folders) = (Vec::new(), Vec::new());
        let mut last = after.unwrap_or_default();
        // What is fetched from inside a folder is wasted, so batches grow only while there is none.
        let mut batch = 1;
        loop {
            let after = folder_of(&last, prefix).map_or_else(|| last.clone(), end_of);
            let found =
                self.list(ListOptions::new().prefix(prefix).after(after).limit(batch)).await?;
            if found.is_empty() {
                return Ok(Listing { objects, folders: Some(folders), next: None });
            }
            batch = (batch * 2).min(limit);
            for object in found {
                if objects.len() + folders.len() == limit {
                    return Ok(Listing { objects, folders: Some(folders), next: Some(last) });
                }
                if let Some(folder) = folder_of(&object.name, prefix) {
                    (last, batch) = (folder.to_owned(), 1);
                    folders.push(last.clone());
                    break;
                }
                last.clone_from(&object.name);
                objects.push(object);
            }
        }
    }
}

/// The folder straight under `prefix` that `name` is in, with its closing slash.
fn folder_of<'a>(name: &'a str, prefix: &str) -> Option<&'a str> {
    let slash = name.strip_prefix(prefix)?.find('/')?;
    Some(&name[..=prefix.len() + slash])
}

/// What comes after every name in `folder`, and before every later one.
fn end_of(folder: &str) -> String {
    format!("{folder}{}", char::MAX.to_string().repeat(MAX_NAME_BYTES / char::MAX.len_utf8()))
}
