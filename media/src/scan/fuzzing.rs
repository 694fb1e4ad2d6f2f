//! Fuzz targets for transport streams, their pictures and their stored index.

use std::time::Duration;

use super::video::Codec;
use super::{Demux, Frame, Index, KeyFrame};
use crate::accepted;

/// The payload of one of tierstream's blocks.
pub(super) const BLOCK_BYTES: u64 = 4080;

/// Accepts a transport stream that has video.
pub fn stream(input: &[u8]) -> Option<()> {
    let (demux, frames) = key_frames(input, input.len());
    assert_eq!(key_frames(input, 1 + input.len() % 400).1, frames);
    let mut index = Index::new(demux.video()?);
    frames.iter().for_each(|frame| _ = index.add(frame));
    let plan = index.plan(input.len() as u64, -2, None, BLOCK_BYTES);
    let mut mux = plan.mux();
    for Frame { bytes, ticks } in &plan.frames {
        mux.frame(&plan.picture(&input[bytes.start as usize..bytes.end as usize]), *ticks);
    }
    Some(())
}

fn key_frames(stream: &[u8], piece: usize) -> (Demux, Vec<KeyFrame>) {
    let mut demux = Demux::default();
    let mut frames = Vec::from_iter(stream.chunks(piece.max(1)).flat_map(|it| demux.push(it)));
    frames.extend(demux.finish());
    (demux, frames)
}

/// Accepts a key frame of either codec.
pub fn frame(input: &[u8]) -> Option<()> {
    let verdicts = [Codec::H264, Codec::Mpeg2].map(|codec| {
        codec.isolate(input, &codec.parameters(input));
        codec.is_key(input)
    });
    verdicts.contains(&Some(true)).then_some(())
}

/// Accepts a stored index.
pub fn index(input: &[u8]) -> Option<()> {
    let index: Index = accepted(serde_json::from_slice(input))?;
    index.duration();
    for (speed, start) in [(2, None), (-1024, Some(Duration::from_secs(3)))] {
        let plan = index.plan(1 << 30, speed, start, BLOCK_BYTES);
        assert!(plan.frames.iter().all(|frame| frame.bytes.start <= frame.bytes.end));
        assert!(plan.frames.is_sorted_by_key(|frame| frame.ticks));
    }
    Some(())
}
