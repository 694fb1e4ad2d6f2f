//! No input panics, and what is displayed reads back. The seed is fixed so that
//! a failure repeats.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use tierstream_config::{Config, ConfigError, Rate, Share, Size};

use crate::{FOLDER, with_disk};

const EXAMPLE: &str = include_str!("../../examples/video-origin.toml");
const QUANTITY: &str = "[-+]?[0-9.,_ ]{0,6}[0-9]{0,30}(e-?[0-9]{1,3})?[ \u{a0}]?[kKmMGEiµİ]{0,2}(b|B|bit|s|h|%)?(/s|ps|[0-9]m)?";
const PIECES: &[&str] = &[
    "",
    "\n",
    "\r",
    "\"",
    "'",
    "\"\"\"",
    "[",
    "]",
    "{",
    "}",
    "=",
    ".",
    ",",
    "#",
    "\\",
    "\0",
    "é",
    "🎬",
    "\u{feff}",
    "\u{1b}",
    "token",
    "-1",
    "1e999",
    "1979-05-27",
    "\nmodel = ",
    "\n[[rules]]\n",
];

/// An error names a line that exists, and keeps its shape on a terminal.
fn check(error: &ConfigError, line_ends: usize) -> Result<(), TestCaseError> {
    let message = error.to_string();
    prop_assert!(error.line().is_none_or(|line| (1..=line_ends + 1).contains(&line)), "{message}");
    prop_assert_eq!(
        message.lines().count(),
        if error.line().is_some() { 5 } else { 2 },
        "{}",
        message
    );
    prop_assert!(!message.contains(|c: char| c.is_control() && c != '\n'), "{message:?}");
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(7420),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_file_loads_or_gives_a_sound_error(
        edits in prop::collection::vec((any::<Index>(), 0..8usize, select(PIECES)), 1..4),
    ) {
        let mut text: Vec<char> = EXAMPLE.chars().collect();
        for (place, length, piece) in edits {
            let start = place.index(text.len());
            text.splice(start..text.len().min(start + length), piece.chars());
        }
        let text = String::from_iter(text);
        if let Err(error) = Config::parse(&text, FOLDER) {
            check(&error, text.matches(['\n', '\r']).count())?;
        }
    }

    #[test]
    fn any_bytes_give_a_sound_error(
        mark in select(vec![b"".as_slice(), b"\xff\xfe", b"\xfe\xff"]),
        bytes in prop::collection::vec(any::<u8>(), 0..64),
    ) {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, [mark, &bytes].concat())?;
        check(&Config::load(&file).unwrap_err(), bytes.len())?;
    }

    #[test]
    fn any_quantity_is_in_range_or_refused(text in prop_oneof![QUANTITY, "[^'\\pC]{0,12}"]) {
        if let Ok(rate) = text.parse::<Rate>() {
            prop_assert_eq!(Rate::from_bytes_per_second(rate.bytes_per_second()), Some(rate));
        }
        if let Ok(share) = text.parse::<Share>() {
            prop_assert_eq!(share.to_string().parse(), Ok(share));
        }
        for key in ["dram.size", "admission.jitter"] {
            if let Err(error) = with_disk(&format!("{key} = '{text}'")) {
                check(&error, 0)?;
            }
        }
    }

    #[test]
    fn a_displayed_size_reads_back_within_its_rounding(bytes: u64, shift in 1..64) {
        let bytes = bytes >> shift;
        let read: Size = Size::from_bytes(bytes).to_string().parse()?;
        prop_assert!(read.bytes().abs_diff(bytes) <= bytes / 200);
    }
}
