//! Listing a tree in the byte order of its names, from any name on.
//!
//! There is no index to fall out of date. A page goes straight down to its first name, and reads only the
//! folders that it takes names from.

use std::fs::File;
use std::io;
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::Instant;

use super::entries::Batch;
use super::folders::Folders;
use super::names::unescape;
use super::root::{self, Found, Root};
use crate::store::MAX_NAME_BYTES;

/// How many entries a walk holds of each folder that it is in.
const BATCH: RangeInclusive<usize> = 16..=256;

/// So many of the last character come after every name.
const END_CHARACTERS: usize = MAX_NAME_BYTES / char::MAX.len_utf8();

/// Which names to list.
#[derive(Clone, Copy)]
pub(crate) struct Page<'a> {
    pub(crate) prefix: &'a str,
    pub(crate) after: Option<&'a str>,
    pub(crate) limit: usize,
}

impl Page<'_> {
    /// No name of the page comes before this.
    fn start(&self) -> &str {
        self.after.unwrap_or_default().max(self.prefix)
    }

    /// Whether `name` is on it, if its limit allows.
    pub(crate) fn may_have(&self, name: &str) -> bool {
        name.starts_with(self.prefix) && self.after.is_none_or(|after| name > after)
    }

    /// Whether it may have names that start with `folder`.
    pub(crate) fn reaches(&self, folder: &str) -> bool {
        let is_end =
            |rest: &str| rest.chars().take_while(|&it| it == char::MAX).count() >= END_CHARACTERS;
        (folder.starts_with(self.prefix) || self.prefix.starts_with(folder))
            && self.start().strip_prefix(folder).map_or(folder > self.start(), |rest| !is_end(rest))
    }
}

/// What comes after every name that starts with `folder`, and before every later one.
pub(crate) fn end_of(folder: &str) -> String {
    format!("{folder}{}", char::MAX.to_string().repeat(END_CHARACTERS))
}

/// The making of one page of one library.
pub(super) struct Walk<'a, T> {
    pub(super) folders: &'a Folders,
    pub(super) root: &'a Root,
    pub(super) page: Page<'a>,
    /// The page ends before this name.
    pub(super) end: Option<&'a str>,
    /// It shows every change that was made before this.
    pub(super) asked: Instant,
    pub(super) describe: &'a dyn Fn(String, Found) -> T,
}

impl<T> Walk<'_, T> {
    /// Describes the page's files, whose names start with `prefix`.
    pub(super) fn files(&self, prefix: &str) -> io::Result<Vec<T>> {
        let mut found = Vec::new();
        self.visit(std::slice::from_ref(&self.root.folder), prefix, &mut found).map(|()| found)
    }

    /// Goes through the last folder of `trail`, which has this `name`.
    fn visit(&self, trail: &[Rc<File>], name: &str, found: &mut Vec<T>) -> io::Result<()> {
        let (folder, page) = (&trail[trail.len() - 1], self.page);
        let start = page.start().strip_prefix(name).unwrap_or_default();
        let mut next = Some(first_folder(start).unwrap_or(start).to_owned());
        while let Some(start) = next.filter(|_| found.len() < page.limit) {
            let batch = self.batch(folder, name, &start, page.limit - found.len())?;
            for entry in batch.entries {
                let (whole, inner) = (format!("{name}{entry}"), entry.strip_suffix('/'));
                let is_beyond = self.end.is_some_and(|end| *whole >= *end)
                    || (*whole > *page.prefix && !whole.starts_with(page.prefix));
                if is_beyond || found.len() == page.limit {
                    return Ok(());
                }
                let bytes = unescape(inner.unwrap_or(&entry));
                let Some(bytes) = bytes.filter(|_| whole.len() <= MAX_NAME_BYTES) else { continue };
                if inner.is_none() && page.may_have(&whole) {
                    let file = unless_forbidden(self.root.find_from(trail.to_vec(), &bytes))?;
                    found.extend(file.map(|file| (self.describe)(whole, file)));
                } else if inner.is_some()
                    && page.reaches(&whole)
                    && let Some(inner) = unless_forbidden(root::enter(folder, &bytes))?
                {
                    self.visit(&[trail, &[inner.into()]].concat(), &whole, found)?;
                }
            }
            next = batch.next;
        }
        Ok(())
    }

    /// A folder is not read if the page's prefix names the one entry that is wanted of it.
    fn batch(&self, folder: &File, name: &str, start: &str, count: usize) -> io::Result<Batch> {
        match self.page.prefix.strip_prefix(name).and_then(first_folder) {
            Some("/" | "./" | "../") => Ok(Batch::default()),
            Some(only) => Ok(Batch { entries: vec![only.to_owned()], next: None }),
            None => {
                let count = count.clamp(*BATCH.start(), *BATCH.end());
                self.folders.batch(folder, start, count, self.asked)
            }
        }
    }
}

/// `path` up to its first slash and with it, if it has one.
fn first_folder(path: &str) -> Option<&str> {
    path.find('/').map(|slash| &path[..=slash])
}

/// Nearly every file system has a `lost+found` that only root may enter.
fn unless_forbidden<T>(reached: io::Result<Option<T>>) -> io::Result<Option<T>> {
    reached.or_else(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => Ok(None),
        _ => Err(error),
    })
}
