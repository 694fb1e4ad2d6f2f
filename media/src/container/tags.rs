//! The tags that are put around an audio file. With cover art, they can be larger than the audio.

use super::probe::Probe;
use crate::fields::Fields;

const ID3V1_BYTES: usize = 128;
const ID3V2_HEADER_BYTES: usize = 10;
const APE_FOOTER_BYTES: usize = 32;

pub(super) fn begins(head: &[u8]) -> bool {
    id3v2_len(head, b"ID3").is_some()
}

/// Where the ID3v2 tags at the start of the file end.
pub(super) fn end_of_leading(probe: &mut Probe<'_>) -> Option<u64> {
    let mut offset = 0;
    while let Some(len) = id3v2_len(&probe.at_most(offset, ID3V2_HEADER_BYTES)?, b"ID3") {
        offset += len;
    }
    Some(offset)
}

/// Where the ID3 and APE tags at the end of the file start.
pub(super) fn start_of_trailing(probe: &mut Probe<'_>) -> Option<u64> {
    // One read then serves a small tag and the footer of the one in front of it.
    const TAIL_BYTES: u64 = 1024;
    const MOST_TAGS: usize = 4;

    let mut end = probe.len();
    probe.read(end.saturating_sub(TAIL_BYTES)..end)?;
    for _ in 0..MOST_TAGS {
        let tail = probe.read(end.saturating_sub(ID3V1_BYTES as u64)..end)?;
        let last = |len| tail.len().checked_sub(len).map(|start| &tail[start..]);
        let len = (last(APE_FOOTER_BYTES).and_then(ape_len))
            .or_else(|| id3v2_len(last(ID3V2_HEADER_BYTES)?, b"3DI"))
            .or_else(|| last(ID3V1_BYTES)?.starts_with(b"TAG").then_some(ID3V1_BYTES as u64));
        let Some(start) = len.and_then(|len| end.checked_sub(len)) else { break };
        end = start;
    }
    Some(end)
}

/// The length of a whole tag, from its header or its footer, which differ only in their `magic`.
fn id3v2_len(bytes: &[u8], magic: &[u8]) -> Option<u64> {
    const HAS_FOOTER: u8 = 0x10;

    let header = bytes.get(..ID3V2_HEADER_BYTES)?.strip_prefix(magic)?;
    let &[2..=4, _, flags, ref len @ ..] = header else { return None };
    let headers = if flags & HAS_FOOTER == 0 { 1 } else { 2 };
    let body = len.iter().fold(0, |len, &byte| len << 7 | u64::from(byte & 0x7f));
    Some(headers * ID3V2_HEADER_BYTES as u64 + body)
}

fn ape_len(footer: &[u8]) -> Option<u64> {
    const HAS_HEADER: u64 = 1 << 31;

    let mut fields = Fields(footer.strip_prefix(b"APETAGEX")?);
    let (len, flags) = (fields.skip(4)?.little_endian(4)?, fields.skip(4)?.little_endian(4)?);
    Some(len + if flags & HAS_HEADER == 0 { 0 } else { APE_FOOTER_BYTES as u64 })
}
