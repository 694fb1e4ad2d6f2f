//! A real video goes in by curl, and ffmpeg seeks in it while the pool is all but full.
//!
//! The index is at the end of the file, which is the hard case: ffmpeg opens the start, jumps to the
//! index and jumps back, and opens each new request before it closes the last.

use std::fs;

use crate::shell;
use crate::support::{Connection, Pool, Server, eventually, on_each_backend, wait_until};

/// The disk has time for [`MOST_VIEWERS`] streams at [`RATE`] with plenty to spare, and not for one more. A cache
/// would take the viewers off the disk as soon as it had all of the film.
const TIERS: &str = r#"
    [fast]
    buffer = "always"
    cache = "off"
    devices = [{ path = "fast", size = "256 MB", model = "nvme" }]

    [[disks.devices]]
    path = "disk"
    size = "64 MB"
    model = { bandwidth = "12 MB/s", latency = "5 ms" }
"#;
const RATE: &str = "rate=32Mbit/s";
const MOST_VIEWERS: u64 = 2;

/// A checksum of each frame in two seconds from the middle.
fn frames(pool: &Pool, input: &str) -> Vec<String> {
    let sums =
        shell(pool, "ffmpeg", &format!("-v error -xerror -ss 12 -i {input} -t 2 -f framemd5 -"));
    sums.lines().filter(|line| !line.starts_with('#')).map(str::to_owned).collect()
}

/// The types of an MP4's outermost boxes.
fn boxes(mut file: &[u8]) -> Vec<&str> {
    let mut types = Vec::new();
    while let Some(len) = file.first_chunk() {
        types.push(str::from_utf8(&file[4..8]).unwrap());
        file = &file[u32::from_be_bytes(*len) as usize..];
    }
    types
}

fn try_viewer(server: &Server, player: u64) -> Option<Connection> {
    let mut viewer = server.get(&format!("film.mp4?{RATE}")).header("User-Agent", player).begin();
    let head = viewer.head().unwrap();
    assert!(matches!(head.status, 200 | 503), "{head:?}");
    (head.status == 200).then_some(viewer)
}

#[test]
#[ignore = "needs ffmpeg and curl"]
fn ffmpeg_seeks_in_an_uploaded_video_with_room_for_one_more_viewer() {
    on_each_backend(|backend| {
        let server = Server::start(backend, TIERS);
        let (pool, url) = (&server.pool, format!("http://{}/objects/film.mp4", server.address));
        let source = "-f lavfi -i testsrc2=size=640x360:rate=25:duration=20";
        shell(pool, "ffmpeg", &format!("-v error {source} -c:v mpeg4 -q:v 2 -g 25 film.mp4"));
        let film = fs::read(pool.path("film.mp4")).unwrap();
        assert!(film.len() > 4_000_000, "{}", film.len());
        assert!(boxes(&film).ends_with(&["mdat", "moov"]), "{:?}", boxes(&film));

        shell(pool, "curl", &format!("-fsS -T film.mp4 {url}"));
        let media_type =
            shell(pool, "curl", &format!("-fsS -o back.mp4 -w %{{content_type}} {url}"));
        assert_eq!(media_type, "video/mp4");
        assert!(fs::read(pool.path("back.mp4")).unwrap() == film);

        let admit = |player| eventually("a viewer is admitted", || try_viewer(&server, player));
        let mut audience: Vec<_> = (0..MOST_VIEWERS).map(admit).collect();
        assert!(
            try_viewer(&server, MOST_VIEWERS).is_none(),
            "there is more room than the test counts on"
        );
        audience.pop();
        // The disk, unlike `streams.active`, counts a reservation that is being kept for its viewer.
        wait_until("one viewer has left, and the disk keeps to its model", || {
            let disk = &server.status().devices[0];
            disk.streams == MOST_VIEWERS - 1 && disk.drift < 1.1
        });

        let before = server.status();
        let played = frames(pool, &format!("{url}?{RATE}"));
        assert_eq!(played.len(), 50);
        assert_eq!(played, frames(pool, "film.mp4"));

        let after = server.status();
        assert!(after.admitted >= before.admitted + 2, "it reserved for the start and the seek");
        assert_eq!(after.refused, before.refused);
        assert!(after.devices[1].read_bytes > before.devices[1].read_bytes, "{after:?}");
        assert_eq!(after.streams.direct, 0);
    });
}
