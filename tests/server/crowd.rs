//! Many clients at once on the least DRAM that is allowed, so that buffers are short all the time.

use crate::support::{Pool, Server, noise, on_each_backend};

const CLIENTS: u64 = 40;
const REQUESTS_EACH: usize = 12;
const FILM_BYTES: usize = 2_000_000;

const QUERIES: [&str; 5] =
    ["", "?class=interactive", "?class=background", "?rate=100kB/s", "?rate=1MB/s"];

fn tiers(buffer: &str) -> String {
    format!(
        r#"
        [fast]
        buffer = "{buffer}"
        devices = [{{ path = "fast", size = "16 MB", model = "nvme" }}]
        [disks]
        devices = [
            {{ path = "disk0", size = "128 MB", model = "nvme" }},
            {{ path = "disk1", size = "128 MB", model = "nvme" }},
        ]
        "#
    )
}

/// Reads, writes and walks away at random. A request for a rate may be refused; nothing else may fail.
fn visit(server: &Server, film: &[u8], client: u64) {
    let mut random = fastrand::Rng::with_seed(client);
    let mut abandoned = Vec::new();
    for _ in 0..REQUESTS_EACH {
        let query = random.choice(QUERIES).unwrap();
        let is_refused = |status| status == 503 && query.contains("rate");
        let start = random.usize(..film.len());
        let read = server.get(&format!("film{query}")).header("User-Agent", client);
        let read = read.header("Range", format!("bytes={start}-"));
        let write = server.put(&format!("{client}{query}"));
        match random.u8(..6) {
            0 => abandoned.push(read.begin()),
            1 => {
                let mut upload = write.header("Content-Length", film.len()).begin();
                upload.write(&film[..start / 8]).unwrap();
                abandoned.push(upload);
            }
            2 => {
                let body = &film[start / 2..start];
                let reply = write.send_chunks(body.chunks(random.usize(1000..100_000)));
                if !is_refused(reply.status) {
                    reply.expect(201);
                    server.get(&client.to_string()).send().expect_body(body);
                    server.object("DELETE", &client.to_string()).send().expect(204);
                }
            }
            _ => {
                let reply = read.send();
                if !is_refused(reply.status) {
                    reply.expect_body(&film[start..]);
                }
            }
        }
        if abandoned.len() > 1 {
            abandoned.remove(0);
        }
    }
}

#[test]
fn a_crowd_gets_the_right_bytes_and_leaves_nothing_behind() {
    let film = noise(1, FILM_BYTES);
    on_each_backend(|backend| {
        for buffer in ["never", "auto", "always"] {
            println!("buffering {buffer}");
            let pool = Pool::new(backend, &tiers(buffer));
            pool.reconfigure("32 MiB", "4 MiB");
            pool.reconfigure("1 h", "300 ms");
            let server = pool.serve();
            server.store("film", &film);
            let used = server.used_bytes();
            std::thread::scope(|scope| {
                for client in 0..CLIENTS {
                    let (server, film) = (&server, &film);
                    scope.spawn(move || visit(server, film, client));
                }
            });
            server.expect_idle(used);
            let status = server.status();
            assert_eq!(status.objects, 1);
            assert!(status.admitted > 0, "{status:?}");
            assert!(status.devices.iter().all(|device| device.errors == 0), "{status:?}");
        }
    });
}
