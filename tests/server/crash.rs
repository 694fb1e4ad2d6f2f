//! `kill -9` in the middle of uploads, overwrites and removals.
//!
//! Each client has names of its own and makes one change at a time. So at the kill each name has one
//! acknowledged state, and at most one other that it may have reached unacknowledged.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustix::process::Signal;

use crate::support::{Pool, Server, noise, on_each_backend, wait_until};

const ROUNDS: usize = 6;
const CLIENTS: u64 = 8;
const NAMES_EACH: usize = 3;

const TIERS: &str = r#"
    [fast]
    buffer = "always"
    devices = [{ path = "fast", size = "64 MB", model = "nvme" }]
    [disks]
    devices = [
        { path = "disk0", size = "64 MB", model = "disk-2007" },
        { path = "disk1", size = "64 MB", model = "disk-2007" },
    ]
"#;

/// What a name stands for.
type Contents = Option<Vec<u8>>;

struct Client {
    id: u64,
    random: fastrand::Rng,
    acknowledged: [Contents; NAMES_EACH],
    /// A change that has been sent in full, but not answered.
    in_doubt: Option<(usize, Contents)>,
}

impl Client {
    fn new(id: u64) -> Self {
        let random = fastrand::Rng::with_seed(id);
        Self { id, random, acknowledged: Default::default(), in_doubt: None }
    }

    fn name(&self, slot: usize) -> String {
        format!("{}/{slot}", self.id)
    }

    /// Fails when the server has died.
    fn change(&mut self, server: &Server) -> io::Result<()> {
        let slot = self.random.usize(..NAMES_EACH);
        let (name, exists) = (self.name(slot), self.acknowledged[slot].is_some());
        let (mut connection, contents, status) = if exists && self.random.u8(..6) == 0 {
            (server.object("DELETE", &name).try_begin()?, None, 204)
        } else {
            let longest = self.random.choice([10, 10_000, 1_500_000]).unwrap();
            let body = noise(self.random.u64(..), self.random.usize(1..longest));
            let query = if self.random.bool() { "?rate=1MB/s" } else { "" };
            let request = server.put(&format!("{name}{query}"));
            let mut upload;
            if self.random.bool() {
                upload = request.header("Content-Length", body.len()).try_begin()?;
                upload.write(&body)?;
            } else {
                upload = request.header("Transfer-Encoding", "chunked").try_begin()?;
                body.chunks(50_000).chain([&[][..]]).try_for_each(|it| upload.write_chunk(it))?;
            }
            (upload, Some(body), if exists { 200 } else { 201 })
        };
        self.in_doubt = Some((slot, contents.clone()));
        let reply = connection.reply()?;
        self.in_doubt = None;
        // A rate can be refused while many streams start at once, and then nothing has changed.
        if reply.status != 503 {
            reply.expect(status);
            self.acknowledged[slot] = contents;
        }
        Ok(())
    }

    fn check(&mut self, server: &Server) {
        for slot in 0..NAMES_EACH {
            let reply = server.get(&self.name(slot)).send();
            let found = (reply.status != 404).then(|| reply.expect(200).body);
            let in_doubt = self.in_doubt.take_if(|(changed, _)| *changed == slot);
            let is_new = in_doubt.is_some_and(|(_, contents)| contents == found);
            assert!(is_new || found == self.acknowledged[slot], "{} is wrong", self.name(slot));
            self.acknowledged[slot] = found;
        }
    }
}

/// An object takes a block for each 4,080 bytes, and one for its manifest.
fn space_for(object: &[u8]) -> u64 {
    (object.len().div_ceil(4080) as u64 + 1) * 4096
}

#[test]
fn a_kill_loses_nothing_acknowledged_and_shows_nothing_unfinished() {
    on_each_backend(|backend| {
        let pool = Pool::new(backend, TIERS);
        let mut clients: Vec<_> = (0..CLIENTS).map(Client::new).collect();
        let mut server = pool.serve();
        let kept = noise(u64::MAX, 500_000);
        server.store("kept", &kept);

        for round in 0..ROUNDS {
            // Whenever the kill lands, these two are a byte short.
            let _unfinished = ["kept", "never"].map(|name| {
                let mut upload = server.put(name).begin_upload(1_000_001);
                upload.write(&noise(0, 1_000_000)).unwrap();
                upload
            });
            let changes = AtomicUsize::new(0);
            std::thread::scope(|scope| {
                for client in &mut clients {
                    scope.spawn(|| {
                        while client.change(&server).is_ok() {
                            changes.fetch_add(1, Ordering::Relaxed);
                        }
                    });
                }
                let _kill = Kill(&server);
                wait_until("changes are made", || changes.load(Ordering::Relaxed) > 10 + 9 * round);
            });
            drop(server);

            server = pool.serve();
            clients.iter_mut().for_each(|client| client.check(&server));
            server.get("kept").send().expect_body(&kept);
            server.get("never").send().expect(404);
            let stored = clients.iter().flat_map(|client| client.acknowledged.iter().flatten());
            let needs: Vec<_> = stored.chain([&kept]).map(|object| space_for(object)).collect();
            assert_eq!(server.status().objects, needs.len() as u64);
            server.expect_idle(needs.iter().sum());
        }
    });
}

/// Kills the server even if the test fails first, since its clients stop at nothing else.
struct Kill<'a>(&'a Server);

impl Drop for Kill<'_> {
    fn drop(&mut self) {
        self.0.signal(Signal::KILL);
    }
}
