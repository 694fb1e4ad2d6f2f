//! Range requests.

use std::ops::Range;

use crate::support::{QUICK_DISK, Reply, Server, noise, on_each_backend};

fn ranged(server: &Server, name: &str, range: &str) -> Reply {
    server.get(name).header("Range", range).send()
}

#[track_caller]
fn expect_parts(reply: Reply, object: &[u8], parts: &[Range<usize>]) {
    let reply = reply.expect(206);
    let media_type = reply.header("content-type");
    let boundary = media_type.strip_prefix("multipart/byteranges; boundary=").unwrap();
    let mut body = Vec::new();
    for part in parts {
        let range = format!("bytes {}-{}/{}", part.start, part.end - 1, object.len());
        let head =
            format!("--{boundary}\r\nContent-Type: video/mp4\r\nContent-Range: {range}\r\n\r\n");
        body.extend([head.as_bytes(), &object[part.clone()], b"\r\n"].concat());
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    reply.expect_body(&body);
    assert_eq!(reply.find_header("content-range"), None);
}

#[test]
fn ranges_of_ten_bytes() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.store("ten", b"0123456789");
        for (range, served, body) in [
            ("bytes=0-", "0-9", "0123456789"),
            ("bytes=0-1", "0-1", "01"),
            ("bytes=5-99", "5-9", "56789"),
            ("bytes=-99", "0-9", "0123456789"),
            ("bytes=-3", "7-9", "789"),
            ("bytes=20-30,4-4", "4-4", "4"),
            ("bytes=0-5,3-8,0-8", "0-8", "012345678"),
        ] {
            let reply = ranged(&server, "ten", range).expect(206);
            assert_eq!(reply.header("content-range"), format!("bytes {served}/10"));
            assert_eq!(reply.text(), body);
        }
        for range in ["bytes=10-", "bytes=-0", "bytes=10-11,99-"] {
            let reply = ranged(&server, "ten", range);
            assert_eq!(reply.header("content-range"), "bytes */10");
            reply.expect_problem(416, "range_not_satisfiable");
        }
        let too_many = format!("bytes={}", ["0-0"; 33].join(","));
        for range in ["bytes=5-2", "bytes=a-b", "bytes=", "frames=0-1", "bytes=é", &too_many] {
            assert_eq!(ranged(&server, "ten", range).expect(200).text(), "0123456789");
        }
        let head = server.object("HEAD", "ten").header("Range", "bytes=0-1").send().expect(200);
        assert_eq!(head.header("content-length"), "10");
    });
}

#[test]
fn an_empty_object_ignores_ranges() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        server.store("empty", b"");
        for range in ["bytes=0-", "bytes=-1", "bytes=0-0,5-9"] {
            ranged(&server, "empty", range).expect(200).expect_body(b"");
        }
    });
}

#[test]
fn several_ranges_come_in_order_on_one_reservation() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let film = noise(1, 3_000_000);
        server.store("a.mp4", &film);
        let reply = ranged(&server, "a.mp4?rate=8Mbit/s", "bytes=-500000, 0-9, 4000-1004079");
        expect_parts(reply, &film, &[2_500_000..3_000_000, 0..10, 4000..1_004_080]);
        assert_eq!(server.status().admitted, 1);

        let reply = ranged(&server, "a.mp4", "bytes=900-999,0-99,50-149,0-99");
        expect_parts(reply, &film, &[0..150, 900..1000]);
    });
}

#[test]
fn random_ranges_give_the_right_bytes() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let film = noise(2, 2_000_000);
        server.store("a.mp4", &film);
        let used = server.used_bytes();
        let mut random = fastrand::Rng::with_seed(3);
        for round in 0..60 {
            let mut cuts = random.choose_multiple(0..=film.len(), 2 * (1 + round % 5));
            cuts.sort_unstable();
            let mut parts: Vec<_> = cuts.chunks(2).map(|cut| cut[0]..cut[1]).collect();
            random.shuffle(&mut parts);
            let specs: Vec<_> =
                parts.iter().map(|part| format!("{}-{}", part.start, part.end - 1)).collect();
            let name = if round % 2 == 0 { "a.mp4" } else { "a.mp4?rate=1MB/s" };
            let reply = ranged(&server, name, &format!("bytes={}", specs.join(",")));
            match parts.as_slice() {
                [part] => reply.expect(206).expect_body(&film[part.clone()]),
                _ => expect_parts(reply, &film, &parts),
            }
        }
        server.expect_idle(used);
    });
}

#[test]
fn short_ranges_come_whole_across_the_runs_of_the_cache() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        let object = noise(1, 1_000_000);
        server.store("hot.mp4", &object);
        // Each range leaves only a little more in the cache, so a later one lies in many runs.
        for len in [5000, 5000, 65_536, 250_000] {
            for first in (0..object.len() - len).step_by(7001).take(80) {
                let (part, range) =
                    (first..first + len, format!("bytes={first}-{}", first + len - 1));
                ranged(&server, "hot.mp4", &range).expect(206).expect_body(&object[part]);
            }
        }
        let reply = ranged(&server, "hot.mp4", "bytes=1000-99999,300000-399999");
        expect_parts(reply, &object, &[1000..100_000, 300_000..400_000]);
        assert!(server.status().cache.from_dram_bytes > 10_000_000);
    });
}
