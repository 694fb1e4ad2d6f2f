//! File names as parts of objects' names.
//!
//! A file's name is any bytes, and an object's is UTF-8 without control characters. A byte that does not
//! fit is written as U+FFFD and two hex digits, so every file has exactly one name, and nearly every file
//! its own.

use std::fmt::Write;

const ESCAPE: char = char::REPLACEMENT_CHARACTER;

pub(super) fn escape(bytes: &[u8]) -> String {
    let mut name = String::with_capacity(bytes.len());
    let spell_out = |name: &mut String, bytes: &[u8]| {
        bytes.iter().for_each(|byte| write!(name, "{ESCAPE}{byte:02X}").unwrap_or_default());
    };
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() || character == ESCAPE {
                spell_out(&mut name, character.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                name.push(character);
            }
        }
        spell_out(&mut name, chunk.invalid());
    }
    name
}

/// The path that has this name. Any other spelling of it, such as of a `/` or a `.`, is no file's name.
pub(super) fn unescape(name: &str) -> Option<Vec<u8>> {
    let mut pieces = name.split(ESCAPE);
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend_from_slice(rest.as_bytes());
    }
    Some(bytes).filter(|bytes| !bytes.contains(&0) && escape(bytes) == name)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Name;

    #[test]
    fn every_file_has_one_valid_name() {
        assert_eq!(escape("100% Amélie\\.mkv".as_bytes()), "100% Amélie\\.mkv");
        assert_eq!(escape(b"caf\xE9\n"), "caf\u{FFFD}E9\u{FFFD}0A");
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..2000 {
            let pick = |_| random.choice(*b"aE9\n\xC2\x9B\xEF\xBF\xBD").unwrap();
            let bytes = Vec::from_iter((0..6).map(pick));
            let name = escape(&bytes);
            assert!(Name::new(&name).is_ok(), "{name:?}");
            assert_eq!(unescape(&name), Some(bytes));
        }
    }

    #[test]
    fn no_other_spelling_leads_to_a_file() {
        for spelling in ["#2E#2E", "a#2Fb", "#e9", "#E", "#", "#00", "#+A", "#C3#A9", "#aé"] {
            assert_eq!(unescape(&spelling.replace('#', "\u{FFFD}")), None, "{spelling}");
        }
    }
}
