//! One open file: turning reads at offsets into a stream with seeks.

use std::io;

use bytes::Bytes;
use tokio::sync::mpsc::UnboundedReceiver;

use super::tuning::TUNING;
use crate::engine::SMALL_BYTES;
use crate::mount::source::Cursor;
use crate::store::Name;

type Answer = Box<dyn FnOnce(Option<&[u8]>) + Send>;

pub(super) struct Read {
    pub(super) offset: u64,
    pub(super) len: usize,
    pub(super) answer: Answer,
}

pub(super) struct OpenFile<C> {
    cursor: C,
    size: u64,
    /// The cursor's last chunk, which is kept whole because demuxers often step back a little.
    chunk: Bytes,
    /// Where that ends, unless the cursor has to seek.
    end: Option<u64>,
}

impl<C: Cursor> OpenFile<C> {
    pub(super) fn new(cursor: C, size: u64) -> Self {
        Self { cursor, size, chunk: Bytes::new(), end: None }
    }

    /// Answers reads until the file is closed.
    pub(super) async fn serve(mut self, name: Name, mut reads: UnboundedReceiver<Read>) {
        let (mut batch, mut next) = (Vec::new(), 0);
        while reads.recv_many(&mut batch, TUNING.batch_reads).await > 0 {
            let gap = batch.iter().filter_map(|read| read.offset.checked_sub(next)).min();
            if gap.is_some_and(|gap| (1..=TUNING.reorder_bytes).contains(&gap)) {
                tokio::time::sleep(TUNING.reorder_wait).await;
                batch.extend(std::iter::from_fn(|| reads.try_recv().ok()));
            }
            batch.sort_by_key(|read| read.offset);
            for Read { offset, len, answer } in batch.drain(..) {
                let bytes = self.read(offset, len).await.inspect_err(|error| {
                    tracing::error!(object = ?name, "a read through the mount has failed: {error}");
                });
                answer(bytes.ok().as_deref());
                next = offset.saturating_add(len as u64);
            }
        }
    }

    /// All of the bytes that the file has there, or an error: the kernel takes fewer for its end.
    async fn read(&mut self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let len = len.min(self.size.saturating_sub(offset).try_into().unwrap_or(usize::MAX));
        let mut bytes = Vec::with_capacity(len);
        while bytes.len() < len {
            let held = self.bytes_at(offset + bytes.len() as u64).await?;
            bytes.extend_from_slice(&held[..held.len().min(len - bytes.len())]);
        }
        Ok(bytes)
    }

    async fn bytes_at(&mut self, offset: u64) -> io::Result<&[u8]> {
        let held = self.chunk.len() as u64;
        let is_near = |end: &u64| (end - held..=end + SMALL_BYTES).contains(&offset);
        let mut end = match self.end.take().filter(is_near) {
            Some(end) => end,
            None => self.cursor.seek(offset).await.map(|()| offset)?,
        };
        while end <= offset {
            self.chunk = Bytes::new();
            self.chunk = self.cursor.next().await?;
            if self.chunk.is_empty() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            end += self.chunk.len() as u64;
        }
        self.end = Some(end);
        Ok(&self.chunk[self.chunk.len() - (end - offset) as usize..])
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use tokio::sync::{mpsc, oneshot};

    use super::*;

    const SIZE: usize = 3_000_000;

    /// Gives chunks of any length, and now and then an error if it is `flaky`.
    struct FakeCursor {
        bytes: Bytes,
        at: usize,
        random: fastrand::Rng,
        flaky: bool,
        seeks: Arc<AtomicUsize>,
    }

    impl FakeCursor {
        fn new(flaky: bool) -> Self {
            let (mut bytes, mut random) = (vec![0; SIZE], fastrand::Rng::with_seed(1));
            random.fill(&mut bytes);
            Self { bytes: bytes.into(), at: 0, random, flaky, seeks: Arc::default() }
        }
    }

    impl Cursor for FakeCursor {
        async fn seek(&mut self, offset: u64) -> io::Result<()> {
            self.seeks.fetch_add(1, Ordering::Relaxed);
            self.at = offset as usize;
            Ok(())
        }

        async fn next(&mut self) -> io::Result<Bytes> {
            let start = self.at;
            self.at = (start + self.random.usize(1..100_000)).min(SIZE);
            let fails = self.flaky && self.random.u8(..20) == 0;
            if fails { Err(io::Error::other("lost")) } else { Ok(self.bytes.slice(start..self.at)) }
        }
    }

    #[tokio::test]
    async fn a_read_anywhere_is_whole_and_right_or_an_error() {
        let (cursor, mut random) = (FakeCursor::new(true), fastrand::Rng::with_seed(2));
        let (bytes, mut open_file) = (cursor.bytes.clone(), OpenFile::new(cursor, SIZE as u64));
        let (mut offset, mut failures) = (0_usize, 0);
        for _ in 0..2000 {
            let (len, reach) =
                (random.usize(..200_000), random.choice([1, 50_000, 900_000]).unwrap());
            offset = offset.saturating_add_signed(random.isize(-reach..reach)) % (SIZE + 100_000);
            match open_file.read(offset as u64, len).await {
                Ok(read) => assert!(read == bytes[offset.min(SIZE)..(offset + len).min(SIZE)]),
                Err(_) => failures += 1,
            }
            offset += len;
        }
        assert!((1..1000).contains(&failures), "{failures}");
    }

    #[tokio::test(start_paused = true)]
    async fn reads_that_overtake_each_other_cause_no_seek() {
        const LEN: usize = 500_000;
        let (cursor, (reads, queue)) = (FakeCursor::new(false), mpsc::unbounded_channel());
        let (bytes, seeks) = (cursor.bytes.clone(), cursor.seeks.clone());
        tokio::spawn(OpenFile::new(cursor, SIZE as u64).serve(Name::new("a").unwrap(), queue));
        let mut answers = Vec::new();
        for offset in [0, 2, 1, 3, 5, 4].map(|number| number * LEN) {
            let (tell, told) = oneshot::channel();
            let answer = Box::new(|read: Option<&[u8]>| drop(tell.send(read.unwrap().to_vec())));
            reads.send(Read { offset: offset as u64, len: LEN, answer }).ok().unwrap();
            answers.push((offset, told));
            tokio::time::sleep(TUNING.reorder_wait / 2).await;
        }
        for (offset, told) in answers {
            assert!(told.await.unwrap() == bytes[offset..offset + LEN]);
        }
        assert_eq!(seeks.load(Ordering::Relaxed), 1);
    }
}
