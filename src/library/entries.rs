//! A folder's entries in order, or as many of them as fit in a given room.
//!
//! Those that are folders end in `/`, which sorts them as their files do. All lie in one buffer, so a name
//! costs eight bytes beyond its own.

use std::fs::File;
use std::io;

use rustix::fs::{AtFlags, Dir, DirEntry, FileType, statat};
use rustix::io::Errno;

use super::names::escape;

#[derive(Default)]
pub(super) struct Entries {
    text: Vec<u8>,
    spans: Vec<Span>,
    /// All of the folder's entries are here from this one on, and up to the next.
    from: String,
    until: Option<String>,
}

#[derive(Clone, Copy)]
struct Span {
    start: u32,
    len: u32,
}

/// Some entries in a row.
#[derive(Default)]
pub(super) struct Batch {
    pub(super) entries: Vec<String>,
    /// Where to go on, if there are more.
    pub(super) next: Option<String>,
}

impl Span {
    fn of(self, text: &[u8]) -> &[u8] {
        &text[self.start as usize..][..self.len as usize]
    }
}

impl Entries {
    /// All of `names`, unless they take more than `room` bytes.
    pub(super) fn all(
        names: impl Iterator<Item = io::Result<String>>,
        room: usize,
    ) -> io::Result<Option<Self>> {
        let mut all = Self::default();
        for name in names {
            all.push(&name?);
            if all.bytes() > room {
                return Ok(None);
            }
        }
        all.sort();
        all.text.shrink_to_fit();
        all.spans.shrink_to_fit();
        Ok(Some(all))
    }

    /// Takes `names` in place of what it has: all if they fit in `room`, or else the first from `start` on.
    pub(super) fn refill(
        &mut self,
        names: impl Iterator<Item = io::Result<String>>,
        start: &str,
        room: usize,
    ) -> io::Result<()> {
        (self.from, self.until) = (String::new(), None);
        self.spans.clear();
        self.text.clear();
        // A buffer that grew in steps would leave each of them behind in the heap.
        self.text.reserve(room);
        self.spans.reserve(room / size_of::<Span>());
        for name in names {
            let name = name?;
            if self.bytes() + name.len() + size_of::<Span>() > room {
                self.narrow(start, room / 4 * 3);
            }
            if self.covers(&name) {
                self.push(&name);
            }
        }
        self.sort();
        Ok(())
    }

    /// At most `count` of them from `start` on, if that is among those that it has.
    pub(super) fn batch(&self, start: &str, count: usize) -> Option<Batch> {
        let first = self.spans.partition_point(|span| span.of(&self.text) < start.as_bytes());
        let mut rest = self.spans[first..].iter().map(|&span| self.name(span));
        self.covers(start).then(|| Batch {
            entries: rest.by_ref().take(count).collect(),
            next: rest.next().or_else(|| self.until.clone()),
        })
    }

    pub(super) fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.spans[..])
    }

    fn covers(&self, name: &str) -> bool {
        *self.from <= *name && self.until.as_deref().is_none_or(|until| name < until)
    }

    fn name(&self, span: Span) -> String {
        String::from_utf8_lossy(span.of(&self.text)).into_owned()
    }

    fn push(&mut self, name: &str) {
        self.spans.push(Span { start: self.text.len() as u32, len: name.len() as u32 });
        self.text.extend_from_slice(name.as_bytes());
    }

    /// A folder that changes while it is read may give a name twice.
    fn sort(&mut self) {
        self.spans.sort_unstable_by_key(|span| span.of(&self.text));
        self.spans.dedup_by_key(|span| span.of(&self.text));
    }

    /// Keeps the first from `start` on that fit in `room`.
    fn narrow(&mut self, start: &str, room: usize) {
        start.clone_into(&mut self.from);
        self.spans.retain(|span| span.of(&self.text) >= start.as_bytes());
        self.sort();
        let mut bytes = 0;
        let is_beyond = |span: &Span| {
            bytes += span.len as usize + size_of::<Span>();
            bytes > room
        };
        if let Some(beyond) = self.spans.iter().position(is_beyond) {
            self.until = Some(self.name(self.spans[beyond]));
            self.spans.truncate(beyond);
        }
        self.spans.sort_unstable_by_key(|span| span.start);
        let mut end = 0;
        for Span { start, len } in &mut self.spans {
            self.text.copy_within(*start as usize..(*start + *len) as usize, end as usize);
            (*start, end) = (end, end + *len);
        }
        self.text.truncate(end as usize);
    }
}

pub(super) fn is_empty(folder: &File) -> io::Result<bool> {
    Ok(listed(folder)?.next().transpose()?.is_none())
}

/// The entries of `folder`, in the file system's order.
pub(super) fn read(folder: &File) -> io::Result<impl Iterator<Item = io::Result<String>>> {
    let name = move |entry: Result<DirEntry, Errno>| {
        let entry = entry?;
        let kind = match entry.file_type() {
            FileType::Unknown => match statat(folder, entry.file_name(), AtFlags::SYMLINK_NOFOLLOW)
            {
                Err(Errno::NOENT) => return Ok(None),
                stat => FileType::from_raw_mode(stat?.st_mode),
            },
            kind => kind,
        };
        let name = escape(entry.file_name().to_bytes());
        Ok(Some(if kind == FileType::Directory { name + "/" } else { name }))
    };
    Ok(listed(folder)?.map(name).filter_map(Result::transpose))
}

fn listed(folder: &File) -> io::Result<impl Iterator<Item = Result<DirEntry, Errno>>> {
    let is_step = |entry: &DirEntry| matches!(entry.file_name().to_bytes(), b"." | b"..");
    let mut entries = Dir::new(folder.try_clone()?)?;
    // The copy shares its position with `folder`, which may have been read before.
    entries.rewind();
    Ok(entries.filter(move |entry| !entry.as_ref().is_ok_and(is_step)))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_folder_of_any_size_is_paged_in_order_within_the_room() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let (count, room) = (random.usize(..400), random.usize(100..3000));
            let mut name =
                || String::from_iter((0..random.usize(1..9)).map(|_| random.char('a'..'e')));
            let (start, names) = (name(), Vec::from_iter((0..count).map(|_| name())));
            let read = || names.iter().cloned().map(Ok);

            let (mut entries, mut paged, mut next) =
                (Entries::default(), vec![], Some(start.clone()));
            entries.refill(read(), "", room).unwrap();
            while let Some(start) = next {
                if entries.batch(&start, 1).is_none() {
                    entries.refill(read(), &start, room).unwrap();
                }
                assert!(entries.bytes() <= room && entries.text.capacity() <= room);
                let batch = entries.batch(&start, random.usize(1..50)).unwrap();
                paged.extend(batch.entries);
                next = batch.next;
            }
            let sorted = BTreeSet::from_iter(&names).into_iter().filter(|name| **name >= start);
            assert_eq!(paged, Vec::from_iter(sorted.cloned()));
            let fits = names.iter().map(|name| name.len() + 8).sum::<usize>() <= room;
            assert_eq!(Entries::all(read(), room).unwrap().is_some(), fits);
        }
    }
}
