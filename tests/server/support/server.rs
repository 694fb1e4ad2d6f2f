//! Running `tierstream init` and `tierstream serve`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tierstream::Status;
use tierstream_config::settings::Backend;
use tierstream_tiers::{Blocks, BufferPool, Queue};

use super::{Reply, Request, eventually, wait_until};

const BINARY: &str = env!("CARGO_BIN_EXE_tierstream");

pub(crate) fn on_each_backend(test: impl Fn(Backend)) {
    println!("on threads");
    test(Backend::Threads);
    let buffers = BufferPool::new(Blocks::ONE).unwrap();
    if let Err(refusal) = Queue::<()>::new(Vec::new(), &buffers, Backend::IoUring) {
        return eprintln!("skipping io_uring: {refusal}");
    }
    println!("on io_uring");
    test(Backend::IoUring);
}

/// A formatted pool, which lasts as long as any server on it.
#[derive(Clone)]
pub(crate) struct Pool {
    folder: Arc<TempDir>,
}

impl Pool {
    /// `settings` starts inside `[server]`, and has to name a disk.
    pub(crate) fn new(backend: Backend, settings: &str) -> Self {
        // No viewer is taken for paused, and a busy test machine is not taken for a slow device.
        let text = format!(
            r#"
            dram.size = "32 MiB"
            io.backend = "{}"
            admission = {{ pause_after = "1 h", jitter = "250 ms", start_within = "10 s" }}
            [server]
            listen = "127.0.0.1:0"
            {settings}
            "#,
            backend.name()
        );
        let pool = Self { folder: Arc::new(tempfile::tempdir().unwrap()) };
        fs::write(pool.path("tierstream.toml"), text).unwrap();
        let init = pool.command(BINARY).arg("init").output().unwrap();
        assert!(init.status.success(), "{}", String::from_utf8_lossy(&init.stderr));
        pool
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs in the pool's folder.
    pub(crate) fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).stdin(Stdio::null());
        command
    }

    /// Changes the configuration for the next server.
    pub(crate) fn reconfigure(&self, old: &str, new: &str) {
        let text = fs::read_to_string(self.path("tierstream.toml")).unwrap();
        assert!(text.contains(old));
        fs::write(self.path("tierstream.toml"), text.replace(old, new)).unwrap();
    }

    pub(crate) fn serve_command(&self) -> Command {
        let mut command = self.command(BINARY);
        command.arg("serve").env("RUST_LOG", "debug");
        command
    }

    pub(crate) fn serve(&self) -> Server {
        self.serve_with_log(File::create(self.path("log")).unwrap().into())
    }

    pub(crate) fn serve_with_log(&self, log: Stdio) -> Server {
        let mut child = self.serve_command().stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let Some(address) = line.trim_end().strip_prefix("listening on http://") else {
            child.kill().unwrap();
            panic!("serve said {line:?} and ended with {:?}:\n{}", child.wait(), self.log());
        };
        Server { address: address.parse().unwrap(), child, pool: self.clone() }
    }

    /// What the latest server has logged, unless it was given another log.
    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }
}

/// A running `serve`, which is killed when this is dropped.
pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    pub(crate) pool: Pool,
    child: Child,
}

impl Server {
    pub(crate) fn start(backend: Backend, settings: &str) -> Self {
        Pool::new(backend, settings).serve()
    }

    pub(crate) fn request(&self, method: &str, target: &str) -> Request {
        Request::new(self.address, method, target)
    }

    /// `name` goes into the URL as it is, and may have a query after it.
    pub(crate) fn object(&self, method: &str, name: &str) -> Request {
        self.request(method, &format!("/objects/{name}"))
    }

    pub(crate) fn get(&self, name: &str) -> Request {
        self.object("GET", name)
    }

    pub(crate) fn put(&self, name: &str) -> Request {
        self.object("PUT", name)
    }

    /// Stores an object under a name that is not in use.
    #[track_caller]
    pub(crate) fn store(&self, name: &str, body: &[u8]) -> Reply {
        self.put(name).send_body(body).expect(201)
    }

    pub(crate) fn status(&self) -> Status {
        self.request("GET", "/api/status").send().expect(200).json()
    }

    pub(crate) fn scrape(&self) -> String {
        self.request("GET", "/metrics").send().expect(200).text().to_owned()
    }

    /// A line may reach the log after the answer has reached the client.
    #[track_caller]
    pub(crate) fn expect_logged(&self, words: &str) {
        wait_until(&format!("{words:?} is logged"), || self.pool.log().contains(words));
    }

    /// The value of one series, named with its labels.
    #[track_caller]
    pub(crate) fn metric(&self, series: &str) -> f64 {
        let (page, start) = (self.scrape(), format!("tierstream_{series} "));
        let value = page.lines().find_map(|line| line.strip_prefix(&start));
        value.unwrap_or_else(|| panic!("no {series} in\n{page}")).parse().unwrap()
    }

    /// The space in use on all devices, apart from the cache.
    pub(crate) fn used_bytes(&self) -> u64 {
        self.status().devices.iter().map(|device| device.used_bytes - device.cached_bytes).sum()
    }

    /// Waits until no stream, reservation or buffer is left, and `used_bytes` of space are in use.
    #[track_caller]
    pub(crate) fn expect_idle(&self, used_bytes: u64) {
        wait_until("every stream and buffer has gone", || {
            let Status { streams, dram, .. } = self.status();
            let open = streams.active + streams.paused + streams.waiting + streams.unreserved;
            (open, dram.reserved_bytes, dram.used_bytes) == (0, 0, 0)
        });
        wait_until(&format!("{used_bytes} bytes are in use"), || self.used_bytes() == used_bytes);
    }

    pub(crate) fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    #[track_caller]
    pub(crate) fn exit_status(&mut self) -> ExitStatus {
        eventually("the server has ended", || self.child.try_wait().unwrap())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
        let log = self.pool.log();
        if std::thread::panicking() {
            eprintln!("the server's log:\n{log}");
        } else {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}
