//! The two boxes of an MP4 (ISO/IEC 14496-12) that cutting has to look into: the movie's header, `moov`, and
//! a fragment's, `moof`.

use std::ops::Range;

use super::Unsplittable::{self, Malformed, NoDataOffset, NotFragmented};
use crate::fields::Fields;

pub(super) type Kind = [u8; 4];

/// The flags of a `tfhd` box.
const BASE_OFFSET: u64 = 0x1;
const FIELDS_BEFORE_DEFAULT_FLAGS: u64 = 0x1a;
const DEFAULT_FLAGS: u64 = 0x20;
const BASE_IS_MOOF: u64 = 0x2_0000;

/// Those of a `trun` box.
const DATA_OFFSET: u64 = 0x1;
const FIRST_FLAGS: u64 = 0x4;
const FIELDS_BEFORE_SAMPLE_FLAGS: u64 = 0x300;
const SAMPLE_FLAGS: u64 = 0x400;

/// In a sample's flags.
const NOT_A_KEY_FRAME: u64 = 0x1_0000;

/// The start of a box.
#[derive(Clone, Copy)]
pub(super) struct Head {
    pub(super) kind: Kind,
    pub(super) head_len: usize,
    /// With the head. One that runs to the end of its file has the greatest.
    pub(super) len: u64,
}

impl Head {
    /// `None` if `bytes` end too soon.
    pub(super) fn of(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        let (len, kind) = (fields.number(4)?, fields.bytes(4)?.try_into().ok()?);
        let (head_len, len) = match len {
            0 => (8, u64::MAX),
            1 => (16, fields.number(8)?),
            _ => (8, len),
        };
        Some(Self { kind, head_len, len })
    }
}

/// Where the bodies of the boxes of this `kind` are, that lie directly in `bytes[within]`.
fn children(bytes: &[u8], mut within: Range<usize>, kind: &Kind) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    while let Some(head) = Head::of(&bytes[within.clone()])
        && (head.head_len as u64..=within.len() as u64).contains(&head.len)
    {
        let end = within.start + head.len as usize;
        found.extend((head.kind == *kind).then_some(within.start + head.head_len..end));
        within.start = end;
    }
    found
}

/// The body of the box that `path` leads to from `bytes[within]`.
fn descend<'a>(bytes: &'a [u8], within: &Range<usize>, path: &[&Kind]) -> Option<Fields<'a>> {
    let step = |within, kind: &&Kind| children(bytes, within, kind).into_iter().next();
    Some(Fields(&bytes[path.iter().try_fold(within.clone(), step)?]))
}

/// What the header says of the fragments to come.
pub(super) struct Movie {
    /// The id of the first video track, and the flags of its samples that have none of their own.
    video: Option<(u64, u64)>,
}

impl Movie {
    /// From the body of a `moov` box.
    pub(super) fn parse(body: &[u8]) -> Result<Self, Unsplittable> {
        let extension = children(body, 0..body.len(), b"mvex").pop().ok_or(NotFragmented)?;
        let tracks = children(body, 0..body.len(), b"trak");
        let samples_in =
            |track| descend(body, track, &[b"mdia", b"minf", b"stbl", b"stsz"])?.skip(8)?.number(4);
        if tracks.iter().any(|track| samples_in(track).is_some_and(|count| count > 0)) {
            return Err(NotFragmented);
        }
        let video_id = |track| {
            let handler = descend(body, track, &[b"mdia", b"hdlr"])?.skip(8)?.bytes(4)?;
            let mut header = descend(body, track, &[b"tkhd"]).filter(|_| handler == b"vide")?;
            let dates_len = if header.byte()? == 0 { 8 } else { 16 };
            header.skip(3 + dates_len)?.number(4)
        };
        let with_flags = |id| {
            let flags = children(body, extension, b"trex").into_iter().find_map(|defaults| {
                let mut fields = Fields(&body[defaults]);
                fields.skip(4)?.number(4).filter(|&own| own == id)?;
                fields.skip(12)?.number(4)
            });
            (id, flags.unwrap_or(0))
        };
        Ok(Self { video: tracks.iter().find_map(video_id).map(with_flags) })
    }

