//! ffmpeg plays each piece of a fragmented MP4 that was recorded with `split`, and their footage.

use serde_json::Value;
use tierstream_config::settings::Backend;

use crate::shell;
use crate::support::{QUICK_DISK, Server};

/// The checksum of each picture. Any complaint fails it.
fn pictures(server: &Server, input: &str) -> Vec<String> {
    let arguments = format!("-v error -xerror -i {input} -fps_mode passthrough -f framemd5 -");
    let sums = shell(&server.pool, "ffmpeg", &arguments);
    let lines = sums.lines().filter(|line| line.starts_with("0,"));
    lines.map(|line| line.rsplit(' ').next().unwrap().to_owned()).collect()
}

#[test]
#[ignore = "needs ffmpeg"]
fn each_piece_of_a_fragmented_mp4_plays_by_itself_and_all_play_as_one() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    let sources =
        "-f lavfi -i testsrc2=size=160x120:rate=10:duration=4 -f lavfi -i sine=duration=4";
    shell(&server.pool, "ffmpeg", &format!("-v error {sources} -c:v libx264 -g 5 source.mp4"));
    let (all, url) = (pictures(&server, "source.mp4"), format!("http://{}", server.address));
    assert_eq!(all.len(), 40);

    for (camera, format) in [
        "mp4 -movflags frag_keyframe+empty_moov",
        "mp4 -movflags frag_keyframe+empty_moov+default_base_moof -frag_duration 200000",
        "mp4 -movflags frag_keyframe+empty_moov+omit_tfhd_offset",
        "mp4 -movflags frag_keyframe+empty_moov+separate_moof",
        "mp4 -movflags frag_keyframe+dash+delay_moov",
        "mp4 -movflags frag_every_frame+empty_moov",
        "ismv",
    ]
    .into_iter()
    .enumerate()
    {
        let target = format!("-method PUT {url}/objects/{camera}/take.mp4?split=1s");
        let arguments = format!("-v error -re -i source.mp4 -c copy -f {format} {target}");
        shell(&server.pool, "ffmpeg", &arguments);
        let pieces = crate::support::eventually("the last piece is stored", || {
            let listing = server.request("GET", &format!("/api/objects?prefix={camera}/")).send();
            let pieces = listing.json::<Value>()["objects"].as_array().unwrap().clone();
            pieces.iter().all(|it| it["recording"]["state"] == "complete").then_some(pieces)
        });
        let urls =
            pieces.iter().map(|it| format!("{url}/objects/{}", it["name"].as_str().unwrap()));
        let played = Vec::from_iter(urls.flat_map(|piece| pictures(&server, &piece)));
        assert!(pieces.len() > 1 && played == all, "{format}: {} pieces", pieces.len());
        assert_eq!(pictures(&server, &format!("{url}/footage/{camera}/")), all, "{format}");
    }
}
