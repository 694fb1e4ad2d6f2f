//! Taking a fragmented MP4 apart as it comes.
//!
//! Only headers are kept in memory. The fragments come out right for any place in a file, and the indexes,
//! which would be wrong there, are left out.

use bytes::{Bytes, BytesMut};

use super::Unsplittable::{self, Headless, LongHeader, Malformed, NotFragmented};
use super::boxes::{Head, Kind, Movie, make_relative};

/// The most that is kept before a fragment's samples begin. Real headers have a few kB.
const MOST_HEADER_BYTES: u64 = 1 << 20;

/// What an MP4, or a part of one, can begin with.
const FIRST_BOXES: [&Kind; 8] =
    [b"ftyp", b"styp", b"moov", b"moof", b"sidx", b"mdat", b"free", b"wide"];

/// Boxes that tell of places in the whole file.
const INDEXES: [&Kind; 4] = [b"styp", b"sidx", b"ssix", b"mfra"];

/// So many bytes tell whether a stream is an MP4.
pub(super) const SIGNATURE_BYTES: usize = 8;

pub(super) fn is_mp4(first_bytes: &[u8]) -> bool {
    FIRST_BOXES.iter().any(|kind| first_bytes.get(4..SIGNATURE_BYTES) == Some(&kind[..]))
}

pub(super) enum Part {
    Fragment(Fragment),
    /// More of the last fragment.
    Data(Bytes),
}

/// The start of a fragment, up to its samples.
pub(super) struct Fragment {
    /// The header of the file that it belongs to.
    pub(super) header: Bytes,
    pub(super) moof: Bytes,
    /// Whether a player can begin with it.
    pub(super) is_key: bool,
    /// How many bytes of the input it ends after.
    pub(super) end: u64,
}

#[derive(Default)]
pub(super) struct Fragments {
    input: BytesMut,
    /// How much input has been taken, and how much had been when this file began. An encoder that starts
    /// again sends another.
    taken: u64,
    origin: u64,
    /// What is left of a box that is not kept in memory, and whether it is passed on.
    rest: u64,
    is_wanted: bool,
    header: Bytes,
    movie: Option<Movie>,
    /// A `moof` box, and all that has come between it and its samples.
    moof: Option<BytesMut>,
    has_begun: bool,
}

impl Fragments {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    /// Whether a fragment has come out.
    pub(super) fn has_begun(&self) -> bool {
        self.has_begun
    }

    /// The input that has not been looked at.
    pub(super) fn into_rest(self) -> Bytes {
        self.input.freeze()
    }

    /// `None` if it needs more input.
    pub(super) fn next(&mut self) -> Result<Option<Part>, Unsplittable> {
        while !self.input.is_empty() {
            if self.rest > 0 {
                let data = self.take(self.rest.min(self.input.len() as u64));
                self.rest -= data.len() as u64;
                if self.is_wanted {
                    return Ok(Some(Part::Data(data.freeze())));
                }
                continue;
            }
            let Some(head) = Head::of(&self.input) else { break };
            if head.len < head.head_len as u64 || self.taken == 0 && !is_mp4(&self.input) {
                return Err(Malformed);
            }
            if head.kind == *b"mdat"
                && let Some(fragment) = self.begin_fragment(head)?
            {
                return Ok(Some(Part::Fragment(fragment)));
            }
            let is_header = matches!(&head.kind, b"ftyp" | b"moov" | b"moof");
            if self.has_begun && self.moof.is_none() && !is_header {
                (self.rest, self.is_wanted) = (head.len, !INDEXES.contains(&&head.kind));
                continue;
            }
            let kept = self.moof.as_ref().map_or(0, |moof| moof.len() as u64);
            let kept = if self.has_begun { kept } else { self.taken };
            if head.len.saturating_add(kept) > MOST_HEADER_BYTES {
                return Err(if head.kind == *b"moov" { NotFragmented } else { LongHeader });
            }
            if (self.input.len() as u64) < head.len {
                break;
            }
            self.keep(head)?;
        }
        Ok(None)
    }

    /// At an `mdat` box. `None` if the last fragment has several.
    fn begin_fragment(&mut self, mdat: Head) -> Result<Option<Fragment>, Unsplittable> {
        let (Some(movie), Some(moof)) = (&self.movie, self.moof.take()) else {
            let is_more = self.has_begun && self.movie.is_some();
            return if is_more { Ok(None) } else { Err(NotFragmented) };
        };
        (self.rest, self.is_wanted, self.has_begun) = (mdat.len, true, true);
        Ok(Some(Fragment {
            header: self.header.clone(),
            is_key: movie.can_begin_with(&moof),
            moof: moof.freeze(),
            end: self.taken.saturating_add(mdat.len),
        }))
    }

    /// Takes in a box that has come whole.
    fn keep(&mut self, head: Head) -> Result<(), Unsplittable> {
        let position = self.taken;
        let mut whole = self.take(head.len);
        match &head.kind {
            b"ftyp" => {
                (self.origin, self.movie, self.moof) = (position, None, None);
                self.header = Bytes::copy_from_slice(&whole);
            }
            b"moov" if self.movie.is_some() => return Err(Malformed),
            b"moov" => {
                self.movie = Some(Movie::parse(&whole[head.head_len..])?);
                self.header = [&self.header[..], &whole].concat().into();
            }
            b"moof" if self.movie.is_none() => return Err(Headless),
            b"moof" => {
                make_relative(&mut whole, position - self.origin)?;
                self.moof = Some(whole);
            }
            _ => self.moof.iter_mut().for_each(|moof| moof.extend_from_slice(&whole)),
        }
        Ok(())
    }

    fn take(&mut self, len: u64) -> BytesMut {
        self.taken += len;
        self.input.split_to(len as usize)
    }
}
