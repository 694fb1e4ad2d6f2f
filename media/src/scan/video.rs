//! The little that has to be understood of H.264 and MPEG-2 video.

use serde::{Deserialize, Serialize};

use super::idr::Rewriter;

const END_OF_SEQUENCE: &[u8] = &[0, 0, 1, 10];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Codec {
    H264,
    Mpeg2,
}

/// What a unit of the stream is, by the bytes after its start code.
#[derive(PartialEq)]
enum Unit {
    /// A decoder needs it before any picture.
    Parameters,
    Picture {
        is_intra: bool,
    },
    Other,
}

impl Codec {
    /// By the `stream_type` of a program map.
    pub(super) fn of(stream_type: u8) -> Option<Self> {
        [Self::H264, Self::Mpeg2].into_iter().find(|codec| codec.stream_type() == stream_type)
    }

    pub(super) fn stream_type(self) -> u8 {
        match self {
            Self::H264 => 0x1b,
            Self::Mpeg2 => 0x02,
        }
    }

    /// Whether the picture that `head` begins stands alone, once there is enough of it to tell.
    pub(super) fn is_key(self, head: &[u8]) -> Option<bool> {
        units(head).find_map(|unit| match self.unit(unit) {
            Unit::Picture { is_intra } => Some(is_intra),
            _ => None,
        })
    }

    /// The parameter sets, or the sequence header, that come before the picture in `frame`.
    pub(super) fn parameters(self, frame: &[u8]) -> Vec<u8> {
        let head = units(frame).take_while(|unit| !matches!(self.unit(unit), Unit::Picture { .. }));
        head.filter(|unit| self.unit(unit) == Unit::Parameters).collect::<Vec<_>>().concat()
    }

    /// `frame` as a sequence of its own, so that a decoder does not look for what came before it.
    pub(super) fn isolate(self, frame: &[u8], parameters: &[u8]) -> Vec<u8> {
        let missing = if self.parameters(frame).is_empty() { parameters } else { &[] };
        let is_delimiter = |unit: &&[u8]| self == Self::H264 && unit.get(3) == Some(&9);
        let lead = frame.iter().position(|&byte| byte != 0).unwrap_or_default().saturating_sub(2);
        let delimiter = units(frame).next().filter(is_delimiter).map_or(0, |it| lead + it.len());
        let (head, picture) = frame.split_at(delimiter);
        let whole = [head, missing, picture].concat();
        if self == Self::Mpeg2 {
            return whole;
        }
        let (mut rewriter, mut out) =
            (Rewriter::default(), whole[..lead.min(whole.len())].to_vec());
        for unit in units(&whole) {
            let (start_code, body) = unit.split_at(3);
            out.extend([start_code, rewriter.rewrite(body).as_deref().unwrap_or(body)].concat());
        }
        [&out[..], END_OF_SEQUENCE].concat()
    }

    fn unit(self, unit: &[u8]) -> Unit {
        match (self, &unit[3..]) {
            (Self::H264, &[header, slice, ..]) => match header & 0x1f {
                5 => Unit::Picture { is_intra: true },
                // Exp-Golomb codes: the first macroblock is 0, and the slice's type is 2 or 7.
                1 => Unit::Picture { is_intra: slice >> 4 == 0b1011 || slice == 0b1000_1000 },
                7 | 8 => Unit::Parameters,
                _ => Unit::Other,
            },
            (Self::Mpeg2, &[0x00, _, coding, ..]) => {
                Unit::Picture { is_intra: coding >> 3 & 7 == 1 }
            }
            (Self::Mpeg2, [0xb3 | 0xb5, ..]) => Unit::Parameters,
            _ => Unit::Other,
        }
    }
}

/// Each stretch from one start code to the next.
fn units(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut starts = memchr::memmem::find_iter(bytes, &[0, 0, 1]).peekable();
    std::iter::from_fn(move || Some(&bytes[starts.next()?..*starts.peek().unwrap_or(&bytes.len())]))
}
