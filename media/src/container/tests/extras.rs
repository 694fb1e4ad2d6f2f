//! Files with something in them that is not played: junk, tags, cover art and attachments.

use super::{SECONDS, assert_plays, clip, is_near, may_have_rate, media_of, peak_of};

fn noise(len: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    std::iter::repeat_with(|| random.u8(..)).take(len).collect()
}

/// Several times the size of any clip.
fn picture() -> Vec<u8> {
    noise(150_000)
}

fn position(bytes: &[u8], landmark: &[u8]) -> usize {
    bytes.windows(landmark.len()).position(|it| it == landmark).unwrap()
}

#[track_caller]
fn assert_reserves_as(original: &str, bytes: &[u8], name: &str) {
    let (media, plain) = (assert_plays(bytes, SECONDS, name), media_of(&clip(original)).unwrap());
    assert!(is_near(peak_of(&media), peak_of(&plain), 0.1), "{name}: {media:?}, not {plain:?}");
}

#[test]
fn tags_around_audio_change_nothing() {
    let picture = picture();
    let len = [21, 14, 7, 0].map(|shift| (picture.len() >> shift & 0x7f) as u8);
    let id3 = [b"ID3\x04\0\0".as_slice(), &len, &picture].concat();
    let appended = [b"ID3\x04\0\x10".as_slice(), &len, &picture, b"3DI\x04\0\x10", &len].concat();
    let ape_len = (picture.len() as u32 + 32).to_le_bytes();
    let ape = [&picture, b"APETAGEX\xd0\x07\0\0".as_slice(), &ape_len, &[0; 16]].concat();
    let id3v1 = [b"TAG".as_slice(), &[0; 125]].concat();
    for name in ["variable.mp3", "bare.mp3", "clicks.flac"] {
        let audio = clip(name);
        for (tags, parts) in [
            ("ID3v2", [&id3[..], &audio, &[]]),
            ("two of ID3v2", [&id3, &id3, &audio]),
            ("ID3v2 behind", [&[], &audio, &appended]),
            ("APE and ID3v1", [&audio, &ape, &id3v1]),
        ] {
            assert_reserves_as(name, &parts.concat(), &format!("{name} with {tags}"));
        }
    }
}

#[test]
fn pictures_and_attachments_within_a_container_change_nothing() {
    let picture = picture();
    let len = picture.len() as u32;

    let flac = clip("clicks.flac");
    let (stream_info, rest) = flac.split_at(42);
    let flac = [stream_info, &(6 << 24 | len).to_be_bytes(), &picture, rest].concat();
    assert_reserves_as("clicks.flac", &flac, "a picture in FLAC");

    // The header is the file's last box, and the tags are the header's.
    let mut mp4 = [clip("index-last.mp4"), picture.clone()].concat();
    for kind in [b"moov", b"udta"] {
        let at = position(&mp4, kind) - 4;
        let len = (mp4.len() - at) as u32;
        mp4[at..at + 4].copy_from_slice(&len.to_be_bytes());
    }
    assert_reserves_as("index-last.mp4", &mp4, "cover art in MP4");
    let trailer = [clip("index-last.mp4"), picture.clone()].concat();
    assert_reserves_as("index-last.mp4", &trailer, "a trailer behind MP4");

    let mkv = clip("piped.mkv");
    let (header, clusters) = mkv.split_at(position(&mkv, b"\x1f\x43\xb6\x75"));
    let mkv = [header, b"\x19\x41\xa4\x69", &(1 << 28 | len).to_be_bytes(), &picture, clusters];
    assert_reserves_as("piped.mkv", &mkv.concat(), "an attachment in Matroska");
}

#[test]
fn a_stream_is_found_behind_zeros_or_junk() {
    for name in ["variable.mp3", "bare.mp3", "h264.ts", "mpeg2.vob"] {
        for junk in [vec![0; 192], noise(5000), vec![0; 100_000], noise(1_000_000)] {
            let bytes = [junk.clone(), clip(name)].concat();
            let head = &bytes[..bytes.len().min(crate::container::SHORTEST_READ)];
            assert!(may_have_rate(name, head));
            assert_eq!(may_have_rate("no-extension", head), junk.len() < head.len());
            assert_reserves_as(name, &bytes, &format!("{name} behind {} bytes", junk.len()));
        }
    }
}

#[test]
fn packets_of_each_size_are_found_from_anywhere() {
    for (before, behind) in [(0, 0), (4, 0), (0, 16)] {
        let wrap = |packet: &[u8]| [&vec![0; before], packet, &vec![0x47; behind]].concat();
        let stream: Vec<_> = clip("h264.ts").chunks(188).flat_map(wrap).collect();
        let name = format!("packets of {} bytes", before + 188 + behind);
        assert_plays(&stream, SECONDS, &name);
        assert_plays(&stream[100..], SECONDS, &format!("{name}, from within one"));
        assert_plays(&[noise(3001), stream].concat(), SECONDS, &format!("{name}, behind junk"));
    }
}

#[test]
fn what_only_holds_a_stream_is_not_taken_for_one() {
    let audio = clip("bare.mp3");
    let mut tar = [vec![0; 512], audio.clone()].concat();
    tar[257..262].copy_from_slice(b"ustar");
    assert!(!may_have_rate("album", &tar));
    assert!(!may_have_rate("noise", &noise(32 << 10)));

    let video = [&audio[..2000], &noise(20_000)].concat().repeat(50);
    assert_eq!(media_of(&video), None);
}
