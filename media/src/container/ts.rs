//! MPEG transport streams, which have no header and no index, and are timed by their program clock.

use super::mpeg_clock::{self, Reading};
use super::probe::Probe;
use super::timeline::Timeline;
use crate::packet::{PACKET_BYTES, Packet, SYNC};

/// From one packet to the next. M2TS has a time in front of each, and DVB a Reed-Solomon code behind it.
const STRIDES: [usize; 3] = [PACKET_BYTES, PACKET_BYTES + 4, PACKET_BYTES + 16];

/// So many packets in a row do not happen by chance.
const CONVINCING_PACKETS: usize = 5;

const CONVINCING_BYTES: usize = CONVINCING_PACKETS * STRIDES[2];

/// How far apart the packets are, if `bytes` start with some.
pub(super) fn stride_at(bytes: &[u8]) -> Option<usize> {
    let is_long_enough = |stride| bytes.len() > stride * (CONVINCING_PACKETS - 1);
    STRIDES.into_iter().find(|&stride| is_long_enough(stride) && is_in_step(bytes, stride))
}

/// Whether `bytes` start with packets, as far as they go.
fn is_in_step(bytes: &[u8], stride: usize) -> bool {
    bytes.iter().step_by(stride).take(CONVINCING_PACKETS).all(|&byte| byte == SYNC)
}

pub(super) fn timeline(probe: &mut Probe<'_>, start: u64) -> Option<Timeline> {
    let stride = stride_at(&probe.at_most(start, CONVINCING_BYTES)?)?;
    Some(mpeg_clock::timeline(probe, start, |bytes| {
        // Each packet is found anew, so that bytes which are lost or added do not hide the rest.
        let starts =
            memchr::memchr_iter(SYNC, bytes).filter(|&at| is_in_step(&bytes[at..], stride));
        let readings = starts.filter_map(|at| {
            let packet = Packet::at(&bytes[at..])?;
            Some(Reading { at, clock: packet.pid().0, ticks: packet.clock()? })
        });
        readings.collect()
    }))
}
