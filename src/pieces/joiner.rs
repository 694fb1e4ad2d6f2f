//! Making one stream of recordings, any of which may have been cut off anywhere.
//!
//! A player loses its place at half a packet or half a fragment in the middle of a stream, so those are left
//! out. So is the header of an MP4 that only repeats the last. All else passes through as it is.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use super::fragments::{Fragments, Part};
use crate::footage::{RecordingState, TS_PACKET_BYTES};
use crate::object::ObjectInfo;

const SYNC_BYTE: u8 = 0x47;

/// So many packets in a row tell a transport stream from other bytes.
const TELLING_PACKETS: usize = 3;

#[derive(Default)]
pub(crate) struct Joiner {
    is_verbatim: bool,
    piece: Piece,
    ready: VecDeque<Bytes>,
    /// The start of a packet. It waits for the next piece, which may go on with it.
    odd_bytes: BytesMut,
    /// The last header of an MP4 that has been given out.
    header: Bytes,
}

#[derive(Default)]
enum Piece {
    #[default]
    Plain,
    /// A transport stream, of which `left` bytes are to come.
    Packets { left: u64, has_begun: bool },
    /// Perhaps a fragmented MP4. Until its first fragment shows that, the bytes are kept `as_read` too.
    Mp4 { fragments: Box<Fragments>, as_read: Vec<Bytes>, len: u64, is_complete: bool },
    /// The rest is of no use.
    Spent,
}

impl Joiner {
    /// One that changes nothing.
    pub(crate) fn verbatim() -> Self {
        Self { is_verbatim: true, ..Self::default() }
    }

    /// `len` bytes of `object` come next.
    pub(crate) fn begin(&mut self, object: &ObjectInfo, len: u64) {
        self.end_piece();
        let Some(state) = object.state().filter(|_| !self.is_verbatim) else {
            return self.finish();
        };
        if object.is_transport_stream() {
            self.piece = Piece::Packets { left: len, has_begun: false };
            return;
        }
        self.finish();
        // Release 0.1.0 cut an MP4 anywhere, so its pieces play only just as they are.
        if object.arrival.is_some() {
            let is_complete = state == RecordingState::Complete;
            self.piece =
                Piece::Mp4 { fragments: Box::default(), as_read: vec![], len, is_complete };
        }
    }

    pub(crate) fn push(&mut self, mut bytes: Bytes) {
        match &mut self.piece {
            Piece::Plain => self.ready.push_back(bytes),
            Piece::Packets { left, has_begun } => {
                let mut starts =
                    bytes.iter().step_by(TS_PACKET_BYTES as usize).take(TELLING_PACKETS);
                if !std::mem::replace(has_begun, true) {
                    if starts.all(|&byte| byte == SYNC_BYTE) {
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
            Piece::Mp4 { fragments, as_read, .. } => {
                fragments.push(&bytes);
                as_read.extend((!fragments.has_begun()).then_some(bytes));
                self.take_fragments();
            }
            Piece::Spent => {}
        }
    }

    /// Nothing comes that could go on with the last piece.
    pub(crate) fn finish(&mut self) {
        self.end_piece();
        self.ready.push_back(self.odd_bytes.split().freeze());
    }

    pub(crate) fn pop(&mut self) -> Option<Bytes> {
        std::iter::from_fn(|| self.ready.pop_front()).find(|bytes| !bytes.is_empty())
    }

    fn take_fragments(&mut self) {
        while let Piece::Mp4 { fragments, as_read, len, .. } = &mut self.piece {
            match fragments.next() {
                Ok(None) => return,
                Ok(Some(Part::Data(bytes))) => self.ready.push_back(bytes),
                Ok(Some(Part::Fragment(it))) if (*len + 1..u64::MAX).contains(&it.end) => {
                    self.piece = Piece::Spent;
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
                    self.piece = Piece::Plain;
                }
                Err(_) => {
                    self.ready.extend(as_read.drain(..));
                    self.piece = Piece::Plain;
                }
            }
        }
    }

    fn end_piece(&mut self) {
        // A header that is complete and has no fragment is that of the segments which follow it.
        if let Piece::Mp4 { as_read, is_complete, .. } = std::mem::take(&mut self.piece)
            && (is_complete || !as_read.first().is_some_and(|it| super::fragments::is_mp4(it)))
        {
            self.ready.extend(as_read);
        }
    }
}
