//! The parsers on small clips: whole, cut, lying and mutated. tierstream's `tests/outside` holds them to ffprobe.

mod clocks;
mod extras;
mod large;

use std::io;

use super::probe::{MOST_BYTES, MOST_READS};
use super::{Container, Media, ReadAt, examine, may_have_rate};

const SECONDS: f64 = 24.0;

const CLIPS: [(&str, Container); 25] = [
    ("index-last.mp4", Container::Mp4),
    ("index-first.mp4", Container::Mp4),
    ("fragments.mp4", Container::Mp4),
    ("fragments-bare.mp4", Container::Mp4),
    ("fragments-sidx.mp4", Container::Mp4),
    ("segment.m4s", Container::Mp4),
    ("cues.mkv", Container::Matroska),
    ("piped.mkv", Container::Matroska),
    ("one-cluster.mkv", Container::Matroska),
    ("late.mp4", Container::Mp4),
    ("late.mkv", Container::Matroska),
    ("subtitle.mp4", Container::Mp4),
    ("subtitle.mkv", Container::Matroska),
    ("gap.mp4", Container::Mp4),
    ("gap-fragments.mp4", Container::Mp4),
    ("gap.mkv", Container::Matroska),
    ("mpeg4.avi", Container::Avi),
    ("piped.avi", Container::Avi),
    ("mpeg2.vob", Container::MpegPs),
    ("system.mpg", Container::MpegPs),
    ("h264.ts", Container::MpegTs),
    ("mpeg2.ts", Container::MpegTs),
    ("variable.mp3", Container::Mp3),
    ("bare.mp3", Container::Mp3),
    ("clicks.flac", Container::Flac),
];

fn clip(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/clips/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Damages `bytes` in a few places, with the values that lengths and counts are most easily hurt by.
fn mutate(bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
    for _ in 0..random.usize(1..8) {
        // Headers and indexes are at the two ends.
        let near = random.usize(..bytes.len().min(1500));
        let at = [near, bytes.len() - 1 - near, random.usize(..bytes.len())][random.usize(..3)];
        let end = (at + (1 << random.usize(..4))).min(bytes.len());
        match random.u8(..8) {
            0 => bytes[at..end].fill(0),
            1 => bytes[at..end].fill(0xff),
            2 => random.fill(&mut bytes[at..end]),
            3 => bytes.truncate(at + 1),
            4 => bytes.insert(at, random.u8(..)),
            _ => bytes[at] ^= 1 << random.u8(..8),
        }
    }
}

/// `start`, and then `filling` over and over.
struct File<'a> {
    start: &'a [u8],
    filling: &'a [u8],
    reads: usize,
    bytes: usize,
}

impl ReadAt for File<'_> {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        (self.reads, self.bytes) = (self.reads + 1, self.bytes + buffer.len());
        assert!(self.reads <= MOST_READS && self.bytes <= MOST_BYTES, "the budget is overdrawn");
        if let Some(bytes) = self.start.get(offset as usize..offset as usize + buffer.len()) {
            buffer.copy_from_slice(bytes);
            return Ok(());
        }
        for (byte, at) in buffer.iter_mut().zip(offset as usize..) {
            let filling =
                || Some(&self.filling[(at - self.start.len()).checked_rem(self.filling.len())?]);
            *byte = *self.start.get(at).or_else(filling).ok_or(io::ErrorKind::UnexpectedEof)?;
        }
        Ok(())
    }
}

fn examine_endless(start: &[u8], filling: &[u8], len: u64) -> io::Result<Option<Media>> {
    examine(&mut File { start, filling, reads: 0, bytes: 0 }, len)
}

fn media_of(bytes: &[u8]) -> Option<Media> {
    examine_endless(bytes, &[], bytes.len() as u64).expect("nothing is read beyond the end")
}

/// The clip, with `new` in place of what comes `skipped` bytes after the start of `landmark`.
fn altered(name: &str, landmark: &[u8], skipped: usize, new: &[u8]) -> Vec<u8> {
    let mut bytes = clip(name);
    let at = bytes.windows(landmark.len()).position(|it| it == landmark).unwrap() + skipped;
    bytes[at..at + new.len()].copy_from_slice(new);
    bytes
}

#[track_caller]
fn assert_plays(bytes: &[u8], seconds: f64, name: &str) -> Media {
    let media = media_of(bytes).unwrap_or_else(|| panic!("{name} has no rate"));
    assert!(is_near(media.duration.as_secs_f64(), seconds, 0.05), "{name}: {media:?}");
    media
}

/// Whether `found` is off by no more than this `share` of what is `expected`.
fn is_near(found: f64, expected: f64, share: f64) -> bool {
    (found / expected - 1.0).abs() <= share
}

fn peak_of(media: &Media) -> f64 {
    media.peak_rate.bytes_per_second() as f64
}

#[test]
fn each_clip_is_timed() {
    for (name, container) in CLIPS {
        let bytes = clip(name);
        assert!(may_have_rate("", &bytes), "{name}");
        let media = assert_plays(&bytes, SECONDS, name);
        let played = media.mean_rate.bytes_per_second() as f64 * media.duration.as_secs_f64();
        // These two have several kilobytes of padding and index.
        let padding = match name {
            "clicks.flac" => 8256,
            "mpeg4.avi" => 5678 + 768,
            _ => 0,
        };
        assert!(is_near(played, (bytes.len() - padding) as f64, 0.01), "{name}: {media:?}");
        assert_eq!(media.container, container);
        assert_eq!(serde_json::from_value::<Media>(serde_json::json!(media)).unwrap(), media);
    }
}

