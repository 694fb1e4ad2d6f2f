//! Folders, which exist as far as names have slashes: finding an entry, and listing them a page at a time.
//!
//! Where an object has the name of a folder, the object is shown.

use std::io;

use super::nodes::Node;
use super::tuning::TUNING;
use crate::library::end_of;
use crate::mount::source::Source;
use crate::object::{Listing, ObjectInfo};
use crate::store::Name;

/// Programs keep room for no more than this in one part of a path.
const LONGEST_ENTRY_BYTES: usize = 255;

pub(super) async fn look_up(source: &impl Source, path: &str) -> io::Result<Option<Node>> {
    let Ok(name) = Name::new(path) else { return Ok(None) };
    if let Some((file, _)) = source.find(&name).await? {
        return Ok(Some(Node::File(name, file)));
    }
    let prefix = format!("{path}/");
    let is_folder = match source.list(&prefix, None, 1).await {
        Ok(Listing { objects, folders, .. }) => {
            !objects.is_empty() || folders.is_some_and(|folders| !folders.is_empty())
        }
        // A library that is not mounted is still listed from outside. The last character before `/` is `.`.
        Err(error) => {
            let Listing { folders, .. } =
                source.list(path, Some(end_of(&format!("{path}."))), 1).await?;
            folders.is_some_and(|folders| folders.contains(&prefix)).then_some(true).ok_or(error)?
        }
    };
    Ok(is_folder.then_some(Node::Folder(prefix)))
}

/// An open folder.
pub(super) struct Folder {
    prefix: String,
    /// The position of the page's first entry.
    first: usize,
    page: Vec<(String, Node)>,
    /// What the next page comes after, if there is one.
    next: Option<String>,
}

impl Folder {
    /// Its first page has only `.` and `..`.
    pub(super) fn new(prefix: String) -> Self {
        let parent = prefix.trim_end_matches('/').trim_end_matches(|it| it != '/');
        let page = [(".", &*prefix), ("..", parent)]
            .map(|(entry, prefix)| (entry.to_owned(), Node::Folder(prefix.to_owned())));
        Self { prefix, first: 0, page: page.into(), next: Some(String::new()) }
    }

    /// Some of the entries from `position` on, or none at the end.
    pub(super) async fn entries(
        &mut self,
        source: &impl Source,
        position: usize,
    ) -> io::Result<&[(String, Node)]> {
        if position < self.first {
            *self = Self::new(std::mem::take(&mut self.prefix));
        }
        while position >= self.first + self.page.len() && self.next.is_some() {
            self.turn_page(source).await?;
        }
        Ok(self.page.get(position - self.first..).unwrap_or_default())
    }

    async fn turn_page(&mut self, source: &impl Source) -> io::Result<()> {
        let after = self.next.clone().filter(|after| !after.is_empty());
        let Listing { objects, folders, next } =
            source.list(&self.prefix, after, TUNING.page_entries).await?;
        let file = |info: &ObjectInfo| Some(Node::File(Name::new(&info.name).ok()?, info.into()));
        let mut nodes: Vec<_> = objects.iter().filter_map(file).collect();
        for prefix in folders.unwrap_or_default() {
            if source.find(&Name::new(prefix.trim_end_matches('/'))?).await?.is_none() {
                nodes.push(Node::Folder(prefix));
            }
        }
        let entry = |node: Node| {
            let entry = node.path().strip_prefix(&self.prefix)?.to_owned();
            (entry.len() <= LONGEST_ENTRY_BYTES).then_some((entry, node))
        };
        self.first += self.page.len();
        (self.page, self.next) = (nodes.into_iter().filter_map(entry).collect(), next);
        Ok(())
    }
}
