//! That ffmpeg plays the pieces is tested in tierstream's `tests/outside`.

use super::Piece::{self, MaybeMp4, TransportStream};
use super::Unsplittable::{Container, Headless, LongHeader, NotFragmented};
use super::fuzzing::{join, split, stream};

const COMPLETE: Piece = MaybeMp4 { is_complete: true };
const CUT_SHORT: Piece = MaybeMp4 { is_complete: false };

fn clip(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/clips/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The outermost boxes, each with its type.
fn boxes(mut file: &[u8]) -> Vec<(&str, &[u8])> {
    let mut found = Vec::new();
    while let Some(len) = file.first_chunk() {
        let whole = file.split_off(..u32::from_be_bytes(*len) as usize).unwrap();
        found.push((str::from_utf8(&whole[4..8]).unwrap(), whole));
    }
    found
}

fn of_kind<'a>(file: &'a [u8], kind: &str) -> Vec<&'a [u8]> {
    boxes(file).into_iter().filter(|it| it.0 == kind).map(|it| it.1).collect()
}

fn place_of(kind: &[u8], bytes: &[u8]) -> usize {
    memchr::memmem::find(bytes, kind).unwrap()
}

fn number_at(bytes: &[u8], at: usize) -> usize {
    u32::from_be_bytes(*bytes[at..].first_chunk().unwrap()) as usize
}

#[test]
fn each_piece_of_an_mp4_has_the_header_and_finds_its_own_samples() {
    for name in ["fragments.mp4", "fragments-bare.mp4", "fragments-sidx.mp4"] {
        let file = clip(name);
        let pieces = split(&file, 100).unwrap();
        assert_eq!(pieces.len(), of_kind(&file, "mdat").len(), "{name}");
        for (piece, samples) in pieces.iter().zip(of_kind(&file, "mdat")) {
            let [("ftyp", _), ("moov", moov), ("moof", moof), ("mdat", mdat)] = boxes(piece)[..]
            else {
                panic!("{name}: {:?}", boxes(piece));
            };
            assert!(moov == of_kind(&file, "moov")[0] && mdat == samples);
            assert_eq!(number_at(moof, place_of(b"tfhd", moof) + 4) & 0x2_0001, 0x2_0000);
            assert_eq!(number_at(moof, place_of(b"trun", moof) + 12), moof.len() + 8);
        }
        let joined = join(COMPLETE, &pieces);
        assert_eq!(of_kind(&joined, "moov").len(), 1);
        assert!(split(&joined, 5000).unwrap() == pieces);
    }
}

#[test]
fn no_piece_begins_without_a_key_frame() {
    let mut file = clip("fragments-bare.mp4");
    let runs = Vec::from_iter(memchr::memmem::find_iter(&file, b"trun"));
    // The flags of the first sample come after those of the box, the count and the offset.
    file[runs[1] + 17] |= 1;
    let pieces = split(&file, 100).unwrap();
    assert_eq!((pieces.len(), of_kind(&pieces[0], "moof").len()), (runs.len() - 1, 2));
}

#[test]
fn an_encoder_that_starts_again_begins_a_piece_with_its_own_header() {
    let [first, second] = ["fragments-sidx.mp4", "fragments.mp4"].map(clip);
    let apart = [split(&first, 100).unwrap(), split(&second, 100).unwrap()].concat();
    assert!(split(&[first, second].concat(), 100).unwrap() == apart);
}

#[test]
fn what_would_not_play_in_pieces_is_refused() {
    let long = b"\0\0\0\x08ftyp\x7f\0\0\0free".to_vec();
    for (file, why) in [
        (clip("index-first.mp4"), NotFragmented),
        (clip("index-last.mp4"), NotFragmented),
        (clip("fragments.mp4")[..100].to_vec(), NotFragmented),
        (clip("segment.m4s"), Headless),
        (clip("piped.mkv"), Container("Matroska or WebM")),
        (clip("clicks.flac"), Container("FLAC")),
        (long, LongHeader),
    ] {
        assert_eq!(split(&file, 3), Err(why));
        assert!(join(COMPLETE, &[&file, &file]) == file.repeat(2));
    }
}

#[test]
fn other_streams_are_cut_between_packets_and_add_up() {
    for file in [clip("h264.ts"), clip("bare.mp3"), b"tiny".to_vec()] {
        let pieces = split(&file, 1000).unwrap();
        assert!(pieces.concat() == file && pieces.len() == file.len().div_ceil(188));
        assert!(join(TransportStream, &pieces) == file);
    }
}

#[test]
fn half_a_packet_is_left_out_unless_the_next_piece_goes_on_with_it() {
    let file = clip("h264.ts");
    let (head, tail) = file.split_at(10 * 188 + 50);
    let again = join(TransportStream, &[head, &file, head]);
    assert!(again == [&head[..10 * 188], &file, head].concat());
    assert!(join(TransportStream, &[head, &tail[..7], &tail[7..]]) == file);
}

#[test]
fn half_a_fragment_is_left_out_wherever_it_ends() {
    let pieces = split(&clip("fragments.mp4"), 100).unwrap();
    let expected = join(CUT_SHORT, &[&pieces[0], &pieces[2]]);
    for len in 8..pieces[1].len() {
        let joined = join(CUT_SHORT, &[&pieces[0], &pieces[1][..len], &pieces[2]]);
        assert!(joined == expected, "{len}");
    }
}

#[test]
fn no_damage_to_an_mp4_makes_either_panic() {
    let (file, mut random) = (clip("fragments.mp4"), fastrand::Rng::with_seed(1));
    let accepted = (0..2000).filter(|_| {
        let mut damaged = file[..3000].to_vec();
        (0..4).for_each(|_| damaged[random.usize(..3000)] = [0, 1, 8, 255][random.usize(..4)]);
        stream(&damaged).is_some()
    });
    assert!((100..2000).contains(&accepted.count()));
}
