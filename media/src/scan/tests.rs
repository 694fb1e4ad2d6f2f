use std::time::Duration;

use tierstream_config::settings::Density;

use super::fuzzing::BLOCK_BYTES;
use super::video::Codec;
use super::*;

const SECOND: u64 = 90_000;
const PARAMETERS: &[u8] = &[0, 0, 1, 0x67, 1, 2, 0, 0, 1, 0x68, 3];

fn picture(number: u64, is_key: bool) -> Vec<u8> {
    let head = if number == 0 { PARAMETERS } else { &[] };
    let slice = if is_key { [0, 0, 1, 0x65, 0x88] } else { [0, 0, 1, 0x41, 0x9a] };
    [head, &slice, &vec![number as u8 | 0x80; 20_000 + number as usize]].concat()
}

/// 256 s with a key frame in each, and four other frames of the same size. The clock starts over in it.
fn stream() -> Vec<u8> {
    let (mut mux, start) = (Mux::new(Codec::H264), (1 << 33) - 100 * SECOND);
    (0..1280).flat_map(|it| mux.frame(&picture(it, it % 5 == 0), start + it * SECOND / 5)).collect()
}

fn key_frames(stream: &[u8], piece: usize) -> (Demux, Vec<KeyFrame>) {
    let mut demux = Demux::default();
    let mut frames: Vec<_> = stream.chunks(piece).flat_map(|piece| demux.push(piece)).collect();
    frames.extend(demux.finish());
    (demux, frames)
}

#[test]
fn every_density_shows_the_right_frames_for_no_more_than_playback_reads() {
    let stream = stream();
    let (demux, frames) = key_frames(&stream, 1000);
    let mut index = Index::new(demux.video().unwrap());
    assert!(frames.iter().enumerate().all(|(number, frame)| index.add(frame) == Some(number)));
    assert_eq!(index.duration(), Duration::from_secs(255));

    for (density, levels) in [
        (Density::Sequential, [None; 3]),
        (Density::Partial, [None, Some(8), Some(8)]),
        (Density::Full, [Some(1), Some(8), Some(16)]),
    ] {
        index.levels = Stride::all(density, 6);
        for ((speed, stride), level) in [(3, 1), (32, 8), (-100, 32)].into_iter().zip(levels) {
            let start = Some(Duration::from_secs(130));
            let plan = index.plan(stream.len() as u64, speed, start, BLOCK_BYTES);
            assert_eq!(plan.level, level.map(Stride), "{density:?} at {speed}");
            assert_eq!(plan.is_sequential(), level == Some(stride));
            let stored: Vec<u8> = level.map_or(stream.clone(), |level| {
                frames.iter().step_by(level).flat_map(|frame| frame.bytes.clone()).collect()
            });
            let first = 130 / stride * stride;
            let seconds: Vec<_> = if speed > 0 {
                (first..256).step_by(stride).collect()
            } else {
                (0..=first).rev().step_by(stride).collect()
            };
            assert_eq!(plan.frames.len(), seconds.len());
            for (Frame { bytes, ticks }, second) in plan.frames.iter().zip(seconds) {
                let shown = plan.picture(&stored[bytes.start as usize..bytes.end as usize]);
                let whole = picture(second as u64 * 5, true);
                let bare = whole.strip_prefix(PARAMETERS).unwrap_or(&whole);
                assert!(shown == [PARAMETERS, bare, &[0, 0, 1, 10]].concat(), "{second}");
                assert_eq!(
                    *ticks,
                    second.abs_diff(first) as u64 * SECOND / speed.unsigned_abs() as u64
                );
            }
        }
    }
}

#[test]
fn damage_costs_only_the_frames_that_it_touches() {
    let whole = &stream()[..2_000_000];
    let all = key_frames(whole, whole.len()).1.len();
    for seed in 0..200 {
        let (mut random, mut stream) = (fastrand::Rng::with_seed(seed), whole.to_vec());
        let at = random.usize(..stream.len() - 1000) / [1, 1000][seed as usize % 2];
        let noise: Vec<_> = (0..random.usize(..400)).map(|_| random.u8(..)).collect();
        stream.splice(at..at + random.usize(..400), noise);
        let (demux, frames) = key_frames(&stream, random.usize(1..70_000));
        assert!(frames.len() + 2 >= all, "seed {seed}");
        let mut index = Index::new(demux.video().unwrap());
        frames.iter().for_each(|frame| _ = index.add(frame));
        let plan = index.plan(stream.len() as u64, -2, None, BLOCK_BYTES);
        for Frame { bytes, .. } in &plan.frames {
            assert!(plan.picture(&stream[bytes.start as usize..bytes.end as usize]).len() > 4);
        }
    }
}

#[test]
fn the_frames_are_the_same_wherever_a_damaged_stream_is_cut() {
    let mut stream = stream()[..300_000].to_vec();
    stream.splice(40_000..40_100, [0x47, 0x80].repeat(300));
    let whole = key_frames(&stream, stream.len()).1;
    assert_eq!(whole.len(), 3);
    for piece in [1, 7, 187, 188, 189, 375, 376, 377, 4080] {
        assert!(key_frames(&stream, piece).1 == whole, "pieces of {piece}");
    }
}

#[test]
fn a_stored_index_that_no_stream_can_have_is_refused() {
    let is_read = |second: [u64; 4]| {
        let video = r#""video":{"codec":"h264","pid":256},"parameters":[],"levels":[]"#;
        serde_json::from_str::<Index>(&format!(r#"{{{video},"frames":[[9,0,188,9],{second:?}]}}"#))
            .is_ok()
    };
    assert!(is_read([SECOND, 188, 376, 9]));
    for wrong in [
        [0, 188, 376, 9],
        [u64::MAX, 188, 376, 9],
        [SECOND, 376, 188, 9],
        [SECOND, 188, u64::MAX, 9],
        [SECOND, 188, 376, u64::MAX],
    ] {
        assert!(!is_read(wrong), "{wrong:?}");
    }
}
