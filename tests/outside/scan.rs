//! Fast scans of ffmpeg's files, decoded by ffmpeg; and ffmpeg as a camera.

use std::fs;

use tierstream_config::settings::Backend;

use crate::shell;
use crate::support::{QUICK_DISK, Server, wait_until};

const DENSITIES: [&str; 3] = ["sequential", "partial", "full"];
const SECONDS: f64 = 256.0;
const SOURCE: &str = "-f lavfi -i testsrc2=size=320x180:rate=25:duration=256 -f lavfi -i sine=duration=256 -c:a mp2 -b:a 64k";
const VIDEOS: [(&str, &str); 4] = [
    ("closed.ts", "-c:v libx264 -preset ultrafast -bf 2 -g 25 -b:v 500k"),
    ("open.ts", "-c:v libx264 -preset ultrafast -bf 3 -g 25 -b:v 500k -x264-params open-gop=1"),
    (
        "cabac.ts",
        "-c:v libx264 -preset superfast -g 25 -b:v 500k -x264-params open-gop=1:slices=2:tff=1",
    ),
    ("mpeg2.ts", "-c:v mpeg2video -bf 2 -g 15 -b:v 700k"),
];

fn start() -> Server {
    let rules =
        DENSITIES.map(|it| format!("[[rules]]\nprefix = '{it}/'\nscan = '{it}'\n")).concat();
    let settings = QUICK_DISK.replace("64 MB", "512 MB") + &rules;
    let pool = crate::support::Pool::new(Backend::Auto, &settings);
    pool.reconfigure("dram.size", "dram.cache = false\ndram.size");
    pool.serve()
}

/// The time and the checksum of each picture, which must decode with no error.
fn pictures(server: &Server, input: &str) -> Vec<(f64, String)> {
    let decode = format!(
        "-v error -xerror {input} -an -fps_mode passthrough -enc_time_base 1/1000 -f framemd5 -"
    );
    let picture = |line: &str| {
        let fields: Vec<_> = line.split(',').map(str::trim).collect();
        (fields[2].parse::<f64>().unwrap() / 1000.0, fields[5].to_owned())
    };
    shell(&server.pool, "ffmpeg", &decode)
        .lines()
        .filter(|it| !it.starts_with('#'))
        .map(picture)
        .collect()
}

#[test]
#[ignore = "needs ffmpeg"]
fn scans_show_the_right_pictures_and_read_no_more_than_playback() {
    let server = start();
    let read = || server.status().devices[0].read_bytes as f64;
    for (file, encoding) in VIDEOS {
        shell(&server.pool, "ffmpeg", &format!("-v error {SOURCE} {encoding} {file}"));
        let (film, all) =
            (fs::read(server.pool.path(file)).unwrap(), pictures(&server, &format!("-i {file}")));
        for density in DENSITIES {
            let (name, before) = (format!("{density}/{file}"), server.used_bytes());
            server.store(&name, &film);
            let space = (server.used_bytes() - before) as f64 / film.len() as f64;
            for speed in [32, -32, 4, 100] {
                let before = read();
                let shown = pictures(
                    &server,
                    &format!("-i http://{}/objects/{name}?speed={speed}", server.address),
                );
                let share = (read() - before) * f64::from(speed).abs() / film.len() as f64;
                let pictures_a_second = shown.len() as f64 * f64::from(speed).abs() / SECONDS;
                println!(
                    "{name:21} {space:.3} of its size; at {speed:3}: {share:.2} of playback's reads, {pictures_a_second:.1} pictures/s"
                );
                assert!(share <= 1.0 && pictures_a_second >= 1.0, "{name} at {speed}");

                let time_in_film =
                    |sum: &String| all.iter().find(|it| it.1 == *sum).expect("a true picture").0;
                for (time, sum) in &shown {
                    let moved = time_in_film(sum) - time_in_film(&shown[0].1);
                    assert!(
                        (moved / f64::from(speed) - (time - shown[0].0)).abs() < 0.05,
                        "{name} at {speed}"
                    );
                }
            }
        }
    }
    assert_eq!(server.status().objects, 12);
    for name in DENSITIES.iter().flat_map(|it| VIDEOS.map(|(file, _)| format!("{it}/{file}"))) {
        server.put(&name).send_body(b"").expect(200);
        server.get(&format!("{name}?speed=32")).send().expect_problem(400, "invalid");
        server.object("DELETE", &name).send().expect(204);
    }
    server.expect_idle(0);
}

#[test]
#[ignore = "needs ffmpeg"]
fn what_ffmpeg_records_plays_live_and_then_scans() {
    let server = start();
    let url = format!("http://{}/objects/full/door.ts", server.address);
    let camera = format!(
        "-v error -readrate 4 -f lavfi -i testsrc2=size=320x180:duration=40 -c:v libx264 -preset ultrafast -g 25 \
         -f mpegts -method PUT {url}?rate=16Mbit/s"
    );
    let watched = std::thread::scope(|scope| {
        scope.spawn(|| shell(&server.pool, "ffmpeg", &camera));
        wait_until("it is being recorded", || server.status().recordings.active == 1);
        pictures(&server, &format!("-i {url}"))
    });
    assert_eq!(watched.len(), 1000);
    assert_eq!(
        server.object("HEAD", "full/door.ts").send().header("tierstream-recording"),
        "complete"
    );
    wait_until("it has its tree", || server.get("full/door.ts?speed=2").send().status == 200);
    assert_eq!(pictures(&server, &format!("-i {url}?speed=2&start=30s")).len(), 10);
}
