//! The places on a volume that measuring may touch, sorted into zones.
//!
//! Every extent that is read or written comes out of a [`Space`], and lies inside one that went
//! in. That is the whole of the argument that measuring harms no data.

use std::cmp::Reverse;
use std::io;

use fastrand::Rng;

use crate::profile::short_hop;
use crate::{Blocks, Extent};

/// How a volume is cut into zones.
struct ZoneTuning {
    /// The zones of a large volume.
    max_zones: u64,
    /// The shortest zone, 128 MiB: room for the longest sample, and a bound on how much of a small
    /// volume is written.
    min_zone: Blocks,
}

const TUNING: ZoneTuning = ZoneTuning { max_zones: 32, min_zone: Blocks(32 * 1024) };

#[derive(Clone)]
pub(super) struct Space {
    len: Blocks,
    zones: Vec<Vec<Extent>>,
}

impl Space {
    pub(super) fn new(len: Blocks, extents: &[Extent]) -> Self {
        let count = (len.0 / TUNING.min_zone.0).clamp(1, TUNING.max_zones) as usize;
        let mut space = Self { len, zones: vec![Vec::new(); count] };
        for extent in merged(extents) {
            for zone in 0..count {
                let start = extent.start.max(space.boundary(zone));
                let end = extent.end().min(space.boundary(zone + 1));
                if start < end {
                    let len = end - start;
                    space.zones[zone].push(Extent { start, len });
                }
            }
        }
        space
    }

    pub(super) fn zone_count(&self) -> usize {
        self.zones.len()
    }

    pub(super) fn holds(&self, block: Blocks) -> bool {
        self.zones.iter().flatten().any(|piece| (piece.start..piece.end()).contains(&block))
    }

    /// Up to `wanted` consecutive blocks of a zone: as many as possible, and then as near as
    /// possible to its middle, where a disk has the zone's mean rate.
    pub(super) fn stretch_in(&self, zone: usize, wanted: Blocks) -> Option<Extent> {
        let middle = (self.boundary(zone) + self.boundary(zone + 1)) / 2;
        let ideal = middle.saturating_sub(wanted / 2);
        let cut = |piece: &Extent| {
            let len = piece.len.min(wanted);
            let start = ideal.clamp(piece.start, piece.end() - len);
            Extent { start, len }
        };
        let merit = |cut: &Extent| (cut.len, Reverse(cut.start.0.abs_diff(ideal.0)));
        self.zones[zone].iter().map(cut).max_by_key(merit)
    }

    /// Up to `wanted` consecutive blocks, in the first zone that has as many as any.
    pub(super) fn longest_stretch(&self, wanted: Blocks) -> Option<Extent> {
        let stretches = (0..self.zone_count()).filter_map(|zone| self.stretch_in(zone, wanted));
        stretches.min_by_key(|stretch| Reverse(stretch.len))
    }

    /// `count` places of `len` blocks, or none if none fits. Zones are drawn evenly however
    /// little of each may be touched, so that the seeks span the whole volume.
    pub(super) fn random_places(&self, len: Blocks, count: usize, random: &mut Rng) -> Vec<Extent> {
        let roomy = |pieces: &Vec<Extent>| {
            let roomy: Vec<_> = pieces.iter().filter(|piece| piece.len >= len).copied().collect();
            (!roomy.is_empty()).then_some(roomy)
        };
        let zones: Vec<_> = self.zones.iter().filter_map(roomy).collect();
        let place = |_| {
            let zone = random.choice(&zones)?;
            let piece = random.choice(zone)?;
            let start = piece.start + Blocks(random.u64(0..=(piece.len - len).0));
            Some(Extent { start, len })
        };
        (0..count).filter_map(place).collect()
    }

    /// A sweep of single blocks in short hops, from near the start. A hop that would land where nothing may
    /// be touched goes on to the next place that may.
    pub(super) fn sweep(&self, random: &mut Rng) -> Vec<Extent> {
        let mut blocks = Vec::new();
        let first_hop = short_hop(self.len, random);
        let mut target = Blocks(random.u64(0..=first_hop.0));
        for piece in self.zones.iter().flatten() {
            if target < piece.start {
                // Not its first block, which the next sweep would find in the drive's cache.
                let reach = piece.len.min(short_hop(self.len, random) / 4).max(Blocks::ONE);
                target = piece.start + Blocks(random.u64(0..reach.0));
            }
            while target < piece.end() {
                blocks.push(Extent { start: target, len: Blocks::ONE });
                target += Blocks::ONE + short_hop(self.len, random);
            }
        }
        blocks
    }

    fn boundary(&self, zone: usize) -> Blocks {
        Blocks((self.len.0 * zone as u64).div_ceil(self.zone_count() as u64))
    }
}

/// Refuses a description of the volume that cannot be true, since acting on it could destroy data.
pub(super) fn check(len: Blocks, free: &[Extent], used: &[Extent]) -> io::Result<()> {
    let mut all = [merged(free), merged(used)].concat();
    all.sort_unstable();
    let fault = if all.iter().any(|extent| extent.end() > len) {
        "an extent lies beyond the end of the volume"
    } else if all.windows(2).any(|pair| pair[0].end() > pair[1].start) {
        "some blocks are listed as both free and used"
    } else {
        return Ok(());
    };
    let message = format!("cannot measure: {fault}");
    Err(io::Error::new(io::ErrorKind::InvalidInput, message))
}

pub(super) fn merged(extents: &[Extent]) -> Vec<Extent> {
    let mut extents = extents.to_vec();
    extents.retain(|extent| extent.len > Blocks::ZERO);
    extents.sort_unstable();
    extents.dedup_by(|next, kept| {
        let touches = next.start <= kept.end();
        if touches {
            kept.len = kept.end().max(next.end()) - kept.start;
        }
        touches
    });
    extents
}
