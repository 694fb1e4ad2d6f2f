//! The bytes of a medium: those that are durable, and every unsynced version on top of them.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use fastrand::Rng;

use crate::BLOCK_BYTES;

const SECTOR_BYTES: usize = 512;
const SECTORS_PER_PAGE: u64 = (BLOCK_BYTES / SECTOR_BYTES) as u64;

/// How many neighbouring sectors share a fate at a cut: one, a block, a track's worth, or all.
const GRAINS: [u64; 4] = [1, SECTORS_PER_PAGE, 16 * SECTORS_PER_PAGE, u64::MAX];

type Page = Box<[u8; BLOCK_BYTES]>;

/// A page that is in neither map is zero, so a large medium costs only what is written to it.
#[derive(Default)]
pub(super) struct Contents {
    durable: BTreeMap<u64, Page>,
    /// Oldest first.
    unsynced: BTreeMap<u64, Vec<Page>>,
    durable_len_bytes: u64,
    len_bytes: u64,
}

impl Contents {
    pub(super) fn zeroed(len_bytes: u64) -> Self {
        Self { durable_len_bytes: len_bytes, len_bytes, ..Self::default() }
    }

    pub(super) fn len_bytes(&self) -> u64 {
        self.len_bytes
    }

    pub(super) fn read(&self, offset: u64, out: &mut [u8]) {
        for (page, within, part) in pieces(offset, out.len()) {
            match self.newest(page) {
                Some(page) => out[part].copy_from_slice(&page[within]),
                None => out[part].fill(0),
            }
        }
    }

    pub(super) fn write(&mut self, offset: u64, bytes: &[u8]) {
        for (page, within, part) in pieces(offset, bytes.len()) {
            let mut version = self.newest(page).cloned().unwrap_or_else(blank);
            version[within].copy_from_slice(&bytes[part]);
            self.unsynced.entry(page).or_default().push(version);
        }
        self.len_bytes = self.len_bytes.max(offset + bytes.len() as u64);
    }

    /// Growing needs a sync to last, and shrinking does not: the worst case of each.
    pub(super) fn set_len(&mut self, len_bytes: u64) {
        let (last, within) = split(len_bytes);
        self.durable.split_off(&(last + 1));
        self.unsynced.split_off(&(last + 1));
        self.versions(last).for_each(|version| version[within..].fill(0));
        self.len_bytes = len_bytes;
        self.durable_len_bytes = self.durable_len_bytes.min(len_bytes);
    }

    pub(super) fn flip_bit(&mut self, offset: u64, bit: u8) {
        let (page, within) = split(offset);
        self.durable.entry(page).or_insert_with(blank);
        self.versions(page).for_each(|version| version[within] ^= 1 << bit);
    }

    pub(super) fn sync(&mut self) {
        for (page, mut versions) in std::mem::take(&mut self.unsynced) {
            self.durable.extend(versions.pop().map(|newest| (page, newest)));
        }
        self.durable_len_bytes = self.len_bytes;
    }

    /// Leaves each sector with any one of the values that it has had since the last sync.
    ///
    /// A sector's fate comes from `seed` and its place alone. So a replay does not depend on how
    /// threads happened to order the writes, or to join them up.
    pub(super) fn lose_unsynced(&mut self, seed: u64) {
        let mut random = Rng::with_seed(seed);
        let grain = GRAINS[random.usize(..GRAINS.len())];
        let share_spared = [0.0, 0.0, 0.9][random.usize(..3)];
        for (page, versions) in std::mem::take(&mut self.unsynced) {
            let durable = self.durable.entry(page).or_insert_with(blank);
            for (index, sector) in durable.chunks_exact_mut(SECTOR_BYTES).enumerate() {
                let mut fate =
                    Rng::with_seed(mix(seed, (page * SECTORS_PER_PAGE + index as u64) / grain));
                let age = if fate.f64() < share_spared { 0 } else { fate.usize(..=versions.len()) };
                if let Some(version) = versions.iter().rev().nth(age) {
                    sector.copy_from_slice(&version[index * SECTOR_BYTES..][..SECTOR_BYTES]);
                }
            }
        }
        self.set_len(if random.bool() { self.len_bytes } else { self.durable_len_bytes });
        self.sync();
    }

    fn newest(&self, page: u64) -> Option<&Page> {
        let unsynced = self.unsynced.get(&page).and_then(|versions| versions.last());
        unsynced.or_else(|| self.durable.get(&page))
    }

    fn versions(&mut self, page: u64) -> impl Iterator<Item = &mut Page> {
        let unsynced = self.unsynced.get_mut(&page).into_iter().flatten();
        unsynced.chain(self.durable.get_mut(&page))
    }
}

fn mix(seed: u64, place: u64) -> u64 {
    let mut hasher = DefaultHasher::new();
    (seed, place).hash(&mut hasher);
    hasher.finish()
}

fn blank() -> Page {
    Box::new([0; BLOCK_BYTES])
}

fn split(offset: u64) -> (u64, usize) {
    (offset / BLOCK_BYTES as u64, (offset % BLOCK_BYTES as u64) as usize)
}

/// Cuts a transfer at the pages' edges: the page, the bytes of it, and the bytes of the transfer.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let (page, within) = split(offset + done as u64);
        let part = done..len.min(done + BLOCK_BYTES - within);
        done = part.end;
        (!part.is_empty()).then(|| (page, within..within + part.len(), part))
    })
}
