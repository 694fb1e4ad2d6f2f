//! MPEG transport streams.
//!
//! They have no header and no index, so the program clock is read at a few places. It may jump where
//! recordings were joined, and a stretch with a jump is taken to be like the others.

pub(super) mod packet;

use self::packet::{PACKET_BYTES, Packet, SYNC, TICKS_PER_SECOND, ticks_between};
use super::probe::Probe;
use super::timeline::Timeline;

/// From one packet to the next. M2TS has a time in front of each.
const STRIDES: [usize; 2] = [PACKET_BYTES, PACKET_BYTES + 4];

/// So many packets in a row do not happen by chance.
const CONVINCING_PACKETS: usize = 4;

const MOST_STRETCHES: u64 = 8;
const SHORTEST_STRETCH: u64 = 2 << 20;

/// A stretch that seems this many times slower than most has a gap in its clock.
const GAP: f64 = 20.0;

/// How far apart the packets in `head` are. It may start in the middle of one.
pub(super) fn stride_of(head: &[u8]) -> Option<usize> {
    STRIDES.into_iter().find(|&stride| {
        let starts = head.windows(stride * (CONVINCING_PACKETS - 1) + 1);
        starts.take(stride).any(|bytes| is_in_step(bytes, stride))
    })
}

/// Whether `bytes` start with packets, as far as they go.
fn is_in_step(bytes: &[u8], stride: usize) -> bool {
    bytes.iter().step_by(stride).take(CONVINCING_PACKETS).all(|&byte| byte == SYNC)
}

/// How many seconds the stream plays.
pub(super) fn time(probe: &mut Probe<'_>, timeline: &mut Timeline) -> Option<f64> {
    let (len, stride) = (probe.len(), stride_of(&probe.at_most(0, super::HEAD_BYTES)?)?);
    let any_clock = |bytes: &[u8]| {
        let packet = Packet::at(bytes).filter(|_| is_in_step(bytes, stride))?;
        Some((packet.pid(), packet.clock()?))
    };
    let (start, (pid, first)) = probe.find(0, any_clock)?;
    let clock = |bytes: &[u8]| any_clock(bytes).filter(|it| it.0 == pid).map(|it| it.1);
    let last = probe.find_last(clock);

    let count = (len / SHORTEST_STRETCH).clamp(1, MOST_STRETCHES);
    let between = (1..count).filter_map(|index| probe.find(len / count * index, clock));
    let readings: Vec<_> = [(start, first)].into_iter().chain(between).chain(last).collect();
    let mut stretches: Vec<_> =
        readings.windows(2).filter_map(|pair| Stretch::between(pair[0], pair[1])).collect();
    let mut rates: Vec<_> = stretches.iter().map(Stretch::rate).collect();
    rates.sort_by(f64::total_cmp);
    let usual = rates.get(rates.len() / 2)?;
    stretches.retain(|stretch| stretch.rate() * GAP > *usual);

    let (mut seconds, mut bytes) = (0.0, 0);
    timeline.mark(seconds, bytes);
    for stretch in stretches {
        (seconds, bytes) = (seconds + stretch.seconds, bytes + stretch.bytes);
        timeline.mark(seconds, bytes);
    }
    Some(seconds * len as f64 / bytes as f64)
}

struct Stretch {
    bytes: u64,
    seconds: f64,
}

impl Stretch {
    /// Each end is an offset, and the clock there.
    fn between((start, from): (u64, u64), (end, to): (u64, u64)) -> Option<Self> {
        let seconds = ticks_between(from, to) as f64 / TICKS_PER_SECOND as f64;
        (start < end && seconds > 0.0).then(|| Self { bytes: end - start, seconds })
    }

    fn rate(&self) -> f64 {
        self.bytes as f64 / self.seconds
    }
}
