//! The fuzzer's way into splitting and joining.

use bytes::Bytes;

use super::{Joiner, Splitter, Step, Unsplittable};
use crate::arrival::{Arrival, SteadyTime};
use crate::footage::{Recording, RecordingState};
use crate::object::ObjectInfo;

/// The pieces of `stream`, if it comes in chunks of `chunk_len` and a cut is always due.
pub(super) fn split(stream: &[u8], chunk_len: usize) -> Result<Vec<Vec<u8>>, Unsplittable> {
    let (mut splitter, mut pieces, mut piece) = (Splitter::new(), Vec::new(), Vec::new());
    for chunk in stream.chunks(chunk_len) {
        splitter.push(Bytes::copy_from_slice(chunk));
        while let Some(step) = splitter.next(true)? {
            match step {
                Step::Write(bytes) => piece.extend(bytes),
                Step::Cut => pieces.push(std::mem::take(&mut piece)),
            }
        }
    }
    piece.extend(splitter.finish()?);
    pieces.push(piece);
    Ok(pieces)
}

/// What recordings of this `name` and `state` come to.
pub(super) fn join(name: &str, state: RecordingState, pieces: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let any = crate::http::fuzzing::object();
    let object = ObjectInfo {
        name: name.to_owned(),
        recording: Some(Recording { began: any.modified, state, marks: Default::default() }),
        arrival: Some(Arrival::at(SteadyTime::default())),
        ..any
    };
    let mut joiner = Joiner::default();
    for piece in pieces.iter().map(AsRef::as_ref) {
        joiner.begin(&object, piece.len() as u64);
        piece.chunks(1000).for_each(|chunk| joiner.push(Bytes::copy_from_slice(chunk)));
    }
    joiner.finish();
    std::iter::from_fn(|| joiner.pop()).flatten().collect()
}

/// It accepts a stream that is cut at least once.
pub(crate) fn stream(input: &[u8]) -> Option<()> {
    for name in ["a.ts", "a.mp4"] {
        assert!(join(name, RecordingState::CutShort, &[input; 2]).len() <= 2 * input.len());
    }
    let pieces = split(input, input.len().max(1));
    assert_eq!(pieces, split(input, 7));
    (crate::fuzzing::accepted(pieces)?.len() > 1).then_some(())
}
