//! Taking fields off the front of some bytes, which may end anywhere.

/// What is left to be read.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl<'a> Fields<'a> {
    pub(crate) fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    pub(crate) fn skip(&mut self, len: usize) -> Option<&mut Self> {
        self.bytes(len).map(|_| self)
    }

    pub(crate) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// A big-endian number of `len` bytes. Of more than eight, the last eight count.
    pub(crate) fn number(&mut self, len: usize) -> Option<u64> {
        Some(self.bytes(len)?.iter().fold(0, append))
    }

    pub(crate) fn little_endian(&mut self, len: usize) -> Option<u64> {
        Some(self.bytes(len)?.iter().rfold(0, append))
    }
}

fn append(number: u64, byte: &u8) -> u64 {
    number << 8 | u64::from(*byte)
}
