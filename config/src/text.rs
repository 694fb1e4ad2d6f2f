//! From the bytes that an editor saved to plain text.
//!
//! Encodings, byte-order marks and line ends are settled here and nowhere else,
//! for the configuration and the token file alike.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::Size;
use crate::error::Problem;

const LARGEST_FILE: Size = Size::mib(1);

/// Reads just enough of a file to tell that it is too large, so that naming a
/// film or a disk by mistake fails at once.
pub(crate) fn read(path: &Path) -> io::Result<Vec<u8>> {
    read_up_to(LARGEST_FILE, path)
}

/// The same for a kind of file that has its own limit.
pub(crate) fn read_up_to(largest: Size, path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(largest.bytes() + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16 to text whose lines end in `\n`. On a fault the text
/// stops there, which is enough to show the place.
pub(crate) fn decode(bytes: &[u8]) -> (String, Option<Problem>) {
    decode_up_to(LARGEST_FILE, bytes)
}

pub(crate) fn decode_up_to(largest: Size, bytes: &[u8]) -> (String, Option<Problem>) {
    if bytes.len() as u64 > largest.bytes() {
        let cause = format!("the file is larger than {largest}");
        let cure = "check that this is the right file";
        return (String::new(), Some(Problem::new(None, cause, cure)));
    }
    let (decoded, complete) = match utf16_order(bytes) {
        Some(order) => decode_utf16(bytes, order),
        None => {
            let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            (valid.to_owned(), valid.len() == bytes.len())
        }
    };
    let before_nul = decoded.split('\0').next().unwrap_or_default();
    // A mark can also follow a line end, where files were joined together.
    let text = before_nul
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace("\n\u{feff}", "\n");
    let fault = (!complete || before_nul.len() < decoded.len()).then(|| {
        let span = Some(text.len()..text.len());
        Problem::new(span, "what follows is not UTF-8 or UTF-16 text", "save the file as UTF-8")
    });
    (text, fault)
}

type ByteOrder = fn([u8; 2]) -> u16;

/// Without a mark, UTF-16 shows in its first character: TOML starts with an
/// ASCII one, and UTF-8 text has no zero byte.
fn utf16_order(bytes: &[u8]) -> Option<ByteOrder> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn decode_utf16(bytes: &[u8], order: ByteOrder) -> (String, bool) {
    let (pairs, _) = bytes.as_chunks();
    let text: String =
        char::decode_utf16(pairs.iter().copied().map(order)).map_while(Result::ok).collect();
    let complete = text.encode_utf16().count() * 2 == bytes.len();
    (text, complete)
}
