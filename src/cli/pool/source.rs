//! The bytes that `put` stores, from a file, a pipe or standard input.

use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use bytes::{Bytes, BytesMut};
use indicatif::ProgressBar;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use tokio::fs::File;
use tokio::io::AsyncReadExt;

use crate::cli::failure::{Failure, Outcome};
use crate::cli::progress;
use crate::cli::tuning::TUNING;

/// A server stores an object as soon as it has the promised number of bytes. So the last chunk of a
/// file is handed over only once the file is known to end there.
pub(in crate::cli) struct Source {
    file: File,
    path: PathBuf,
    size: Option<u64>,
    taken: u64,
    bar: ProgressBar,
}

impl Source {
    /// Opens `path`, to be stored as `name`, and waits until it has data or has ended.
    pub(in crate::cli) async fn open(path: &Path, name: &str) -> Outcome<Self> {
        let is_stdin = path == Path::new("-");
        let path = if is_stdin { Path::new("standard input") } else { path };
        let opened = if is_stdin { stdin() } else { open_file(path).await };
        let (file, size) = opened.map_err(Failure::cannot("read", path))?;
        wait_for_data(&file).await.map_err(Failure::cannot("read", path))?;
        let bar = progress::of_bytes(name, size);
        let mut source = Self { file, path: path.to_owned(), size, taken: 0, bar };
        source.confirm_end().await?;
        Ok(source)
    }

    /// Its length, if it is a regular file.
    pub(super) fn size(&self) -> Option<u64> {
        self.size
    }

    pub(super) async fn next(&mut self) -> Outcome<Option<Bytes>> {
        if self.size == Some(self.taken) {
            return Ok(None);
        }
        let chunk = self.read().await?;
        self.taken += chunk.len() as u64;
        if self.size.is_some_and(|size| chunk.is_empty() || self.taken > size) {
            return Err(self.changed());
        }
        self.confirm_end().await?;
        self.bar.set_position(self.taken);
        Ok(Some(chunk).filter(|chunk| !chunk.is_empty()))
    }

    async fn confirm_end(&mut self) -> Outcome {
        if self.size == Some(self.taken) && !self.read().await?.is_empty() {
            return Err(self.changed());
        }
        Ok(())
    }

    async fn read(&mut self) -> Outcome<Bytes> {
        let mut chunk = BytesMut::with_capacity(TUNING.put_chunk_bytes);
        self.file.read_buf(&mut chunk).await.map_err(Failure::cannot("read", &self.path))?;
        Ok(chunk.freeze())
    }

    fn changed(&self) -> Failure {
        Failure::new(format!(
            "{} changed its length while it was read, so nothing was stored; wait until it is \
             complete, or give it on standard input",
            self.path.display()
        ))
    }
}

fn stdin() -> io::Result<(File, Option<u64>)> {
    Ok((File::from_std(io::stdin().as_fd().try_clone_to_owned()?.into()), None))
}

async fn open_file(path: &Path) -> io::Result<(File, Option<u64>)> {
    let file = File::open(path).await?;
    let metadata = file.metadata().await?;
    if metadata.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    Ok((file, metadata.is_file().then_some(metadata.len())))
}

/// Takes nothing out of `file`, so a pipe keeps its data if the pool then turns the object away.
async fn wait_for_data(file: &File) -> io::Result<()> {
    let file = file.as_fd().try_clone_to_owned()?;
    let wait = move || retry_on_intr(|| poll(&mut [PollFd::new(&file, PollFlags::IN)], None));
    tokio::task::spawn_blocking(wait).await??;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_file_that_changes_length_fails_short_of_its_promised_size() {
        let size = 2 * TUNING.put_chunk_bytes as u64;
        for new_size in [size - 1, size + 1] {
            let file = tempfile::NamedTempFile::new().unwrap();
            file.as_file().set_len(size).unwrap();
            let mut source = Source::open(file.path(), "a").await.unwrap();
            file.as_file().set_len(new_size).unwrap();

            let mut handed_over = 0;
            while let Ok(chunk) = source.next().await {
                handed_over += chunk.expect("it must not end as if all were well").len() as u64;
            }
            assert!(handed_over < size);
        }
    }
}
