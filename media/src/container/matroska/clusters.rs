//! Timing a Matroska file by its blocks.
//!
//! A block's time counts from its cluster's. So a window of the file can be read from the first cluster that
//! starts in it, or from its first block if it is known which cluster that is in.

use std::ops::Range;

use super::element::{Element, header};
use super::{Tracks, would_show_gaps};
use crate::container::marks::{Marks, Timestamps};
use crate::container::probe::Probe;
use crate::container::sampling::{is_worth_walking, sample_clock};
use crate::container::timeline::Stretch;
use crate::fields::Fields;

pub(super) const CLUSTER: u64 = 0x1f43_b675;
const TIMESTAMP: u64 = 0xe7;
const SIMPLE_BLOCK: u64 = 0xa3;
const BLOCK_GROUP: u64 = 0xa0;
const BLOCK: u64 = 0xa1;

/// Enough for a cluster's header and that of its first block.
const HEADER_BYTES: usize = 256;

pub(super) struct Clusters<'a> {
    tracks: &'a Tracks,
    /// All of them, from behind any cover art.
    range: Range<u64>,
    first: Cluster,
    /// Those whose ends are known.
    known: Vec<Cluster>,
}

struct Cluster {
    ticks: u64,
    extent: Range<u64>,
    /// If not, its extent is a guess.
    has_length: bool,
}

impl<'a> Clusters<'a> {
    pub(super) fn new(
        probe: &mut Probe<'_>,
        tracks: &'a Tracks,
        range: Range<u64>,
    ) -> Option<Self> {
        let first = Cluster::at(probe, range.clone())?;
        let start = end_of_cover(probe, tracks, &first).unwrap_or(range.start);
        (start < range.end).then(|| Self { tracks, range: start..range.end, first, known: vec![] })
    }

    pub(super) fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// The seconds at which the first one starts.
    pub(super) fn origin(&self) -> f64 {
        self.first.ticks as f64 * self.tracks.seconds_per_tick
    }

    /// Times them from the one at `from`, or else from the first.
    pub(super) fn stretches(&mut self, probe: &mut Probe<'_>, from: Option<u64>) -> Vec<Stretch> {
        let from = from.unwrap_or(self.first.extent.start);
        let walked = self.walk(probe, from);
        let (walked, start) = match walked.last().filter(|_| would_show_gaps(&walked)) {
            Some(last) => (walked, last.offset),
            None => (Marks::new(Timestamps::Presentation), from.max(self.range.start)),
        };
        sample_clock(probe, &walked, start..self.range.end, |probe, window, marks| {
            self.mark(&probe.read(window.clone())?, window.start, marks);
            Some(())
        })
    }

    /// Goes from cluster to cluster for as long as that pays, and marks the first block of each.
    fn walk(&mut self, probe: &mut Probe<'_>, mut offset: u64) -> Marks {
        let (mut marks, end) = (Marks::new(Timestamps::Presentation), self.range.end);
        while let Some(cluster) = Cluster::at(probe, offset..end) {
            if !cluster.has_length {
                // It is the only one, unless another is found.
                let last = probe.find_last(end, cluster_header).filter(|&(last, _)| last >= offset);
                self.known.extend(Cluster::at(probe, last.map_or(offset, |it| it.0)..end));
                break;
            }
            let bytes = probe.at_most(offset, HEADER_BYTES).unwrap_or_default();
            let first = self.blocks(&bytes, None).next();
            if let Some((at, seconds)) = first.filter(|_| offset >= self.range.start) {
                marks.add(seconds, offset + at as u64);
            }
            offset = cluster.extent.end;
            self.known.push(cluster);
            if !is_worth_walking(probe, &marks) {
                break;
            }
        }
        marks
    }

    /// Marks the blocks in `bytes`, which are from `offset` on.
    fn mark(&self, bytes: &[u8], offset: u64, marks: &mut Marks) {
        let around = self.known.iter().find(|it| it.extent.contains(&offset));
        for (at, seconds) in self.blocks(bytes, around.map(|it| it.ticks)) {
            marks.add(seconds, offset + at as u64);
        }
    }