#[test]
fn a_file_that_is_cut_short_has_no_rate_unless_it_is_a_stream_that_may_end_anywhere() {
    for (name, container) in CLIPS {
        let bytes = clip(name);
        let part = &bytes[..bytes.len() * 2 / 3];
        let may_end_anywhere = matches!(container, Container::MpegTs | Container::MpegPs)
            || ["piped.mkv", "one-cluster.mkv", "piped.avi", "bare.mp3"].contains(&name);
        assert_eq!(media_of(part).is_some(), may_end_anywhere, "{name}");
    }
}

#[test]
fn a_duration_that_the_rest_of_the_file_belies_gives_no_rate() {
    let lies = [
        altered("index-last.mp4", b"mvhd", 20, &1000_u32.to_be_bytes()),
        altered("index-last.mp4", b"mvhd", 16, &[0; 4]),
        altered("cues.mkv", &[0x44, 0x89, 0x88], 3, &1000_f64.to_be_bytes()),
        altered("cues.mkv", &[0x44, 0x89, 0x88], 3, &f64::NAN.to_be_bytes()),
        altered("cues.mkv", &[0x44, 0x89, 0x88], 3, &(-24_000_f64).to_be_bytes()),
        altered("variable.mp3", b"Xing", 8, &1_u32.to_be_bytes()),
        altered("clicks.flac", b"fLaC", 22, &8000_u32.to_be_bytes()),
    ];
    for (number, lie) in lies.iter().enumerate() {
        assert_eq!(media_of(lie), None, "lie {number}");
    }
}

#[test]
fn a_duration_that_is_too_long_gives_way_to_the_content() {
    for (name, bytes) in [
        ("mvhd", altered("index-last.mp4", b"mvhd", 20, &u32::MAX.to_be_bytes())),
        ("Duration", altered("cues.mkv", &[0x44, 0x89, 0x88], 3, &72_000_f64.to_be_bytes())),
        ("strh", altered("mpeg4.avi", b"strh", 40, &480_u32.to_le_bytes())),
    ] {
        assert_plays(&bytes, SECONDS, name);
    }
}

#[test]
fn an_mp3_is_timed_by_its_frames_if_its_summary_lies() {
    for frames in [150_u32, 250, 450, 3000] {
        let bytes = altered("variable.mp3", b"Xing", 8, &frames.to_be_bytes());
        assert_plays(&bytes, SECONDS, &format!("{frames} frames"));
    }
    for copies in [2, 100] {
        let joined = [clip("variable.mp3"), clip("bare.mp3").repeat(copies - 1)].concat();
        assert_plays(&joined, SECONDS * copies as f64, &format!("{copies} files in one"));
    }
}

#[test]
fn a_terabyte_of_tiny_parts_is_given_up_within_the_budget() {
    let matroska = b"\x1a\x45\xdf\xa3\x80\x18\x53\x80\x67\xff";
    for (start, filling) in [
        (&b""[..], &b"\0\0\0\x08free"[..]),
        (b"\0\0\0\x08mdat\0\0\0\0moov", b"\0\0\0\x08trak"),
        (matroska, b"\xec\x80"),
        (b"fLaC", b"\x01\0\0\0"),
        (b"", b"ID3\x04\0\0\0\0\0\0"),
        (b"", b"\x47"),
        (b"", b"\0"),
        (b"RIFF\0\0\0\0AVI ", b"JUNK\0\0\0\0"),
        (b"\0\0\x01\xba\x21\0\x01\0\x01\x80\0\x01", b"\0\0\x01\xe0\0\0"),
    ] {
        assert_eq!(examine_endless(start, filling, 1 << 40).unwrap(), None);
    }
}

#[test]
fn a_source_that_fails_is_an_error_and_not_a_file_without_a_rate() {
    assert!(examine_endless(&clip("cues.mkv"), &[], 1 << 20).is_err());
}

#[test]
fn no_mutation_panics_overdraws_the_budget_or_gives_an_absurd_rate() {
    let seeds = std::env::var("MUTATIONS").map_or(200, |count| count.parse().unwrap());
    for (name, _) in CLIPS {
        let (original, mut rated) = (clip(name), 0);
        for seed in 0..seeds {
            let mut bytes = original.clone();
            mutate(&mut bytes, &mut fastrand::Rng::with_seed(seed));
            // Some are made too long to be read whole.
            if seed % 50 == 0 {
                bytes.extend(bytes[bytes.len() / 2..].repeat(200));
            }
            let Some(media) = media_of(&bytes) else { continue };
            let [mean, peak] = [media.mean_rate, media.peak_rate].map(|it| it.bytes_per_second());
            assert!(mean <= 125_000_000 && (mean..=mean * 4 + 2).contains(&peak), "{name} {seed}");
            rated += 1;
        }
        assert!((1..seeds).contains(&rated), "{name}: the mutations are too mild or too harsh");
    }
}
