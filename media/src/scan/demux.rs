//! Finding the key frames of a transport stream as it goes by.
//!
//! It follows the first video stream of the first program. Whatever it cannot make sense of, it passes over.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::video::Codec;
use crate::fields::Fields;
use crate::packet::{PACKET_BYTES, Packet, Pid, SYNC};

pub(super) const LARGEST_FRAME_BYTES: usize = 4 << 20;

/// What comes before a frame's picture is far shorter than this.
const LONGEST_HEAD_BYTES: usize = 8 << 10;

/// Tables are repeated several times a second.
const TABLES_WITHIN_BYTES: u64 = 8 << 20;

/// The video of a transport stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Video {
    pub(super) codec: Codec,
    pid: u16,
}

/// A picture that can be decoded without any other.
#[derive(Debug, PartialEq)]
pub struct KeyFrame {
    /// When it is shown, by the stream's clock.
    pub(super) ticks: u64,
    /// From its first packet to its last, with those of other streams between them.
    pub(super) span: Range<u64>,
    /// Its elementary stream.
    pub bytes: Vec<u8>,
}

/// Takes a transport stream in chunks of any length, and gives its key frames.
#[derive(Default)]
pub struct Demux {
    /// Less than a packet, between calls.
    pending: Vec<u8>,
    /// Where that is in the stream.
    offset: u64,
    program_map: Option<Pid>,
    video: Option<Video>,
    /// The frame under way, unless it is known not to be a key frame, and whether it is known to be one.
    frame: Option<(KeyFrame, bool)>,
}

impl Demux {
    /// For a part of a stream whose tables have been seen.
    pub(super) fn of(video: Video) -> Self {
        Self { video: Some(video), ..Self::default() }
    }

    /// The video stream, once the tables have named it.
    pub fn video(&self) -> Option<Video> {
        self.video
    }

    /// Whether so much has gone by with no video in it that there will be none.
    pub fn is_hopeless(&self) -> bool {
        self.video.is_none() && self.offset > TABLES_WITHIN_BYTES
    }

    /// The key frames that end in these next `bytes`.
    pub fn push(&mut self, mut bytes: &[u8]) -> Vec<KeyFrame> {
        let (mut pending, mut frames) = (std::mem::take(&mut self.pending), Vec::new());
        if !pending.is_empty() {
            // One more packet's worth completes any packet that begins in what was left over.
            let (left_over, borrowed) = (pending.len(), bytes.len().min(PACKET_BYTES));
            pending.extend_from_slice(&bytes[..borrowed]);
            let used = self.take_all(&pending, &mut frames);
            let Some(used) = used.checked_sub(left_over) else {
                pending.drain(..used);
                self.pending = pending;
                return frames;
            };
            bytes = &bytes[used..];
            pending.clear();
        }
        pending.extend_from_slice(&bytes[self.take_all(bytes, &mut frames)..]);
        self.pending = pending;
        frames
    }

    /// The key frame that the stream has ended in, if any.
    pub fn finish(&mut self) -> Option<KeyFrame> {
        self.frame.take().and_then(|(frame, is_key)| is_key.then_some(frame))
    }

    /// Goes through `bytes` until less than a packet is left, and says how far that is.
    fn take_all(&mut self, bytes: &[u8], frames: &mut Vec<KeyFrame>) -> usize {
        let mut rest = bytes;
        while rest.len() >= PACKET_BYTES {
            let len = if let Some(packet) = Packet::at(rest) {
                frames.extend(self.take(packet));
                PACKET_BYTES
            } else {
                self.frame = None;
                memchr::memchr(SYNC, &rest[1..]).map_or(rest.len(), |at| at + 1)
            };
            (rest, self.offset) = (&rest[len..], self.offset + len as u64);
        }
        bytes.len() - rest.len()
    }

    fn take(&mut self, packet: Packet<'_>) -> Option<KeyFrame> {
        let Some(video) = self.video else {
            self.read_table(packet);
            return None;
        };
        let mut payload = packet.payload().filter(|_| packet.pid() == Pid(video.pid))?;
        let mut ended = None;
        if packet.begins_unit() {
            ended = self.finish();
            if let Some((ticks, data)) = timed_data(payload) {
                let frame = KeyFrame { ticks, span: self.offset..self.offset, bytes: Vec::new() };
                (self.frame, payload) = (Some((frame, false)), data);
            }
        }
        if let Some((frame, is_key)) = &mut self.frame {
            frame.bytes.extend_from_slice(payload);
            frame.span.end = self.offset + PACKET_BYTES as u64;
            let verdict = if *is_key { Some(true) } else { video.codec.is_key(&frame.bytes) };
            *is_key = verdict == Some(true);
            let most = if *is_key { LARGEST_FRAME_BYTES } else { LONGEST_HEAD_BYTES };
            if verdict == Some(false) || frame.bytes.len() > most {
                self.frame = None;
            }
        }
        ended
    }

    /// Reads as much of a table as its first packet has.
    fn read_table(&mut self, packet: Packet<'_>) -> Option<()> {
        let mut fields = Fields(packet.payload().filter(|_| packet.begins_unit())?);
        let pointer = fields.byte()?;
        fields.skip(pointer.into())?;
        let (table, len) = (fields.byte()?, fields.number(2)? as usize & 0xfff);
        let mut fields = Fields(&fields.0[..len.checked_sub(4)?.min(fields.0.len())]);
        fields.skip(5)?;
        if (packet.pid(), table) == (Pid(0), 0) {
            while fields.number(2)? == 0 {
                fields.skip(2)?;
            }
            self.program_map = Some(Pid::within(fields.number(2)?));
        } else if (Some(packet.pid()), table) == (self.program_map, 2) {
            let descriptors = fields.number(4)? as usize & 0xfff;
            fields.skip(descriptors)?;
            while self.video.is_none() {
                let (codec, Pid(pid)) = (Codec::of(fields.byte()?), Pid::within(fields.number(2)?));
                self.video = codec.map(|codec| Video { codec, pid });
                let descriptors = fields.number(2)? as usize & 0xfff;
                fields.skip(descriptors)?;
            }
        }
        Some(())
    }
}

/// The presentation time in the header of a packetized elementary stream, and what follows that header.
fn timed_data(payload: &[u8]) -> Option<(u64, &[u8])> {
    let [0, 0, 1, _, _, _, _, 0x80..=0xff, len, rest @ ..] = payload else { return None };
    let (header, data) = rest.split_at_checked((*len).into())?;
    let marked = Fields(header).number(5)?;
    Some(((marked >> 33 & 7) << 30 | (marked >> 17 & 0x7fff) << 15 | marked >> 1 & 0x7fff, data))
}
