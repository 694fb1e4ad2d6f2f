//! A media server's scan of a library, while others are watching.

use std::fs::{self, File};
use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use tierstream_config::settings::Backend;

use crate::mount::Mounted;
use crate::shell;
use crate::support::{Pool, wait_until};

/// The drive has time for about a quarter of the probes, if each were taken for a viewer.
const LIBRARY: &str = r#"
    [fast]
    devices = [{ path = "fast", size = "512 MB", model = "nvme" }]

    [[libraries]]
    name = "films"
    path = "films"
    model = { bandwidth = "10 MB/s", latency = "8 ms" }
"#;
const RULE: &str = "[[rules]]\nprefix = 'films/'\nrate = '300 kB/s'";
const FILM: &str = "-v error -f lavfi -i testsrc2=size=160x120:duration=100 -preset ultrafast \
    -b:v 2M -minrate 2M -maxrate 2M -bufsize 1M -x264-params nal-hrd=cbr film.mkv";
const PROBES: usize = 70;
const VIEWERS: usize = 4;

/// Reads on at about 200 kB/s.
fn play(file: &mut File, played: &mut Vec<u8>) {
    file.take(20_000).read_to_end(played).unwrap();
    thread::sleep(Duration::from_millis(100));
}

fn scan_during_playback(settings: &str) {
    let pool = Pool::new(Backend::Auto, settings);
    pool.reconfigure(r#"pause_after = "1 h""#, r#"pause_after = "10 s""#);
    shell(&pool, "ffmpeg", FILM);
    fs::create_dir(pool.path("films")).unwrap();
    for number in 0..PROBES + VIEWERS {
        fs::hard_link(pool.path("film.mkv"), pool.path(&format!("films/{number}.mkv"))).unwrap();
    }
    let (server, film) = (pool.serve(), fs::read(pool.path("film.mkv")).unwrap());
    let (mounted, is_over) = (Mounted::by(&server.pool, &["mount"]), AtomicBool::new(false));

    let watch = |number| {
        let mut file = File::open(mounted.view.join(format!("films/{number}.mkv"))).unwrap();
        let mut played = Vec::new();
        while !is_over.load(Ordering::Relaxed) && played.len() < film.len() {
            play(&mut file, &mut played);
        }
        (file, played)
    };
    let probe = |input: String| {
        // So many processes would otherwise keep the server from a small machine's cores.
        let show =
            format!("-n 19 ffprobe -v error -show_entries format=duration -of csv=p=0 {input}");
        assert_eq!(shell(&server.pool, "nice", &show).trim(), "100.000000");
    };
    let mut viewers: Vec<_> = thread::scope(|scope| {
        let viewers: Vec<_> =
            (PROBES..PROBES + VIEWERS).map(|number| scope.spawn(move || watch(number))).collect();
        wait_until("the viewers are streams", || server.status().streams.active == VIEWERS as u64);
        for root in [format!("http://{}/objects", server.address), "view".to_owned()] {
            thread::scope(|scope| {
                for input in (0..PROBES).map(|number| format!("{root}/films/{number}.mkv")) {
                    scope.spawn(|| probe(input));
                }
            });
        }
        wait_until("only the viewers are left", || {
            server.status().streams.active == VIEWERS as u64
        });
        is_over.store(true, Ordering::Relaxed);
        viewers.into_iter().map(|viewer| viewer.join().unwrap()).collect()
    });
    let status = server.status();
    assert_eq!((status.underruns, status.cache.promoted_bytes), (0, 0), "{}", server.pool.log());

    wait_until("the viewers have paused", || server.status().streams.paused == VIEWERS as u64);
    let pause = std::env::var("PAUSE_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    thread::sleep(Duration::from_secs(pause));
    let (mut file, mut played) = viewers.remove(0);
    wait_until("one is a stream again", || {
        play(&mut file, &mut played);
        server.status().streams.active == 1
    });
    file.read_to_end(&mut played).unwrap();
    assert!(played == film);
    drop((file, viewers));
    server.expect_idle(0);
}

#[test]
#[ignore = "needs ffmpeg and FUSE"]
fn probes_of_files_with_detected_rates_harm_nobody_and_leave_nothing() {
    scan_during_playback(LIBRARY);
}

#[test]
#[ignore = "needs ffmpeg and FUSE"]
fn probes_of_files_under_a_rule_are_not_refused() {
    scan_during_playback(&format!("{RULE}{LIBRARY}"));
}
