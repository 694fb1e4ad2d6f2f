//! Making a transport stream of single pictures.

use crc_fast::{CrcAlgorithm, checksum};

use super::video::Codec;
use crate::packet::{PACKET_BYTES, SYNC, TICKS_PER_SECOND};

const PAYLOAD_BYTES: usize = PACKET_BYTES - 4;

/// How long after its arrival a picture is shown.
const DELAY_TICKS: u64 = TICKS_PER_SECOND / 2;

#[derive(Clone, Copy)]
enum Stream {
    Programs,
    ProgramMap,
    Video,
}

impl Stream {
    /// With the three reserved bits that tables put before it.
    fn pid(self) -> [u8; 2] {
        match self {
            Self::Programs => [0xe0, 0],
            Self::ProgramMap => [0xf0, 0],
            Self::Video => [0xe1, 0],
        }
    }
}

/// Wraps pictures in transport packets.
pub struct Mux {
    codec: Codec,
    /// How many packets each [`Stream`] has had.
    counters: [u8; 3],
}

impl Mux {
    pub(super) fn new(codec: Codec) -> Self {
        Self { codec, counters: [0; 3] }
    }

    /// The tables, and then `picture`, which is due `ticks` after the start.
    pub fn frame(&mut self, picture: &[u8], ticks: u64) -> Vec<u8> {
        let mut out = Vec::with_capacity(picture.len() + picture.len() / 40 + 4 * PACKET_BYTES);
        let (map, video) = (Stream::ProgramMap.pid(), Stream::Video.pid());
        self.packetize(Stream::Programs, &[], &table(0, &[[0, 1], map].concat()), &mut out);
        let program =
            [&video[..], &[0xf0, 0, self.codec.stream_type()], &video, &[0xf0, 0]].concat();
        self.packetize(Stream::ProgramMap, &[], &table(2, &program), &mut out);

        // The flags say that a decoder can start here, and that the program clock follows.
        let adaptation = [&[0x50], &(ticks << 15 | 0x7e00).to_be_bytes()[2..]].concat();
        let shown = ticks + DELAY_TICKS;
        let marked = 0x21_0001_0001
            | (shown >> 30 & 7) << 33
            | (shown >> 15 & 0x7fff) << 17
            | (shown & 0x7fff) << 1;
        let unit =
            [&[0, 0, 1, 0xe0, 0, 0, 0x84, 0x80, 5], &marked.to_be_bytes()[3..], picture].concat();
        self.packetize(Stream::Video, &adaptation, &unit, &mut out);
        out
    }

    /// The first packet gets `adaptation`, and the last is filled up by an adaptation field.
    fn packetize(
        &mut self,
        stream: Stream,
        mut adaptation: &[u8],
        mut unit: &[u8],
        out: &mut Vec<u8>,
    ) {
        let ([high, low], mut begins_unit) = (stream.pid(), 0x40);
        while !unit.is_empty() {
            let room = PAYLOAD_BYTES - adaptation.len() - usize::from(!adaptation.is_empty());
            let (payload, rest) = unit.split_at(room.min(unit.len()));
            let (spare, counter) =
                (PAYLOAD_BYTES - payload.len(), &mut self.counters[stream as usize]);
            out.extend([
                SYNC,
                begins_unit | high & 0x1f,
                low,
                if spare > 0 { 0x30 } else { 0x10 } | *counter,
            ]);
            if let Some(len) = spare.checked_sub(1) {
                let flags = if adaptation.is_empty() { &[0] } else { adaptation };
                out.push(len as u8);
                out.extend(flags.iter().chain(std::iter::repeat(&0xff)).take(len));
            }
            out.extend(payload);
            (*counter, begins_unit, adaptation, unit) = ((*counter + 1) % 16, 0, &[], rest);
        }
    }
}

/// A table of one section, for program 1, that fills a packet.
fn table(id: u8, body: &[u8]) -> Vec<u8> {
    let section = [&[id, 0xb0, body.len() as u8 + 9, 0, 1, 0xc1, 0, 0], body].concat();
    let sum = checksum(CrcAlgorithm::Crc32Mpeg2, &section) as u32;
    let mut unit = [&[0], &section[..], &sum.to_be_bytes()].concat();
    unit.resize(PAYLOAD_BYTES, 0xff);
    unit
}
