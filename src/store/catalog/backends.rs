//! What stands between redb and the catalog's file.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::ops::Range;

use parking_lot::Mutex;
use redb::StorageBackend;

const PAGE_BYTES: u64 = 4096;

/// The file, with each change of its length made durable at once.
#[derive(Debug)]
pub(super) struct Durable(pub(super) Box<dyn StorageBackend>);

impl StorageBackend for Durable {
    fn len(&self) -> io::Result<u64> {
        self.0.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        self.0.read(offset, out)
    }

    /// redb grows the file and writes a header that says so before one sync. Were a power cut to keep
    /// only the header, it could never open the file again.
    fn set_len(&self, len: u64) -> io::Result<()> {
        self.0.set_len(len)?;
        self.0.sync_data()
    }

    fn sync_data(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.0.write(offset, data)
    }

    fn close(&self) -> io::Result<()> {
        self.0.close()
    }
}

/// The file with all changes kept in memory. After a crash redb must repair a database before it can
/// read it, and this lets it do so without writing.
#[derive(Debug)]
pub(super) struct Overlay {
    file: Box<dyn StorageBackend>,
    changes: Mutex<Changes>,
}

#[derive(Debug)]
struct Changes {
    pages: BTreeMap<u64, Vec<u8>>,
    len: u64,
    /// How much of the file has never been cut off.
    inherited_len: u64,
}

impl Overlay {
    pub(super) fn on(file: Box<dyn StorageBackend>) -> io::Result<Self> {
        let len = file.len()?;
        let changes = Changes { pages: BTreeMap::new(), len, inherited_len: len };
        Ok(Self { file, changes: Mutex::new(changes) })
    }

    fn inherit(&self, inherited_len: u64, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let there = inherited_len.saturating_sub(offset).min(out.len() as u64);
        let (front, rest) = out.split_at_mut(there as usize);
        rest.fill(0);
        if front.is_empty() { Ok(()) } else { self.file.read(offset, front) }
    }
}

impl StorageBackend for Overlay {
    fn len(&self) -> io::Result<u64> {
        Ok(self.changes.lock().len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let changes = self.changes.lock();
        if offset.saturating_add(out.len() as u64) > changes.len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.inherit(changes.inherited_len, offset, out)?;
        for (start, within, part) in pages(offset, out.len()) {
            if let Some(page) = changes.pages.get(&start) {
                out[part].copy_from_slice(&page[within]);
            }
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        let mut changes = self.changes.lock();
        changes.pages.split_off(&len);
        changes.inherited_len = changes.inherited_len.min(len);
        changes.len = len;
        Ok(())
    }

    fn sync_data(&self) -> io::Result<()> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        let changes = &mut *self.changes.lock();
        for (start, within, part) in pages(offset, data.len()) {
            let page = match changes.pages.entry(start) {
                Entry::Occupied(page) => page.into_mut(),
                Entry::Vacant(place) => {
                    let mut page = vec![0; PAGE_BYTES as usize];
                    self.inherit(changes.inherited_len, start, &mut page)?;
                    place.insert(page)
                }
            };
            page[within].copy_from_slice(&data[part]);
        }
        Ok(())
    }

    fn close(&self) -> io::Result<()> {
        self.file.close()
    }
}

/// Cuts a transfer at the pages' edges: the page's offset, the bytes of it, and those of the transfer.
fn pages(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let end = offset + len as u64;
    (offset - offset % PAGE_BYTES..end).step_by(PAGE_BYTES as usize).map(move |start| {
        let shared = start.max(offset)..end.min(start + PAGE_BYTES);
        let from = |base| (shared.start - base) as usize..(shared.end - base) as usize;
        (start, from(start), from(offset))
    })
}
