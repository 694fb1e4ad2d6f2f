//! Picking the manifests out of a disk's blocks.

use std::collections::BTreeMap;

use tierstream_tiers::{Blocks, Extent};

use super::sweep::Visitor;

use crate::scheduler::ObjectId;
use crate::store::Name;
use crate::store::block::{self, Kind, PAYLOAD_BYTES};
use crate::store::label::{DiskNumber, Stamp};
use crate::store::manifest::{Manifest, Site};

/// An intact manifest, and where it was found.
#[derive(Debug)]
pub(in crate::store) struct Sighting {
    pub(in crate::store) manifest: Manifest,
    pub(in crate::store) site: Site,
}

/// The manifest blocks of one disk: by object, then by their number and their place.
#[derive(Default)]
pub(in crate::store) struct Pieces(BTreeMap<ObjectId, Payloads>);

type Payloads = BTreeMap<(Blocks, Blocks), Vec<u8>>;

impl Visitor for Pieces {
    fn visit(&mut self, at: Blocks, block: Option<&[u8]>) {
        let Some(block) = block.filter(|block| block::claims_to_be_manifest(block)) else { return };
        if let Some((id, number, Kind::Manifest)) = block::identify(block) {
            let payload = &block[..PAYLOAD_BYTES];
            let len = payload.iter().position(|&byte| byte == 0).unwrap_or(PAYLOAD_BYTES);
            self.0.entry(id).or_default().insert((number, at), payload[..len].to_vec());
        }
    }
}

impl Pieces {
    /// The whole manifests of `pool`. Part of one is what a crash left of writing or erasing it, and
    /// one of another pool is from the disk's earlier life; neither says anything.
    pub(in crate::store) fn assemble(self, disk: DiskNumber, pool: Stamp) -> Vec<Sighting> {
        let mut sightings = Vec::new();
        for (id, payloads) in self.0 {
            let lowest = payloads.keys().next().map(|&(number, _)| number);
            let starts = payloads.keys().take_while(|(number, _)| Some(*number) == lowest);
            let whole = starts.filter_map(|&start| follow(&payloads, start, disk));
            sightings.extend(whole.filter(|Sighting { manifest, .. }| {
                (manifest.pool, manifest.mark()) == (pool, id) && Name::new(&manifest.name).is_ok()
            }));
        }
        sightings
    }
}

/// Joins up the blocks from `start` on. A disk that is nearly full may have scattered them.
fn follow(payloads: &Payloads, start: (Blocks, Blocks), disk: DiskNumber) -> Option<Sighting> {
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
            return Some(Sighting { manifest, site });
        }
        number += Blocks::ONE;
        let numbered = |from| payloads.range((number, from)..(number + Blocks::ONE, Blocks::ZERO));
        at = numbered(at).chain(numbered(Blocks::ZERO)).next()?.0.1;
    }
}
