//! The fuzzer's way into transport streams, their pictures and their stored index.

use std::time::Duration;

use super::video::Codec;
use super::{Demux, Index, KeyFrame, Shot, Speed};
use crate::fuzzing::accepted;

pub(crate) fn stream(input: &[u8]) -> Option<()> {
    let (demux, frames) = key_frames(input, input.len());
    assert_eq!(key_frames(input, 1 + input.len() % 400).1, frames);
    let mut index = Index::new(demux.video()?);
    frames.iter().for_each(|frame| _ = index.add(frame));
    let programme = index.programme(input.len() as u64, Speed::try_from(-2).unwrap(), None);
    let mut mux = programme.mux();
    for Shot { bytes, ticks } in &programme.shots {
        mux.frame(&programme.picture(&input[bytes.start as usize..bytes.end as usize]), *ticks);
    }
    Some(())
}

fn key_frames(stream: &[u8], piece: usize) -> (Demux, Vec<KeyFrame>) {
    let mut demux = Demux::default();
    let mut frames = Vec::from_iter(stream.chunks(piece.max(1)).flat_map(|it| demux.push(it)));
    frames.extend(demux.finish());
    (demux, frames)
}

pub(crate) fn frame(input: &[u8]) -> Option<()> {
    let verdicts = [Codec::H264, Codec::Mpeg2].map(|codec| {
        codec.isolate(input, &codec.parameters(input));
        codec.is_key(input)
    });
    verdicts.contains(&Some(true)).then_some(())
}

pub(crate) fn index(input: &[u8]) -> Option<()> {
    let index: Index = accepted(serde_json::from_slice(input))?;
    index.duration();
    for (speed, start) in [(2, None), (-1024, Some(Duration::from_secs(3)))] {
        let programme = index.programme(1 << 30, Speed::try_from(speed).unwrap(), start);
        assert!(programme.shots.iter().all(|shot| shot.bytes.start <= shot.bytes.end));
        assert!(programme.shots.is_sorted_by_key(|shot| shot.ticks));
    }
    Some(())
}
