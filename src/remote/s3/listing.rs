//! Turning the bucket's keys into a page of objects.
//!
//! The client drops the closing slash of a folder's marker, which may leave the name of a real object that
//! lies before the page, or that is on it already. So every name is held against the page again here.

use std::collections::BTreeMap;

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::ObjectMeta;
use object_store::aws::AmazonS3;
use object_store::list::{PaginatedListOptions, PaginatedListStore};

use super::Remote;
use crate::error::Result;
use crate::remote::{Entry, KeyRange, REQUESTS};
use crate::store::Name;

/// What S3 gives in one answer.
pub(super) const MOST_KEYS: usize = 1000;

const LONGEST_KEY_BYTES: usize = 1024;

impl Remote {
    /// The entries of `page` that are `wanted`. A listing lacks metadata, so if the caller `needs_metadata`, each entry
    /// that is new is looked up.
    pub(crate) async fn list(
        &self,
        page: KeyRange<'_>,
        wanted: impl Fn(&str) -> bool,
        needs_metadata: bool,
    ) -> Result<Vec<Entry>> {
        if as_key(page.prefix) != page.prefix {
            return Ok(Vec::new());
        }
        let offset = page.after.filter(|&it| it >= page.prefix).map(|it| as_key(it).to_owned());
        let mut options = PaginatedListOptions { offset, ..Default::default() };
        let mut found = BTreeMap::new();
        while found.len() < page.limit {
            options.max_keys =
                Some((page.limit - found.len()).clamp(REQUESTS.fewest_keys, MOST_KEYS));
            let prefix = page.prefix.to_owned();
            let list =
                async move |store: AmazonS3| store.list_paginated(Some(&prefix), options).await;
            let answer = self.request(REQUESTS.lookup_timeout, list).await?;
            let named = answer.result.objects.into_iter().filter_map(|meta| {
                let name = Name::new(meta.location.as_ref()).ok()?;
                let is_shown = page.contains(name.as_str()) && !name.is_derived();
                (is_shown && wanted(name.as_str())).then_some((name, meta))
            });
            let lookups =
                Vec::from_iter(named.map(|(name, meta)| self.complete(name, meta, needs_metadata)));
            let entries: Vec<_> =
                stream::iter(lookups).buffered(REQUESTS.lookups_at_once).try_collect().await?;
            found.extend(entries.into_iter().flatten().map(|it| (it.info.name.clone(), it)));
            options = PaginatedListOptions { page_token: answer.page_token, ..Default::default() };
            if options.page_token.is_none() {
                break;
            }
        }
        Ok(found.into_values().take(page.limit).collect())
    }

    /// An empty entry may be a folder's marker.
    async fn complete(
        &self,
        name: Name,
        listed: ObjectMeta,
        needs_metadata: bool,
    ) -> Result<Option<Entry>> {
        let bare = Entry::new(&name, &listed, &Default::default());
        let known = self.entries.lock().get(&name).cloned();
        match known {
            Some((_, it)) if (&it.etag, it.stored) == (&bare.etag, bare.stored) => Ok(Some(it)),
            _ if needs_metadata || listed.size == 0 => {
                self.look_up(&name, REQUESTS.lookup_timeout).await
            }
            _ => Ok(Some(bare)),
        }
    }
}

/// As much of the beginning of `text` as could be in a name. A store may refuse to list from anything else,
/// and a refusal would pass for an outage.
fn as_key(text: &str) -> &str {
    let is_beyond =
        |&(at, it): &(usize, char)| it.is_control() || at + it.len_utf8() > LONGEST_KEY_BYTES;
    text.char_indices().find(is_beyond).map_or(text, |(at, _)| &text[..at])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_begins_at_what_could_be_a_key() {
        let [longest, wide] = ["a".repeat(1024), format!("a/{}", "\u{10FFFF}".repeat(256))];
        assert_eq!(as_key(&longest), longest);
        assert_eq!(as_key(&wide), &wide[..1022]);
        assert_eq!(as_key("a/b\0c"), "a/b");
    }
}
