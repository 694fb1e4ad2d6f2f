//! Which sectors a disk's cache holds. The least recently used segment goes first.

use std::ops::Range;

use tierstream_config::settings::model::Cache;

#[derive(Clone, Debug)]
pub(super) struct Segments {
    cache: Cache,
    /// The most recently used is last.
    held: Vec<Segment>,
}

#[derive(Clone, Debug)]
struct Segment {
    sectors: Range<u64>,
    written: bool,
}

impl Segments {
    pub(super) fn new(cache: Cache) -> Self {
        Self { cache, held: Vec::new() }
    }

    /// The run that holds `sector`, which counts as a use of it.
    pub(super) fn find(&mut self, sector: u64) -> Option<Range<u64>> {
        let index = self.held.iter().rposition(|it| it.sectors.contains(&sector))?;
        self.held[index..].rotate_left(1);
        self.held.last().map(|it| it.sectors.clone())
    }

    /// Frees a segment for a transfer of `sectors`. No sector is ever in two segments, so those
    /// that overlap it are the first to go.
    pub(super) fn claim(&mut self, sectors: &Range<u64>) {
        self.held.retain(|it| it.sectors.end <= sectors.start || sectors.end <= it.sectors.start);
        if self.held.len() >= self.cache.segments.max(1) {
            self.held.remove(0);
        }
    }

    pub(super) fn keep_read(&mut self, sectors: Range<u64>) {
        self.claim(&sectors);
        self.keep(sectors, false);
    }

    /// Writes reuse their own segments once they have as many as they may.
    pub(super) fn keep_written(&mut self, sectors: Range<u64>) {
        let written = self.held.iter().filter(|it| it.written).count();
        if written >= self.cache.write_segments.max(1)
            && let Some(oldest) = self.held.iter().position(|it| it.written)
        {
            self.held.remove(oldest);
        }
        self.claim(&sectors);
        if self.cache.keeps_written {
            self.keep(sectors, true);
        }
    }

    /// What a segment still holds after `sectors` have passed through it.
    pub(super) fn tail(&self, sectors: Range<u64>) -> Range<u64> {
        sectors.start.max(sectors.end.saturating_sub(self.cache.segment_sectors))..sectors.end
    }

    fn keep(&mut self, sectors: Range<u64>, written: bool) {
        let sectors = self.tail(sectors);
        if !sectors.is_empty() {
            self.held.push(Segment { sectors, written });
        }
    }
}
