//! Fuzz targets for splitting and joining.

use bytes::Bytes;

use super::{Joiner, Piece, Splitter, Step, Unsplittable};

/// The pieces of `stream`, if it comes in chunks of `chunk_len` and a cut is always due.
pub(super) fn split(stream: &[u8], chunk_len: usize) -> Result<Vec<Vec<u8>>, Unsplittable> {
    let (mut splitter, mut pieces, mut piece) = (Splitter::default(), Vec::new(), Vec::new());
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

/// What `pieces` of one `kind` are joined to.
pub(super) fn join(kind: Piece, pieces: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut joiner = Joiner::default();
    for piece in pieces.iter().map(AsRef::as_ref) {
        joiner.begin(kind, piece.len() as u64);
        piece.chunks(1000).for_each(|chunk| joiner.push(Bytes::copy_from_slice(chunk)));
    }
    joiner.finish();
    std::iter::from_fn(|| joiner.pop()).flatten().collect()
}

/// Accepts a stream that is cut at least once.
pub fn stream(input: &[u8]) -> Option<()> {
    for kind in [Piece::TransportStream, Piece::MaybeMp4 { is_complete: false }] {
        assert!(join(kind, &[input; 2]).len() <= 2 * input.len());
    }
    let pieces = split(input, input.len().max(1));
    assert_eq!(pieces, split(input, 7));
    (crate::accepted(pieces)?.len() > 1).then_some(())
}
