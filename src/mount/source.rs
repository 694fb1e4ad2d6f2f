//! What a mount needs of a pool, which may be open in this process or behind a server.

use std::io;
use std::time::SystemTime;

use bytes::Bytes;
use tierstream_config::Reserve;

use crate::engine::{Engine, ReadOptions, Reader};
use crate::object::{Listing, ObjectInfo, Version};
use crate::store::{Name, Object};

/// What a file shows of its object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct File {
    pub(crate) version: Version,
    pub(crate) size: u64,
    pub(crate) modified: SystemTime,
}

impl From<&ObjectInfo> for File {
    fn from(&ObjectInfo { version, size, modified, .. }: &ObjectInfo) -> Self {
        Self { version, size, modified }
    }
}

pub(crate) trait Source: Send + Sync + 'static {
    type Cursor: Cursor;

    /// Looks an object up. Its cursor costs nothing until it has been given an offset.
    fn find(
        &self,
        name: &Name,
    ) -> impl Future<Output = io::Result<Option<(File, Self::Cursor)>>> + Send;

    /// The objects and folders straight under `prefix`.
    fn list(
        &self,
        prefix: &str,
        after: Option<String>,
        limit: usize,
    ) -> impl Future<Output = io::Result<Listing>> + Send;
}

/// Reads one version of one object, with a reservation once the reading is sustained.
pub(crate) trait Cursor: Send + 'static {
    /// Moves to `offset`. This also restarts it after an error.
    fn seek(&mut self, offset: u64) -> impl Future<Output = io::Result<()>> + Send;

    /// The next bytes, of which there are none at the end.
    fn next(&mut self) -> impl Future<Output = io::Result<Bytes>> + Send;
}

impl Source for Engine {
    type Cursor = LocalCursor;

    async fn find(&self, name: &Name) -> io::Result<Option<(File, LocalCursor)>> {
        let cursor = |object| LocalCursor { engine: self.clone(), object, reader: None };
        let object = self.look_up(name).await?;
        Ok(object.map(|object| (File::from(&object.info), cursor(object))))
    }

    async fn list(&self, prefix: &str, after: Option<String>, limit: usize) -> io::Result<Listing> {
        Ok(self.list_folder(prefix, after, limit).await?)
    }
}

pub(crate) struct LocalCursor {
    engine: Engine,
    object: Object,
    reader: Option<Reader>,
}

impl Cursor for LocalCursor {
    async fn seek(&mut self, offset: u64) -> io::Result<()> {
        match &mut self.reader {
            Some(reader) => reader.jump(offset..u64::MAX),
            None => {
                let options = ReadOptions::new().reserve(Reserve::Sustained).range(offset..);
                self.reader = Some(self.engine.open_reader(self.object.clone(), &options).await?);
            }
        }
        Ok(())
    }

    async fn next(&mut self) -> io::Result<Bytes> {
        let Some(reader) = &mut self.reader else { return Ok(Bytes::new()) };
        let chunk = reader.next_chunk().await.inspect_err(|_| self.reader = None)?;
        Ok(chunk.unwrap_or_default())
    }
}
