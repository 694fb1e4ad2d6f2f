//! A pool in a temporary folder, which is checked for leaks when a test is done with it.

use std::ops::Deref;

use tempfile::TempDir;
use tierstream::{
    Config, Engine, ListOptions, ObjectInfo, ReadOptions, Reader, Status, WriteOptions, Writer,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::common::{GLANCE, PATIENCE, backends, configuration};

/// Runs `test` on a new pool with these `settings`, once on each backend.
pub(crate) fn with_pool(settings: &str, test: impl AsyncFn(&mut Pool)) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    for backend in backends() {
        println!("on {backend:?}");
        let folder = tempfile::tempdir().unwrap();
        let config = Config::parse(&configuration(backend, settings), &folder).unwrap();
        let run = async {
            let mut pool = Pool { engine: Engine::init(&config).await.ok(), config, folder };
            assert_eq!(pool.status().io_backend, backend.name());
            test(&mut pool).await;
            pool.assert_nothing_leaked().await;
        };
        runtime.block_on(async { tokio::time::timeout(PATIENCE * 2, run).await }).expect("it hung");
    }
}

pub(crate) struct Pool {
    engine: Option<Engine>,
    pub(crate) config: Config,
    pub(crate) folder: TempDir,
}

impl Deref for Pool {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        self.engine.as_ref().expect("the pool is open")
    }
}

impl Pool {
    pub(crate) fn close(&mut self) {
        self.engine = None;
    }

    pub(crate) async fn reopen(&mut self) {
        self.close();
        self.engine = Some(Engine::open(&self.config).await.unwrap());
    }

    /// A writer that has been given `bytes`, and has not finished.
    pub(crate) async fn begin(&self, name: &str, options: WriteOptions, bytes: &[u8]) -> Writer {
        let mut writer = self.write(name, options).await.unwrap();
        writer.write_all(bytes).await.unwrap();
        writer
    }

    pub(crate) async fn put(&self, name: &str, bytes: &[u8]) -> ObjectInfo {
        self.begin(name, WriteOptions::new(), bytes).await.finish().await.unwrap()
    }

    pub(crate) async fn reader(&self, name: &str) -> Reader {
        self.read(name, ReadOptions::new()).await.unwrap()
    }

    pub(crate) async fn assert_holds(&self, name: &str, bytes: &[u8]) {
        assert_yields(&mut self.reader(name).await, bytes).await;
    }

    pub(crate) async fn names(&self, options: ListOptions) -> Vec<String> {
        self.list(options).await.unwrap().into_iter().map(|info| info.name).collect()
    }

    /// Space and buffers come back when the commands in flight have ended, not at the drop itself.
    pub(crate) async fn wait_for(&self, state: impl Fn(&Status) -> bool) {
        let watch = async {
            while !state(&self.status()) {
                tokio::time::sleep(GLANCE).await;
            }
        };
        let outcome = tokio::time::timeout(PATIENCE, watch).await;
        assert!(outcome.is_ok(), "it stayed at {:#?}", self.status());
    }

    async fn assert_nothing_leaked(&self) {
        let libraries = &self.config.settings().libraries;
        let mut names = self.names(ListOptions::new()).await;
        names.retain(|name| libraries.iter().all(|it| !name.starts_with(&format!("{}/", it.name))));
        for name in names {
            self.remove(&name).await.unwrap();
        }
        self.wait_for(|status| {
            let Status { streams, dram, objects, .. } = status;
            let open = [streams.active, streams.paused, streams.waiting, streams.unreserved];
            let mut held = [*objects, dram.reserved_bytes, dram.used_bytes, used_bytes(status)];
            if !libraries.is_empty() {
                // Their files stay cached, and a drive that joins keeps some DRAM for good.
                let cached: u64 = status.devices.iter().map(|device| device.cached_bytes).sum();
                held = [*objects, 0, held[2].abs_diff(held[1]), held[3] - cached];
            }
            open == [0; 4] && held == [0; 4]
        })
        .await;
    }
}

pub(crate) fn used_bytes(status: &Status) -> u64 {
    status.devices.iter().map(|device| device.used_bytes).sum()
}

/// All that `reader` has left is `expected`.
pub(crate) async fn assert_yields(reader: &mut Reader, expected: &[u8]) {
    let mut rest = Vec::new();
    reader.read_to_end(&mut rest).await.unwrap();
    assert_eq!(rest.len(), expected.len());
    assert!(rest == expected, "{reader:?} gave other bytes");
}