    /// Whether a player can begin with the fragment of this `moof` box.
    pub(super) fn can_begin_with(&self, moof: &[u8]) -> bool {
        let Some((id, usual_flags)) = self.video else { return true };
        let first_flags = |part: Range<usize>| {
            let mut header = descend(moof, &part, &[b"tfhd"])?;
            let has = header.number(4)?;
            header.number(4).filter(|&own| own == id)?;
            header
                .skip(8 * count(has, BASE_OFFSET) + 4 * count(has, FIELDS_BEFORE_DEFAULT_FLAGS))?;
            let default = if has & DEFAULT_FLAGS == 0 { usual_flags } else { header.number(4)? };

            let mut run = descend(moof, &part, &[b"trun"])?;
            let has = run.number(4)?;
            run.number(4).filter(|&samples| samples > 0)?;
            run.skip(4 * count(has, DATA_OFFSET))?;
            match (has & FIRST_FLAGS, has & SAMPLE_FLAGS) {
                (0, 0) => Some(default),
                (0, _) => run.skip(4 * count(has, FIELDS_BEFORE_SAMPLE_FLAGS))?.number(4),
                _ => run.number(4),
            }
        };
        let flags = track_parts(moof).into_iter().find_map(first_flags);
        flags.is_some_and(|flags| flags & NOT_A_KEY_FRAME == 0)
    }
}

/// Makes a `moof` box that lay at `position` in its file right for any place, and keeps its length.
///
/// A track's part may find its samples by an offset in the file. It then gets offsets from the `moof` box
/// instead, and an empty `free` box takes the place of the eight bytes that this saves.
pub(super) fn make_relative(moof: &mut [u8], position: u64) -> Result<(), Unsplittable> {
    for part in track_parts(moof) {
        let header = children(moof, part.clone(), b"tfhd").pop().ok_or(Malformed)?;
        let mut fields = Fields(&moof[header.clone()]);
        let has = fields.number(4).ok_or(Malformed)?;
        if has & BASE_OFFSET == 0 {
            continue;
        }
        let base = fields.skip(4).and_then(|it| it.number(8)).ok_or(Malformed)?;
        for (index, run) in children(moof, part, b"trun").into_iter().enumerate() {
            let mut fields = Fields(&moof[run.clone()]);
            match fields.number(4).ok_or(Malformed)? & DATA_OFFSET {
                0 if index == 0 => return Err(NoDataOffset),
                // Its samples follow those of the run before.
                0 => continue,
                _ => {}
            }
            let old = fields.skip(4).and_then(|it| it.number(4)).ok_or(Malformed)? as i32;
            let new = i128::from(base) + i128::from(old) - i128::from(position);
            let new = i32::try_from(new).map_err(|_| Malformed)?;
            moof[run.start + 8..][..4].copy_from_slice(&new.to_be_bytes());
        }
        let Range { start, end } = header;
        if moof[start - 4..start] != *b"tfhd" {
            return Err(Malformed);
        }
        moof[start - 8..][..4].copy_from_slice(&((end - start) as u32).to_be_bytes());
        let has = (has & !BASE_OFFSET | BASE_IS_MOOF) as u32;
        moof[start..][..4].copy_from_slice(&has.to_be_bytes());
        moof.copy_within(start + 16..end, start + 8);
        moof[end - 8..end].copy_from_slice(b"\0\0\0\x08free");
    }
    Ok(())
}

/// The bodies of the `traf` boxes in a `moof` box.
fn track_parts(moof: &[u8]) -> Vec<Range<usize>> {
    let body = children(moof, 0..moof.len(), b"moof").into_iter().next();
    children(moof, body.unwrap_or_default(), b"traf")
}

/// How many of these optional `fields` a box `has`.
fn count(has: u64, fields: u64) -> usize {
    (has & fields).count_ones() as usize
}