    /// Where the blocks of picture and sound in `bytes` are, and their times. `cluster_ticks` are those of
    /// the cluster that the bytes start in, if that is known.
    fn blocks(
        &self,
        bytes: &[u8],
        mut cluster_ticks: Option<u64>,
    ) -> impl Iterator<Item = (usize, f64)> {
        let (mut at, mut is_in_step, mut latest) = (0, false, i16::MIN);
        std::iter::from_fn(move || {
            loop {
                let (start, rest) = (at, bytes.get(at..).filter(|rest| !rest.is_empty())?);
                if let Some((len, ticks)) = cluster_header(rest) {
                    (at, is_in_step, latest) = (at + len, true, i16::MIN);
                    cluster_ticks = Some(ticks);
                    continue;
                }
                // One header may be chance, but not two in a row.
                let is_followed = |block: &Block| {
                    self.tracks.played.contains(&block.track)
                        && (rest.get(block.len..).and_then(Block::at))
                            .is_some_and(|next| self.tracks.played.contains(&next.track))
                };
                let block = Block::at(rest).filter(|it| is_in_step || is_followed(it));
                let Some((block, cluster_ticks)) = block.zip(cluster_ticks) else {
                    (at, is_in_step) = (at + 1, false);
                    continue;
                };
                (at, is_in_step) = (at.saturating_add(block.len), true);
                // Pictures are stored in the order in which they are decoded.
                if self.tracks.played.contains(&block.track) && block.ticks > latest {
                    latest = block.ticks;
                    let ticks = cluster_ticks as f64 + f64::from(block.ticks);
                    return Some((start, ticks * self.tracks.seconds_per_tick));
                }
            }
        })
    }
}

impl Cluster {
    /// The one at the start of `room`, as far as it is within that.
    fn at(probe: &mut Probe<'_>, room: Range<u64>) -> Option<Self> {
        let bytes = probe.at_most(room.start, HEADER_BYTES).filter(|_| !room.is_empty())?;
        let (_, ticks) = cluster_header(&bytes)?;
        let element = Element::at(probe, room.start).filter(|it| it.has_length);
        let end = element.as_ref().map_or(room.end, |it| it.body.end.min(room.end));
        Some(Self { ticks, extent: room.start..end, has_length: element.is_some() })
    }
}

/// If `bytes` start with a cluster: how far in its time ends, and that time. Only a checksum comes before it.
fn cluster_header(bytes: &[u8]) -> Option<(usize, u64)> {
    let mut fields = Fields(bytes);
    header(&mut fields).filter(|&(id, _)| id == CLUSTER)?;
    (0..2).find_map(|_| {
        let (id, len) = header(&mut fields)?;
        let value = fields.number(len.filter(|&len| len <= 8)? as usize)?;
        (id == TIMESTAMP).then(|| (bytes.len() - fields.0.len(), value))
    })
}

/// Where the image ends that is among the first blocks of a file, if its cover art is stored as a track.
fn end_of_cover(probe: &mut Probe<'_>, tracks: &Tracks, first: &Cluster) -> Option<u64> {
    const FIRST_BLOCKS: usize = 8;

    tracks.images.first()?;
    let mut offset = first.extent.start;
    offset += cluster_header(&probe.at_most(offset, HEADER_BYTES)?)?.0 as u64;
    (0..FIRST_BLOCKS).find_map(|_| {
        let block = Block::at(&probe.at_most(offset, HEADER_BYTES)?)?;
        offset += block.len as u64;
        tracks.images.contains(&block.track).then_some(offset)
    })
}

/// A simple block, or a group that starts with its block.
struct Block {
    len: usize,
    track: u64,
    ticks: i16,
}

impl Block {
    fn at(bytes: &[u8]) -> Option<Self> {
        const RESERVED_FLAGS: u8 = 0x70;

        let mut fields = Fields(bytes);
        let (id, len) =
            header(&mut fields).filter(|it| matches!(it.0, SIMPLE_BLOCK | BLOCK_GROUP))?;
        let len = usize::try_from(len?).ok()?.checked_add(bytes.len() - fields.0.len())?;
        if id == BLOCK_GROUP {
            header(&mut fields).filter(|&(id, _)| id == BLOCK)?;
        }
        // A number of more than a byte would be that of track 127 or later.
        let track = fields.byte()?.checked_sub(0x80)?.into();
        let ticks = fields.number(2)? as i16;
        (fields.byte()? & RESERVED_FLAGS == 0).then_some(Self { len, track, ticks })
    }
}
