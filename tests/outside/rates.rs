//! The rates that are read from ffmpeg's files, against what ffprobe says of them.

use std::fs;

use serde_json::Value;
use tierstream::{Media, ObjectInfo};
use tierstream_config::settings::Backend;

use crate::mount::Mounted;
use crate::shell;
use crate::support::{QUICK_DISK, Server};

/// A minute of picture and sound, with noise in both from second 20 to 35.
const SOURCE: &str = "-f lavfi -i testsrc2=size=160x120:rate=25:duration=60,noise=alls=30:allf=t:enable=gte(t\\,20)*lt(t\\,35) \
    -f lavfi -i aevalsrc=sin(2000*t)/4+gte(t\\,20)*lt(t\\,35)*random(0)/2:duration=60 \
    -c:v libx264 -preset ultrafast -crf 28 -g 50 -bf 2 -c:a flac";

/// Each file, how it is made from that, and whether it has an index that shows the peak.
const FILES: [(&str, &str, bool); 15] = [
    ("plain.mp4", "-c:v copy -c:a aac", true),
    ("faststart.mp4", "-c copy -movflags +faststart", true),
    ("fragments.mp4", "-c copy -movflags frag_keyframe+empty_moov", true),
    ("indexed.mp4", "-c copy -movflags dash+global_sidx", true),
    ("quicktime.mov", "-c copy", true),
    ("sound.m4a", "-c copy -vn", false),
    ("cues.mkv", "-c copy", true),
    ("h264.ts", "-c copy", false),
    ("constant.ts", "-c copy -muxrate 3M", false),
    ("packets.m2ts", "-c copy -an", false),
    ("mpeg2.ts", "-c:v mpeg2video -q:v 8 -c:a mp2", false),
    ("constant.mp3", "-b:a 128k", false),
    ("variable.mp3", "-q:a 4", true),
    ("bare.mp3", "-b:a 96k -write_xing 0", false),
    ("sound.flac", "", false),
];

fn examine(server: &Server, name: &str) -> Media {
    server.store(name, &fs::read(server.pool.path(name)).unwrap());
    server.object("HEAD", &format!("{name}?examine=true")).send().expect(200);
    let mut page: Value =
        server.request("GET", &format!("/api/objects?prefix={name}")).send().json();
    let info: ObjectInfo = serde_json::from_value(page["objects"][0].take()).unwrap();
    info.media.unwrap_or_else(|| panic!("{name} has no rate"))
}

/// The bytes a second in the busiest ten seconds of packets.
fn peak_of(server: &Server, name: &str) -> f64 {
    let show = format!("-v error -show_entries packet=pts_time,size -of csv=p=0 {name}");
    let mut seconds = [0.0; 70];
    for line in shell(&server.pool, "ffprobe", &show).lines() {
        if let [time, size, ..] = line.split(',').flat_map(str::parse).collect::<Vec<f64>>()[..] {
            seconds[time as usize] += size;
        }
    }
    seconds.windows(10).map(|ten| ten.iter().sum::<f64>() / 10.0).fold(0.0, f64::max)
}

#[test]
#[ignore = "needs ffmpeg and FUSE"]
fn rates_agree_with_ffprobes_and_the_files_read_alike_through_the_mount() {
    let server = Server::start(Backend::Threads, &QUICK_DISK.replace("64 MB", "256 MB"));
    let pool = &server.pool;
    shell(pool, "ffmpeg", &format!("-v error {SOURCE} source.mkv"));
    for (name, arguments, shows_peak) in FILES {
        let is_first_or_sound =
            name == FILES[0].0 || name.ends_with("mp3") || name.ends_with("flac");
        let input = if is_first_or_sound { "source.mkv" } else { FILES[0].0 };
        shell(pool, "ffmpeg", &format!("-v error -i {input} {arguments} {name}"));
        let show = format!("-v error -show_entries format=bit_rate -of csv=p=0 {name}");
        let bits: f64 = shell(pool, "ffprobe", &show).trim().parse().unwrap();

        let media = examine(&server, name);
        let mean = media.mean_rate.bytes_per_second() as f64 * 8.0 / bits;
        let peak = media.peak_rate.bytes_per_second() as f64 / peak_of(&server, name);
        println!("{name:14} mean {mean:.4} and peak {peak:.3} of ffprobe's; {media:?}");
        assert!((mean - 1.0).abs() < 0.05, "{name}");
        assert!(!shows_peak || (peak - 1.0).abs() < 0.15, "{name}");
    }

    let _mounted = Mounted::by(pool, &["mount"]);
    for (name, ..) in FILES {
        let mounted = format!("view/{name}");
        assert!(fs::read(pool.path(&mounted)).unwrap() == fs::read(pool.path(name)).unwrap());
        let after_seek =
            |file| shell(pool, "ffmpeg", &format!("-v error -ss 41 -i {file} -t 3 -f framecrc -"));
        let frames = after_seek(name);
        assert!(frames.lines().count() > 20 && after_seek(&mounted) == frames, "{name}");
    }
}
