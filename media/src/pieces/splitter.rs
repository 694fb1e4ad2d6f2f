//! Finding where one piece can end and the next begin.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use super::fragments::{Fragments, Part, SIGNATURE_BYTES, is_mp4};
use super::{TS_PACKET_BYTES, Unsplittable};

/// How containers begin that play only with a header, which is not put before each piece.
const WHOLE_ONLY: [(&[u8], &str); 7] = [
    (b"\x1a\x45\xdf\xa3", "Matroska or WebM"),
    (b"FLV\x01", "FLV"),
    (b"OggS", "Ogg"),
    (b"RIFF", "AVI or WAV"),
    (b"fLaC", "FLAC"),
    (b"\x30\x26\xb2\x75", "ASF"),
    (b"nut/mult", "NUT"),
];

/// What the caller of a [`Splitter`] has to do next.
#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// Append these bytes to the current piece.
    Write(Bytes),
    /// What follows belongs to a new piece.
    Cut,
}

/// Takes a stream's bytes, and gives the steps that store it. None comes before it is known to be splittable.
pub struct Splitter(Stream);

enum Stream {
    /// Too little has come to tell.
    Unknown(BytesMut),
    /// `written` counts the bytes of this piece.
    Packets { input: Bytes, written: u64 },
    /// `header` is that of this piece.
    Mp4 { fragments: Box<Fragments>, header: Option<Bytes>, ready: VecDeque<Bytes> },
}

impl Default for Splitter {
    fn default() -> Self {
        Self(Stream::Unknown(BytesMut::new()))
    }
}

impl Splitter {
    /// For a stream that is never cut, and so may be anything.
    pub fn verbatim() -> Self {
        Self(Stream::Packets { input: Bytes::new(), written: 0 })
    }

    /// All steps for the bytes before must have been taken.
    pub fn push(&mut self, bytes: Bytes) {
        match &mut self.0 {
            Stream::Unknown(first_bytes) => first_bytes.extend_from_slice(&bytes),
            Stream::Packets { input, .. } => *input = bytes,
            Stream::Mp4 { fragments, .. } => fragments.push(&bytes),
        }
    }

    /// `None` if it needs more bytes. While a cut `is_due`, it cuts at the first place that allows one.
    pub fn next(&mut self, is_due: bool) -> Result<Option<Step>, Unsplittable> {
        match &mut self.0 {
            Stream::Unknown(first_bytes) if first_bytes.len() < SIGNATURE_BYTES => Ok(None),
            Stream::Unknown(first_bytes) => {
                self.0 = Stream::that_begins(std::mem::take(first_bytes).freeze())?;
                self.next(is_due)
            }
            Stream::Packets { input, .. } if input.is_empty() => Ok(None),
            Stream::Packets { input, written } => {
                let to_boundary = (*written).max(1).next_multiple_of(TS_PACKET_BYTES) - *written;
                let len = match to_boundary as usize {
                    0 if is_due => {
                        *written = 0;
                        return Ok(Some(Step::Cut));
                    }
                    len if is_due => len.min(input.len()),
                    _ => input.len(),
                };
                *written += len as u64;
                Ok(Some(Step::Write(input.split_to(len))))
            }
            Stream::Mp4 { fragments, header, ready } => {
                if let Some(bytes) = ready.pop_front() {
                    return Ok(Some(Step::Write(bytes)));
                }
                let fragment = match fragments.next()? {
                    None => return Ok(None),
                    Some(Part::Data(bytes)) => return Ok(Some(Step::Write(bytes))),
                    Some(Part::Fragment(fragment)) => fragment,
                };
                let last = header.replace(fragment.header.clone());
                if last == *header && !(is_due && fragment.is_key) {
                    return Ok(Some(Step::Write(fragment.moof)));
                }
                ready.extend([fragment.header, fragment.moof]);
                if last.is_some() { Ok(Some(Step::Cut)) } else { self.next(is_due) }
            }
        }
    }

    /// The last bytes to write, at the end of the stream.
    pub fn finish(&mut self) -> Result<Bytes, Unsplittable> {
        match &mut self.0 {
            Stream::Unknown(first_bytes) => Ok(std::mem::take(first_bytes).freeze()),
            Stream::Mp4 { fragments, .. } if !fragments.has_begun() => {
                Err(Unsplittable::NotFragmented)
            }
            _ => Ok(Bytes::new()),
        }
    }
}

impl Stream {
    fn that_begins(input: Bytes) -> Result<Self, Unsplittable> {
        if let Some((_, name)) = WHOLE_ONLY.iter().find(|(magic, _)| input.starts_with(magic)) {
            return Err(Unsplittable::Container(name));
        }
        if !is_mp4(&input) {
            return Ok(Self::Packets { input, written: 0 });
        }
        let mut fragments = Box::<Fragments>::default();
        fragments.push(&input);
        Ok(Self::Mp4 { fragments, header: None, ready: VecDeque::new() })
    }
}
