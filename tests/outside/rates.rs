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

/// Each file, how it is made from that, and whether its busiest ten seconds are those of its packets,
/// which they are not if it is padded to a constant rate.
const FILES: [(&str, &str, bool); 18] = [
    ("plain.mp4", "-c:v copy -c:a aac", true),
    ("faststart.mp4", "-c copy -movflags +faststart", true),
    ("fragments.mp4", "-c copy -movflags frag_keyframe+empty_moov", true),
    ("indexed.mp4", "-c copy -movflags dash+global_sidx", true),
    ("quicktime.mov", "-c copy", true),
    ("sound.m4a", "-c copy -vn", true),
    ("cues.mkv", "-c copy", true),
    ("h264.ts", "-c copy", true),
    ("constant.ts", "-c copy -muxrate 3M", false),
    ("packets.m2ts", "-c copy -an", true),
    ("mpeg2.ts", "-c:v mpeg2video -q:v 8 -c:a mp2", true),
    ("mpeg4.avi", "-c:v mpeg4 -q:v 8 -c:a mp3", true),
    ("dvd.vob", "-c:v mpeg2video -q:v 8 -c:a ac3 -ar 48000 -f dvd", true),
    ("mpeg1.mpg", "-c:v mpeg1video -q:v 8 -c:a mp2", true),
    ("constant.mp3", "-b:a 128k", true),
    ("variable.mp3", "-q:a 4", true),
    ("bare.mp3", "-b:a 96k -write_xing 0", true),
    ("sound.flac", "", true),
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
    let show = format!("-v error -show_entries packet=dts_time,size -of csv=p=0 {name}");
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
    for (name, arguments, has_packets_peak) in FILES {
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
        assert!(!has_packets_peak || (peak - 1.0).abs() < 0.15, "{name}");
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

/// What is odd about a file, as the arguments that make it from `plain.mkv`.
const ODDITIES: [(&str, &str); 3] = [
    ("late", "-i plain.mkv -output_ts_offset 600"),
    ("gap", "-f concat -i gap.txt"),
    ("gaps", "-f concat -i gaps.txt"),
];

const FORMATS: [(&str, &str); 8] = [
    ("mkv", ""),
    ("live.mkv", "-live 1"),
    ("mp4", ""),
    ("fragments.mp4", "-movflags frag_keyframe+empty_moov"),
    ("bare.mp4", "-movflags frag_keyframe+skip_trailer"),
    ("ts", ""),
    ("vob", "-bsf:v h264_mp4toannexb"),
    ("avi", "-an -bsf:v h264_mp4toannexb"),
];

#[test]
#[ignore = "needs ffmpeg"]
fn odd_timestamps_and_cover_art_do_not_change_what_is_reserved() {
    let server = Server::start(Backend::Threads, &QUICK_DISK.replace("64 MB", "256 MB"));
    let pool = &server.pool;
    let make = |arguments: &str, name: &str| {
        shell(pool, "ffmpeg", &format!("-v error {arguments} {name}"));
        examine(&server, name).peak_rate.bytes_per_second() as f64
    };
    let compare = |plain: f64, arguments: &str, name: &str| {
        let share = make(arguments, name) / plain;
        println!("{name:22} reserves {share:.3} of what the plain file does");
        assert!((share - 1.0).abs() < 0.1, "{name}");
    };
    let source = "-f lavfi -i testsrc2=size=160x120:duration=60 -f lavfi -i anoisesrc=duration=60 \
        -c:v libx264 -preset ultrafast -g 25 -b:v 400k -c:a mp3";
    let mkv = make(source, "plain.mkv");

    let write = |name, text: String| fs::write(pool.path(name), text).unwrap();
    let clips = |count: u32, seconds: u32| {
        let clip = |start| {
            let end = start + seconds;
            format!("file plain.mkv\ninpoint {start}\noutpoint {end}\nduration 120\n")
        };
        (0..count).map(|number| clip(number * seconds)).collect()
    };
    write("gap.txt", clips(2, 30));
    write("gaps.txt", clips(12, 5));
    for (extension, format) in FORMATS {
        let plain = make(&format!("-i plain.mkv -c copy {format}"), &format!("copy.{extension}"));
        for (oddity, input) in ODDITIES {
            compare(plain, &format!("{input} -c copy {format}"), &format!("{oddity}.{extension}"));
        }
    }

    let subtitle = |number, time| format!("{number}\n{time}:01,000 --> {time}:02,000\ntext\n\n");
    write("stray.srt", subtitle(1, "00:00") + &subtitle(2, "00:30"));
    compare(mkv, "-i plain.mkv -i stray.srt -c copy", "subtitle.mkv");
    compare(mkv, "-i plain.mkv -i stray.srt -c copy -c:s mov_text", "subtitle.mp4");

    let picture = "color=size=1500x1500,noise=alls=100 -frames 1 -q:v 1";
    shell(pool, "ffmpeg", &format!("-v error -f lavfi -i {picture} cover.jpg"));
    let attach = "-attach cover.jpg -metadata:s:t mimetype=image/jpeg";
    compare(mkv, &format!("-i plain.mkv -c copy {attach}"), "attachment.mkv");
    let attached = "-disposition:v attached_pic";
    for (extension, how) in
        [("mp3", attached), ("flac", attached), ("m4a", attached), ("mp4", ""), ("mkv", "")]
    {
        let sound = format!("sound.{extension}");
        let plain = make("-i plain.mkv -vn", &sound);
        let with_cover = format!("-i {sound} -i cover.jpg -map 0 -map 1 -c copy {how}");
        compare(plain, &with_cover, &format!("cover.{extension}"));
    }
}
