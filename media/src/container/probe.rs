//! Looking into a file on a budget.
//!
//! Whatever has been read is kept, so the budget of bytes is also the bound on memory, and a parser may
//! ask for one small field after another without thinking of the disk.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use bytes::Bytes;

pub(super) const MOST_READS: usize = 48;
pub(super) const MOST_BYTES: usize = 4 << 20;

/// A disk takes no longer for this than for less.
pub const SHORTEST_READ: usize = 32 << 10;

/// A search makes reads of these lengths, one after another, and then gives up.
const SEARCH_READS: [u64; 4] = [64 << 10, 192 << 10, 768 << 10, 1 << 20];

/// What a search shows of the bytes behind each place that it tries, unless the file ends before.
const LOOKAHEAD: usize = 8 << 10;

/// A file that can be read at any offset, as anything that is `Read + Seek` can.
pub trait ReadAt {
    /// Fills `buffer` with the bytes from `offset` on, which are all within the file. It may block.
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
}

impl<F: Read + Seek> ReadAt for F {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.read_exact(buffer)
    }
}

/// A read gives `None` beyond the file, beyond the budget, and once the source has failed.
pub(super) struct Probe<'a> {
    source: &'a mut dyn ReadAt,
    len: u64,
    /// Each read so far, with its offset.
    reads: Vec<(u64, Bytes)>,
    failure: Option<io::Error>,
}

impl<'a> Probe<'a> {
    pub(super) fn new(source: &'a mut dyn ReadAt, len: u64) -> Self {
        Self { source, len, reads: Vec::new(), failure: None }
    }

    pub(super) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn into_outcome(self) -> io::Result<()> {
        self.failure.map_or(Ok(()), Err)
    }

    /// How many times the source has been read.
    pub(super) fn reads(&self) -> usize {
        self.reads.len()
    }

    /// Whether there is no budget left for even a short read.
    pub(super) fn is_spent(&self) -> bool {
        !self.can_afford(SHORTEST_READ)
    }

    /// `len` bytes, or as many as the file has from `offset` on.
    pub(super) fn at_most(&mut self, offset: u64, len: usize) -> Option<Bytes> {
        self.read(offset..offset.saturating_add(len as u64).min(self.len))
    }

    pub(super) fn read(&mut self, Range { start, end }: Range<u64>) -> Option<Bytes> {
        let len = usize::try_from(end.checked_sub(start)?).ok().filter(|_| end <= self.len)?;
        let known = self.reads.iter().rev().find_map(|(offset, bytes)| {
            let skipped = usize::try_from(start.checked_sub(*offset)?).ok()?;
            (len <= bytes.len().checked_sub(skipped)?).then(|| bytes.slice(skipped..skipped + len))
        });
        known.or_else(|| Some(self.fetch(start, len)?.slice(..len)))
    }

    /// The first place from `offset` on of which `recognise` makes something.
    pub(super) fn find<T>(
        &mut self,
        mut offset: u64,
        recognise: impl Fn(&[u8]) -> Option<T>,
    ) -> Option<(u64, T)> {
        SEARCH_READS.into_iter().find_map(|len| {
            let start = offset;
            offset = offset.saturating_add(len).min(self.len);
            let bytes = self.at_most(start, len as usize + LOOKAHEAD)?;
            (start..offset).find_map(|at| Some((at, recognise(&bytes[(at - start) as usize..])?)))
        })
    }

    /// The last place before `end` of which `recognise` makes something.
    pub(super) fn find_last<T>(
        &mut self,
        end: u64,
        recognise: impl Fn(&[u8]) -> Option<T>,
    ) -> Option<(u64, T)> {
        let mut start = end;
        SEARCH_READS.into_iter().find_map(|len| {
            let end = start;
            start = start.saturating_sub(len);
            let bytes = self.at_most(start, (end - start) as usize + LOOKAHEAD)?;
            let mut places = (start..end).rev();
            places.find_map(|at| Some((at, recognise(&bytes[(at - start) as usize..])?)))
        })
    }

    fn can_afford(&self, len: usize) -> bool {
        let spent: usize = self.reads.iter().map(|(_, bytes)| bytes.len()).sum();
        self.failure.is_none() && self.reads.len() < MOST_READS && len <= MOST_BYTES - spent
    }

    fn fetch(&mut self, offset: u64, len: usize) -> Option<Bytes> {
        let len = len.max((self.len - offset).min(SHORTEST_READ as u64) as usize);
        let mut buffer = self.can_afford(len).then(|| vec![0; len])?;
        self.source
            .read_at(offset, &mut buffer)
            .map_err(|error| self.failure = Some(error))
            .ok()?;
        let bytes = Bytes::from(buffer);
        self.reads.push((offset, bytes.clone()));
        Some(bytes)
    }
}

/// A window of `len` bytes in the middle of each of `count` equal parts of `range`, or the whole of it if
/// little would be left out.
pub(super) fn spread(range: &Range<u64>, count: u64, len: u64) -> Vec<Range<u64>> {
    let part = range.end.saturating_sub(range.start) / count;
    if part <= len + len / 4 {
        return vec![range.clone()];
    }
    let starts = (0..count).map(|number| range.start + part * number + (part - len) / 2);
    starts.map(|start| start..start + len).collect()
}
