//! Making one stream of recordings, any of which may have been cut off anywhere.
//!
//! A player loses its place at half a packet or half a fragment in the middle of a stream, so those are left
//! out. So is the header of an MP4 that only repeats the last. All else passes through as it is.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use super::TS_PACKET_BYTES;
use super::fragments::{Fragments, Part};
use crate::packet::SYNC;

/// So many packets in a row tell a transport stream from other bytes.
const CONVINCING_PACKETS: usize = 3;

/// What a [`Joiner`] may do to one piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece {
    /// Pass it through unchanged.
    Opaque,
    /// Trim it to whole transport packets.
    TransportStream,
    /// If it turns out to be a fragmented MP4, trim it to whole fragments.
    MaybeMp4 {
        /// Whether its writer finished it.
        is_complete: bool,
    },
}

/// Takes the bytes of one piece after another, and gives a stream that plays.
#[derive(Default)]
pub struct Joiner {
    is_verbatim: bool,
    state: State,
    ready: VecDeque<Bytes>,
    /// The start of a packet. It waits for the next piece, which may go on with it.
    odd_bytes: BytesMut,
    /// The last header of an MP4 that has been given out.
    header: Bytes,
}

#[derive(Default)]
enum State {
    #[default]
    Plain,
    /// A transport stream, of which `left` bytes are to come.
    Packets { left: u64, has_begun: bool },
    /// Perhaps a fragmented MP4. Until its first fragment shows that, the bytes are kept `as_read` too.
    Mp4 { fragments: Box<Fragments>, as_read: Vec<Bytes>, len: u64, is_complete: bool },
    /// The rest is of no use.
    Discarding,
}

impl Joiner {
    /// A joiner that changes nothing.
    pub fn verbatim() -> Self {
        Self { is_verbatim: true, ..Self::default() }
    }

    /// `len` bytes of `piece` come next.
    pub fn begin(&mut self, piece: Piece, len: u64) {
        self.end_piece();
        match if self.is_verbatim { Piece::Opaque } else { piece } {
            Piece::Opaque => self.finish(),
            Piece::TransportStream => self.state = State::Packets { left: len, has_begun: false },
            Piece::MaybeMp4 { is_complete } => {
                self.finish();
                self.state =
                    State::Mp4 { fragments: Box::default(), as_read: vec![], len, is_complete };
            }
        }
    }

    /// Takes the next bytes of the current piece.
    pub fn push(&mut self, mut bytes: Bytes) {
        match &mut self.state {
            State::Plain => self.ready.push_back(bytes),
            State::Packets { left, has_begun } => {
                let mut starts =
                    bytes.iter().step_by(TS_PACKET_BYTES as usize).take(CONVINCING_PACKETS);
                if !std::mem::replace(has_begun, true) {
                    if starts.all(|&byte| byte == SYNC) {
                        self.odd_bytes.clear();
                    }
                    *left += self.odd_bytes.len() as u64;
                    if !self.odd_bytes.is_empty() {
                        bytes = [&self.odd_bytes.split()[..], &bytes].concat().into();
                    }
                    *left -= *left % TS_PACKET_BYTES;
                }
                let whole = bytes.split_to((*left).min(bytes.len() as u64) as usize);
                *left -= whole.len() as u64;
                self.ready.push_back(whole);
                self.odd_bytes.extend_from_slice(&bytes);
            }
            State::Mp4 { fragments, as_read, .. } => {
                fragments.push(&bytes);
                as_read.extend((!fragments.has_begun()).then_some(bytes));
                self.take_fragments();
            }
            State::Discarding => {}
        }
    }

    /// Nothing comes that could go on with the last piece.
    pub fn finish(&mut self) {
        self.end_piece();
        self.ready.push_back(self.odd_bytes.split().freeze());
    }

    /// The next bytes of the joined stream, if any are ready.
    pub fn pop(&mut self) -> Option<Bytes> {
        std::iter::from_fn(|| self.ready.pop_front()).find(|bytes| !bytes.is_empty())
    }

    fn take_fragments(&mut self) {
        while let State::Mp4 { fragments, as_read, len, .. } = &mut self.state {
            match fragments.next() {
                Ok(None) => return,
                Ok(Some(Part::Data(bytes))) => self.ready.push_back(bytes),
                Ok(Some(Part::Fragment(it))) if (*len + 1..u64::MAX).contains(&it.end) => {
                    self.state = State::Discarding;
                }
                Ok(Some(Part::Fragment(fragment))) => {
                    as_read.clear();
                    if fragment.header != self.header {
                        self.header = fragment.header;
                        self.ready.push_back(self.header.clone());
                    }
                    self.ready.push_back(fragment.moof);
                }
                Err(_) if fragments.has_begun() => {
                    self.ready.push_back(std::mem::take(fragments).into_rest());
                    self.state = State::Plain;
                }
                Err(_) => {
                    self.ready.extend(as_read.drain(..));
                    self.state = State::Plain;
                }
            }
        }
    }

    fn end_piece(&mut self) {
        // A header that is complete and has no fragment is that of the segments which follow it.
        if let State::Mp4 { as_read, is_complete, .. } = std::mem::take(&mut self.state)
            && (is_complete || !as_read.first().is_some_and(|it| super::fragments::is_mp4(it)))
        {
            self.ready.extend(as_read);
        }
    }
}
