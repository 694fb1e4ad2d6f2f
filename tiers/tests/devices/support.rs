//! A volume with a queue on it, and contents that show where a block belongs.

use std::io;
use std::sync::Arc;

use tempfile::TempDir;
use tierstream_config::settings::Backend;
use tierstream_tiers::{
    BLOCK_BYTES, Blocks, Buffer, BufferPool, Completion, Device, Operation, Queue, Request, Volume,
};

pub(crate) fn backends() -> Vec<Backend> {
    let pool = BufferPool::new(Blocks::ONE).unwrap();
    match Queue::<()>::new(Vec::new(), &pool, Backend::IoUring) {
        Ok(_) => vec![Backend::IoUring, Backend::Threads],
        Err(refusal) => {
            eprintln!("skipping io_uring: {refusal}");
            vec![Backend::Threads]
        }
    }
}

/// Runs `test` on each backend, with direct and with buffered IO.
pub(crate) fn on_every_path(len: Blocks, test: impl Fn(Fixture)) {
    for backend in backends() {
        for direct in [true, false] {
            println!("{backend:?}, direct: {direct}");
            let fixture = Fixture::new(len, backend, direct);
            assert_eq!(fixture.queue.backend(), backend);
            test(fixture);
        }
    }
}

pub(crate) fn new_volume(len: Blocks, direct: bool) -> (TempDir, Arc<Volume>) {
    let folder = tempfile::tempdir().unwrap();
    let volume = Volume::create(&folder.path().join("volume"), len.size(), direct).unwrap();
    (folder, Arc::new(volume))
}

/// The contents that belong at block `at`.
pub(crate) fn pattern(at: u64) -> [u8; BLOCK_BYTES] {
    let mut block = [0; BLOCK_BYTES];
    fastrand::Rng::with_seed(at).fill(&mut block);
    block
}

pub(crate) fn patterned(mut buffer: Buffer, at: u64) -> Buffer {
    let blocks = buffer.runs_mut().flat_map(|run| run.chunks_mut(BLOCK_BYTES));
    for (block, at) in blocks.zip(at..) {
        block.copy_from_slice(&pattern(at));
    }
    buffer
}

pub(crate) fn holds_pattern(buffer: &Buffer, at: u64) -> bool {
    let blocks = buffer.runs().flat_map(|run| run.chunks(BLOCK_BYTES));
    blocks.zip(at..).all(|(block, at)| block == pattern(at))
}

pub(crate) struct Fixture {
    pub(crate) queue: Queue<u64>,
    /// As large as the volume.
    pub(crate) pool: BufferPool,
    pub(crate) volume: Arc<Volume>,
    _folder: TempDir,
}

impl Fixture {
    pub(crate) fn new(len: Blocks, backend: Backend, direct: bool) -> Self {
        let (_folder, volume) = new_volume(len, direct);
        let pool = BufferPool::new(len).unwrap();
        let device = Device { volume: Arc::clone(&volume), model: None };
        Self { queue: Queue::new(vec![device], &pool, backend).unwrap(), pool, volume, _folder }
    }

    pub(crate) fn submit(&mut self, device: usize, tag: u64, operation: Operation) {
        self.queue.submit(Request { tag, device, operation });
    }

    /// The request's tag is `at`.
    pub(crate) fn start_write(&mut self, device: usize, at: u64, len: u64) {
        let buffer = patterned(self.pool.take(Blocks(len)).unwrap(), at);
        let (tag, at) = (at, Blocks(at));
        self.submit(device, tag, Operation::Write { at, buffer });
    }

    /// The request's tag is `at`.
    pub(crate) fn start_read(&mut self, at: u64, len: u64) {
        let mut buffer = self.pool.take(Blocks(len)).unwrap();
        buffer.runs_mut().for_each(|run| run.fill(0));
        let (tag, at) = (at, Blocks(at));
        self.submit(0, tag, Operation::Read { at, buffer });
    }

    pub(crate) fn finish_all(&mut self) -> Vec<Completion<u64>> {
        let mut done = Vec::new();
        while self.queue.in_flight() > 0 {
            self.queue.wait(None, &mut done);
        }
        done
    }

    pub(crate) fn finish_one(&mut self) -> io::Result<Buffer> {
        let [only] = self.finish_all().try_into().unwrap();
        only.result.map(|()| only.buffer)
    }

    pub(crate) fn assert_round_trip(&mut self, at: u64, len: u64) {
        self.start_write(0, at, len);
        self.finish_one().unwrap();
        self.start_read(at, len);
        let buffer = self.finish_one().unwrap();
        assert!(buffer.len() == Blocks(len) && holds_pattern(&buffer, at));
    }
}
