//! Where an object's blocks lie on its disk.

use tierstream_tiers::{Blocks, Extent};

/// An object's extents, in the order of its blocks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    extents: Vec<Extent>,
    /// For each extent, the number of the object's first block after it.
    ends: Vec<Blocks>,
}

impl Layout {
    pub(crate) fn extents(&self) -> &[Extent] {
        &self.extents
    }

    pub(crate) fn len(&self) -> Blocks {
        self.ends.last().copied().unwrap_or_default()
    }

    /// The place on the disk that would continue the last extent.
    pub(crate) fn next_place(&self) -> Option<Blocks> {
        self.extents.last().map(|last| last.end())
    }

    pub(crate) fn push(&mut self, extent: Extent) {
        let end = self.len() + extent.len;
        match self.extents.last_mut() {
            Some(last) if last.end() == extent.start => {
                last.len += extent.len;
                self.ends.pop();
            }
            _ => self.extents.push(extent),
        }
        self.ends.push(end);
    }

    /// The run that holds the object's blocks from `first` on, cut to at most `most`.
    ///
    /// # Panics
    /// If the object has no block `first`.
    pub(crate) fn locate(&self, first: Blocks, most: Blocks) -> Extent {
        let index = self.ends.partition_point(|&end| end <= first);
        let left = self.ends[index] - first;
        Extent { start: self.extents[index].end() - left, len: left.min(most) }
    }

    /// The layout of the blocks before `at`, and that of the rest.
    pub(crate) fn split(&self, at: Blocks) -> (Self, Self) {
        (self.slice(Blocks::ZERO, at), self.slice(at, self.len()))
    }

    fn slice(&self, first: Blocks, end: Blocks) -> Self {
        let mut slice = Self::default();
        while first + slice.len() < end {
            let next = first + slice.len();
            slice.push(self.locate(next, end - next));
        }
        slice
    }
}

impl FromIterator<Extent> for Layout {
    fn from_iter<I: IntoIterator<Item = Extent>>(extents: I) -> Self {
        let mut layout = Self::default();
        extents.into_iter().for_each(|extent| layout.push(extent));
        layout
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn extent(start: u64, len: u64) -> Extent {
        Extent { start: Blocks(start), len: Blocks(len) }
    }

    #[test]
    fn blocks_are_found_across_extents_and_splits() {
        let layout = Layout::from_iter([extent(100, 4), extent(104, 6), extent(20, 5)]);
        assert_eq!(layout.extents(), [extent(100, 10), extent(20, 5)]);
        assert_eq!(layout.locate(Blocks(7), Blocks(99)), extent(107, 3));
        assert_eq!(layout.locate(Blocks(10), Blocks(2)), extent(20, 2));

        let (front, back) = layout.split(Blocks(8));
        assert_eq!(front.extents(), [extent(100, 8)]);
        assert_eq!(back.extents(), [extent(108, 2), extent(20, 5)]);
    }
}
