//! Files that are too large to be read whole, or to be kept as fixtures.

use super::{assert_plays, clip, examine_endless, is_near, peak_of};

/// A live Matroska file of 25 frames a second, with a cluster at each of these seconds.
fn live(starts: &[u32], cluster_seconds: i16, frame_bytes: u32, has_lengths: bool) -> Vec<u8> {
    let mut file = clip("piped.mkv");
    file.truncate(file.windows(4).position(|it| it == b"\x1f\x43\xb6\x75").unwrap());
    let mut frame = vec![0; frame_bytes as usize - 9];
    fastrand::Rng::with_seed(1).fill(&mut frame);
    for start in starts {
        let len = 6 + cluster_seconds as u32 * 25 * frame_bytes;
        file.extend(b"\x1f\x43\xb6\x75");
        file.extend((1 << 28 | if has_lengths { len } else { (1 << 28) - 1 }).to_be_bytes());
        file.extend([&b"\xe7\x84"[..], &(start * 1000).to_be_bytes()].concat());
        for ticks in (0..cluster_seconds * 1000).step_by(40) {
            let len = (1 << 28 | (frame_bytes - 5)).to_be_bytes();
            file.extend(
                [&b"\xa3"[..], &len, b"\x81", &ticks.to_be_bytes(), b"\0", &frame].concat(),
            );
        }
    }
    file
}

#[test]
fn a_live_matroska_file_is_timed_whatever_its_clusters() {
    let every = |seconds: u32, count: u32| (0..count).map(|it| it * seconds).collect::<Vec<_>>();
    let with_gap: Vec<_> = (0..60).map(|it| it + it / 40 * 600).collect();
    for (name, starts, cluster_seconds, frame_bytes) in [
        ("one large cluster", vec![0], 30, 12_000),
        ("two", every(30, 2), 30, 1000),
        ("many small ones", every(1, 200), 1, 1000),
        ("many large ones", every(4, 40), 4, 8000),
        ("a late start", vec![900, 905, 910], 5, 4000),
        ("a gap", with_gap, 1, 2000),
        ("a gap after each", every(65, 12), 5, 2000),
    ] {
        for has_lengths in [true, false] {
            let name = format!("{name}, with lengths: {has_lengths}");
            let file = live(&starts, cluster_seconds, frame_bytes, has_lengths);
            let seconds = starts.len() as f64 * f64::from(cluster_seconds);
            for share in [1.0, 0.77] {
                let part = &file[..(file.len() as f64 * share) as usize];
                let media = assert_plays(part, seconds * share, &name);
                let rate = f64::from(frame_bytes * 25);
                assert!(is_near(peak_of(&media), rate, 0.05), "{name}: {media:?}");
            }
        }
    }
}

#[test]
fn a_long_file_of_fragments_with_no_index_is_timed_across_its_restarts() {
    let file = clip("fragments-bare.mp4");
    let first = file.windows(4).position(|it| it == b"moof").unwrap() - 4;
    let joined = [&file[..first], &file[first..].repeat(300)].concat();
    assert_plays(&joined, 300.0 * super::SECONDS, "300 recordings");
}

#[test]
fn a_flac_file_with_no_seek_table_shows_its_peak() {
    // Ten seconds of the clip have three more bytes for each sample.
    let (mut file, mut frames) = (Vec::new(), 0);
    let original = clip("clicks.flac");
    let first = original.windows(2).position(|it| it == b"\xff\xf8").unwrap();
    let block_size = usize::from(u16::from_be_bytes([original[10], original[11]]));
    for (at, &byte) in original.iter().enumerate() {
        if original[at..].starts_with(&original[first..first + 4]) {
            if (5..15).contains(&(frames * block_size / 8000)) {
                file.resize(file.len() + 3 * block_size, 0);
            }
            frames += 1;
        }
        file.push(byte);
    }
    let media = assert_plays(&file, super::SECONDS, "FLAC");
    assert!(is_near(peak_of(&media), 24_500.0, 0.05), "{media:?}");
}

#[test]
fn opendml_is_timed_by_its_index_of_indexes_unless_it_is_cut_short() {
    const GIGABYTE: u64 = 1 << 30;
    // ffmpeg keeps room for that index behind the stream's format. Here it lists four parts of 1,000 s.
    let mut file = clip("mpeg4.avi");
    let at = file.windows(4).position(|it| it == b"JUNK").unwrap();
    file[at..at + 4].copy_from_slice(b"indx");
    file[at + 12..at + 16].copy_from_slice(&4_u32.to_le_bytes());
    for (entry, part) in file[at + 32..].chunks_mut(16).zip(1..=4) {
        entry[..8].copy_from_slice(&(part * GIGABYTE - 100).to_le_bytes());
        entry[12..].copy_from_slice(&2000_u32.to_le_bytes());
    }
    let media = examine_endless(&file, b"\0", 4 * GIGABYTE).unwrap().unwrap();
    assert!(is_near(media.duration.as_secs_f64(), 4000.0, 0.001), "{media:?}");
    assert_eq!(examine_endless(&file, b"\0", 3 * GIGABYTE).unwrap(), None);
}
