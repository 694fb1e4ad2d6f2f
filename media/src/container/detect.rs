//! Telling a file's format by its content.
//!
//! MPEG audio, transport streams and program streams have no header, and players look for them behind
//! whatever a capture or a tagger has left in front. The other formats start with a signature.

use super::probe::{Probe, SHORTEST_READ};
use super::{Container, avi, flac, matroska, mp3, mp4, ps, tags, ts};
use crate::packet::SYNC;

/// A file with one of these is searched beyond its head, which would be a waste on all the others.
const STREAM_EXTENSIONS: [&str; 9] =
    ["m2ts", "mp2", "mp3", "mpa", "mpeg", "mpg", "mts", "ts", "vob"];

/// Signatures and their offsets. Media do not compress, so they lie in an archive as if behind junk.
const ARCHIVES: [(usize, &[u8]); 7] = [
    (257, b"ustar"),
    (0, b"PK\x03\x04"),
    (0, b"Rar!"),
    (0, b"7z\xbc\xaf"),
    (0, b"\x1f\x8b\x08"),
    (0, b"\xfd7zXZ"),
    (0, b"\x28\xb5\x2f\xfd"),
];

/// Whether a file of this name that starts with `head` is worth [examining](super::examine).
pub fn may_have_rate(name: &str, head: &[u8]) -> bool {
    let is_archive = ARCHIVES
        .iter()
        .any(|&(at, signature)| head.get(at..).is_some_and(|it| it.starts_with(signature)));
    let is_named_as_stream = name.rsplit_once('.').is_some_and(|(_, extension)| {
        STREAM_EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(extension))
    });
    tags::begins(head) || !is_archive && (is_named_as_stream || within(head).is_some())
}

/// Where the content starts, and its format.
pub(super) fn locate(probe: &mut Probe<'_>) -> Option<(u64, Container)> {
    let start = tags::end_of_leading(probe)?;
    match within(&probe.at_most(start, SHORTEST_READ)?) {
        Some((skipped, container)) => Some((start + skipped as u64, container)),
        None => probe.find(start, stream_at),
    }
}

fn within(head: &[u8]) -> Option<(usize, Container)> {
    let signatures = [
        (Container::Mp4, mp4::begins(head)),
        (Container::Matroska, matroska::begins(head)),
        (Container::Avi, avi::begins(head)),
        (Container::Flac, flac::begins(head)),
    ];
    let signed = signatures.into_iter().find(|&(_, is_there)| is_there);
    let searched = || (0..head.len()).find_map(|at| Some((at, stream_at(&head[at..])?)));
    signed.map(|(container, _)| (0, container)).or_else(searched)
}

fn stream_at(bytes: &[u8]) -> Option<Container> {
    match *bytes.first()? {
        SYNC => ts::stride_at(bytes).map(|_| Container::MpegTs),
        0x00 => ps::begins(bytes).then_some(Container::MpegPs),
        0xff => mp3::begins(bytes).then_some(Container::Mp3),
        _ => None,
    }
}
