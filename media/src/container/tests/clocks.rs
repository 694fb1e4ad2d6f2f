//! Transport streams of any size whose clocks wrap, jump and err. They are made up as they are read.

use std::io;

use super::{Media, ReadAt, examine, is_near, peak_of};
use crate::packet::{PACKET_BYTES, TICKS_PER_SECOND};

struct Stream<F> {
    /// The clock in the packet of each number, in seconds, if it has one.
    clock: F,
    reads: usize,
}

impl<F: Fn(u64) -> Option<f64>> ReadAt for Stream<F> {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (first, skipped) = (offset / PACKET_BYTES as u64, offset as usize % PACKET_BYTES);
        let mut bytes = vec![0xff; (skipped + buffer.len()).next_multiple_of(PACKET_BYTES)];
        for (packet, number) in bytes.chunks_mut(PACKET_BYTES).zip(first..) {
            packet[..4].copy_from_slice(&[0x47, 1, 0, 0x10]);
            if let Some(seconds) = (self.clock)(number) {
                let ticks = (seconds * TICKS_PER_SECOND as f64) as i64;
                packet[3..6].copy_from_slice(&[0x20, 183, 0x10]);
                packet[6..12].copy_from_slice(&(ticks << 15).to_be_bytes()[2..]);
            }
        }
        buffer.copy_from_slice(&bytes[skipped..][..buffer.len()]);
        self.reads += 1;
        Ok(())
    }
}

/// A stream of a constant rate, with a reading of its clock in every 40 ms.
#[derive(Clone, Copy, Debug)]
struct Steady {
    seconds: u64,
    packets_per_reading: u64,
}

/// From an HLS segment to a film on Blu-ray.
const STREAMS: [Steady; 6] = [
    Steady { seconds: 24, packets_per_reading: 3 },
    Steady { seconds: 8, packets_per_reading: 100 },
    Steady { seconds: 60, packets_per_reading: 12 },
    Steady { seconds: 60, packets_per_reading: 200 },
    Steady { seconds: 3600, packets_per_reading: 50 },
    Steady { seconds: 7200, packets_per_reading: 800 },
];

impl Steady {
    fn rate(self) -> f64 {
        (self.packets_per_reading * 25 * PACKET_BYTES as u64) as f64
    }

    /// What is made of it if its clock has this `error` at each time, and in how many reads.
    fn examine(self, error: impl Fn(f64) -> f64) -> (Option<Media>, usize) {
        let clock = |packet: u64| {
            let seconds = (packet / self.packets_per_reading) as f64 / 25.0;
            packet.is_multiple_of(self.packets_per_reading).then(|| seconds + error(seconds))
        };
        let mut stream = Stream { clock, reads: 0 };
        (examine(&mut stream, self.seconds * self.rate() as u64).unwrap(), stream.reads)
    }

    #[track_caller]
    fn assert_rate_despite(self, name: &str, error: impl Fn(f64) -> f64) {
        let media = self.examine(error).0;
        let is_right = media.as_ref().is_some_and(|it| is_near(peak_of(it), self.rate(), 0.2));
        assert!(is_right, "{self:?} of {} B/s with {name}: {media:?}", self.rate());
    }
}

#[test]
fn a_sound_clock_takes_few_reads_wherever_it_starts_or_wraps() {
    let period = (1_u64 << 33) as f64 / TICKS_PER_SECOND as f64;
    for stream in STREAMS {
        for origin in [0.0, 600.0, period - 3.0] {
            let (media, reads) = stream.examine(|_| origin);
            let seconds = media.unwrap().duration.as_secs_f64();
            assert!(is_near(seconds, stream.seconds as f64, 0.001), "{stream:?}: {seconds}");
            let places = if stream.seconds < 10 { 3 } else { 9 };
            assert!(reads <= 1 + places, "{stream:?}: {reads}");
        }
    }
}

#[test]
fn a_jump_either_way_does_not_change_the_rate() {
    let mut random = fastrand::Rng::with_seed(1);
    for stream in STREAMS {
        for jump in [-40_000.0, -400.0, -30.0, -5.0, 5.0, 30.0, 600.0, 40_000.0] {
            for at in [0.02, 0.5, 0.98, random.f64(), random.f64()] {
                let at = at * stream.seconds as f64;
                let name = format!("a jump of {jump} s at {at} s");
                stream.assert_rate_despite(&name, |now| if now >= at { jump } else { 0.0 });
            }
        }
    }
}

#[test]
fn one_wrong_reading_does_not_change_the_rate() {
    for stream in STREAMS {
        let end = stream.seconds as f64;
        for error in [-7200.0, -20.0, 20.0, 7200.0] {
            for at in [0.0, 0.04, end / 4.0, end / 2.0, end / 2.0 + 0.04, end - 0.04] {
                let name = format!("an error of {error} s at {at} s");
                let is_hit = |now: f64| (now - at).abs() < 0.01;
                stream.assert_rate_despite(&name, |now| if is_hit(now) { error } else { 0.0 });
            }
        }
    }
}

#[test]
fn jumps_all_along_give_the_right_rate_or_none() {
    let mut rated = 0;
    for stream in STREAMS {
        for clips in [3.0, 5.0, 8.0, 13.0, 21.0, 29.0, 50.0] {
            let each = stream.seconds as f64 / clips;
            // The clips have pauses between them, or each starts from zero.
            for jump in
                [each * 3.0, each * 6.0, each * 100.0, -each].into_iter().filter(|_| each > 2.0)
            {
                let Some(media) = stream.examine(|now| (now / each).floor() * jump).0 else {
                    continue;
                };
                let name = format!("{stream:?} in {clips} clips, {jump} s apart");
                assert!(is_near(peak_of(&media), stream.rate(), 0.2), "{name}: {media:?}");
                rated += 1;
            }
        }
    }
    assert!(rated > 30, "{rated}");
}

#[test]
fn quiet_and_busy_scenes_are_not_taken_for_jumps() {
    for seed in 0..std::env::var("MUTATIONS").map_or(100, |count| count.parse().unwrap()) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (scene_seconds, least) = (random.u64(2..60), random.u64(2..40));
        // The packet that each frame starts at. Scenes differ by up to eight times, and key frames by five.
        let mut starts = vec![0];
        for _ in 0..random.usize(5..60) {
            let packets = least * random.u64(1..=8);
            for frame in 0..scene_seconds * 25 {
                starts
                    .push(starts[starts.len() - 1] + packets * if frame % 25 == 0 { 5 } else { 1 });
            }
        }
        let (seconds, packets) = ((starts.len() - 1) as f64 / 25.0, starts[starts.len() - 1]);
        let clock = |packet| starts.binary_search(&packet).ok().map(|frame| frame as f64 / 25.0);
        let media =
            examine(&mut Stream { clock, reads: 0 }, packets * PACKET_BYTES as u64).unwrap();
        let found = media.map_or(0.0, |it| it.duration.as_secs_f64());
        assert!(is_near(found, seconds, 0.02), "seed {seed}: {found} s, not {seconds}");
    }
}
