//! MPEG program streams (ISO/IEC 13818-1), as on DVDs, and the system streams of MPEG-1 (ISO/IEC 11172-1).
//!
//! They are timed by the timestamps of their packets. The clock in the pack headers is not what players go
//! by, and runs ahead where a muxer was given too low a rate.

use super::mpeg_clock::{self, Reading};
use super::probe::Probe;
use super::timeline::Timeline;
use crate::fields::Fields;

const START_CODE: &[u8] = &[0, 0, 1];
const PACK: u8 = 0xba;
const PRIVATE_STREAM: u8 = 0xbd;

/// Whether `bytes` start with a pack header that is followed by a packet.
pub(super) fn begins(bytes: &[u8]) -> bool {
    let len = match *bytes {
        [0, 0, 1, PACK, mpeg1, ..] if mpeg1 & 0xf1 == 0x21 => 12,
        [0, 0, 1, PACK, mpeg2, _, _, _, _, _, _, _, _, stuffing, ..] if mpeg2 & 0xc4 == 0x44 => {
            14 + usize::from(stuffing & 7)
        }
        _ => return false,
    };
    matches!(bytes.get(len..), Some(&[0, 0, 1, id, ..]) if id > PACK)
}

pub(super) fn timeline(probe: &mut Probe<'_>, start: u64) -> Option<Timeline> {
    Some(mpeg_clock::timeline(probe, start, |bytes| {
        let starts = memchr::memmem::find_iter(bytes, START_CODE);
        starts.filter_map(|at| reading(at, &bytes[at + START_CODE.len()..])).collect()
    }))
}

/// When the sound or picture in a packet is decoded, if the packet says so.
fn reading(at: usize, packet: &[u8]) -> Option<Reading> {
    let mut fields = Fields(packet);
    let stream = fields.byte().filter(|id| matches!(*id, PRIVATE_STREAM | 0xc0..=0xef))?;
    let len = fields.number(2)? as usize;
    // Sound may have a start code in it by chance, but not another where that packet would end.
    if fields.0.get(len..len + 2).is_some_and(|next| next != [0, 0]) {
        return None;
    }
    let mut stamps = Fields(timestamps(fields.0)?);
    let has_decoding_time = stamps.0.first()? >> 4 == 3;
    let stamp = stamps.skip(if has_decoding_time { 5 } else { 0 })?.number(5)?;
    let ticks = (stamp >> 33 & 7) << 30 | (stamp >> 17 & 0x7fff) << 15 | stamp >> 1 & 0x7fff;
    const MARKERS: u64 = 1 << 32 | 1 << 16 | 1;
    (stamp & MARKERS == MARKERS).then_some(Reading { at, clock: stream.into(), ticks })
}

/// The rest of a packet's `header`, from its first timestamp on.
fn timestamps(header: &[u8]) -> Option<&[u8]> {
    const MOST_STUFFING: usize = 16;

    let stuffing = header.iter().take(MOST_STUFFING).take_while(|&&byte| byte == 0xff).count();
    let rest = match &header[stuffing..] {
        // MPEG-2 has flags, and MPEG-1 may have a buffer's size.
        [0x80..=0xbf, flags, _, rest @ ..] => Some(rest).filter(|_| flags & 0x80 != 0)?,
        [0x40..=0x7f, _, rest @ ..] | rest => rest,
    };
    matches!(rest.first()? >> 4, 2 | 3).then_some(rest)
}
