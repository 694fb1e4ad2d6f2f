//! Several chunks as one buffer.
//!
//! hyper writes as soon as its queue is full, which one chunk can make it. Chunks that come as one buffer go to the
//! socket in one vectored write, whatever their length.

use std::collections::VecDeque;
use std::io::IoSlice;

use bytes::{Buf, Bytes};

/// Lets go of each chunk as soon as that has been sent.
pub(super) struct Chunks {
    /// Apart from the rest, so that a single chunk needs no allocation. It is empty only if they all are.
    first: Bytes,
    rest: VecDeque<Bytes>,
}

impl From<Bytes> for Chunks {
    fn from(first: Bytes) -> Self {
        Self { first, rest: VecDeque::new() }
    }
}

impl Chunks {
    pub(super) fn push(&mut self, chunk: Bytes) {
        if self.first.is_empty() {
            self.first = chunk;
        } else if !chunk.is_empty() {
            self.rest.push_back(chunk);
        }
    }

    fn iter(&self) -> impl Iterator<Item = &Bytes> {
        std::iter::once(&self.first).filter(|first| !first.is_empty()).chain(&self.rest)
    }
}

impl Buf for Chunks {
    fn remaining(&self) -> usize {
        self.iter().map(Bytes::len).sum()
    }

    fn chunk(&self) -> &[u8] {
        &self.first
    }

    fn chunks_vectored<'a>(&'a self, slices: &mut [IoSlice<'a>]) -> usize {
        let mut filled = 0;
        for (slice, chunk) in slices.iter_mut().zip(self.iter()) {
            *slice = IoSlice::new(chunk);
            filled += 1;
        }
        filled
    }

    fn advance(&mut self, mut len: usize) {
        while len >= self.first.len()
            && let Some(next) = self.rest.pop_front()
        {
            len -= std::mem::replace(&mut self.first, next).len();
        }
        self.first.advance(len);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_short_write_leaves_is_offered_whole_to_the_next() {
        let text = b"abcdef";
        for sent in 0..=text.len() {
            let mut chunks = Chunks::from(Bytes::new());
            ["ab", "", "c", "def"].into_iter().for_each(|chunk| chunks.push(chunk.into()));
            chunks.advance(sent);

            let mut slices = [IoSlice::new(&[]); 4];
            let filled = chunks.chunks_vectored(&mut slices);
            let offered: Vec<&[u8]> = slices[..filled].iter().map(|slice| &**slice).collect();
            assert_eq!(offered.concat(), &text[sent..]);
            assert_eq!(chunks.chunk(), offered.first().copied().unwrap_or_default());
            assert_eq!(chunks.remaining(), text.len() - sent);
        }
    }
}
