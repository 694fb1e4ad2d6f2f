//! Picking the manifests out of a disk's blocks.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use tierstream_scheduler::ObjectId;
use tierstream_tiers::{Blocks, Extent};

use super::sweep::Visitor;
use crate::error::Result;
use crate::store::Name;
use crate::store::block::{self, Kind, PAYLOAD_BYTES};
use crate::store::label::DiskNumber;
use crate::store::manifest::{Manifest, Site};
use crate::store::sort::{Entries, Scratch, Sorter};

/// An intact manifest, and where it was found.
#[derive(Debug)]
pub(in crate::store) struct FoundManifest {
    pub(in crate::store) manifest: Manifest,
    pub(in crate::store) site: Site,
}

/// The manifest blocks of all disks. A payload may end within a character, so it is kept as Latin-1.
pub(in crate::store) struct ManifestBlocks(Mutex<Sorter<BlockKey, String>>);

/// A block's mark, its disk, its number in the manifest, and its place.
type BlockKey = (u64, DiskNumber, Blocks, Blocks);

/// The blocks of one mark on one disk, by their number and their place.
type Payloads = BTreeMap<(Blocks, Blocks), Vec<u8>>;

impl ManifestBlocks {
    pub(in crate::store) fn new(scratch: &Scratch) -> Self {
        Self(Mutex::new(Sorter::new(scratch)))
    }

    /// Keeps a block if it is part of a manifest.
    pub(in crate::store) fn add(&self, disk: DiskNumber, at: Blocks, block: &[u8]) -> Result<()> {
        let said = block::claims_to_be_manifest(block).then(|| block::identify(block));
        let Some((mark, number, Kind::Manifest)) = said.flatten() else { return Ok(()) };
        let payload = block[..PAYLOAD_BYTES].iter().take_while(|&&byte| byte != 0);
        let payload = payload.copied().map(char::from).collect();
        self.0.lock().push((mark.0, disk, number, at), &payload)
    }

    /// For each mark in order, its whole manifests. Part of one is what a crash left of writing or erasing
    /// it, and says nothing.
    pub(in crate::store) fn assemble(
        self,
    ) -> Result<impl Iterator<Item = Result<(ObjectId, Vec<FoundManifest>)>>> {
        let mut blocks = self.0.into_inner().finish()?.entries();
        Ok(std::iter::from_fn(move || assemble_next(&mut blocks).transpose()))
    }
}

/// Takes the manifests of one disk.
pub(super) struct Collector<'a>(pub(super) &'a ManifestBlocks, pub(super) DiskNumber);

impl Visitor for Collector<'_> {
    fn visit(&mut self, at: Blocks, block: Option<&[u8]>) -> Result<()> {
        block.map_or(Ok(()), |block| self.0.add(self.1, at, block))
    }
}

fn assemble_next(
    blocks: &mut Entries<BlockKey, String>,
) -> Result<Option<(ObjectId, Vec<FoundManifest>)>> {
    let Some(&(mark, ..)) = blocks.peek()? else { return Ok(None) };
    let mut disks = BTreeMap::<_, Payloads>::new();
    while let Some(((_, disk, number, at), payload)) = blocks.next_if(|it| it.0 == mark)? {
        let payload = payload.chars().map(|byte| byte as u8).collect();
        disks.entry(disk).or_default().insert((number, at), payload);
    }
    let mut copies = Vec::new();
    for (disk, payloads) in disks {
        let lowest = payloads.keys().next().map(|&(number, _)| number);
        let starts = payloads.keys().take_while(|(number, _)| Some(*number) == lowest);
        let whole = starts.filter_map(|&start| follow(&payloads, start, disk));
        copies.extend(whole.filter(|FoundManifest { manifest, .. }| {
            manifest.mark().0 == mark && Name::new(&manifest.name).is_ok()
        }));
    }
    Ok(Some((ObjectId(mark), copies)))
}

/// Joins up the blocks from `start` on. A disk that is nearly full may have scattered them.
fn follow(payloads: &Payloads, start: (Blocks, Blocks), disk: DiskNumber) -> Option<FoundManifest> {
    let (mut json, mut places) = (Vec::new(), Vec::<Extent>::new());
    let (mut number, mut at) = start;
    loop {
        json.extend_from_slice(&payloads[&(number, at)]);
        match places.last_mut() {
            Some(last) if last.end() == at => last.len += Blocks::ONE,
            _ => places.push(Extent { start: at, len: Blocks::ONE }),
        }
        if json.ends_with(b"}")
            && let Ok(manifest) = serde_json::from_slice(&json)
        {
            let site = Site { disk, extents: places, missing: false };
            return Some(FoundManifest { manifest, site });
        }
        number += Blocks::ONE;
        let numbered = |from| payloads.range((number, from)..(number + Blocks::ONE, Blocks::ZERO));
        at = numbered(at).chain(numbered(Blocks::ZERO)).next()?.0.1;
    }
}
