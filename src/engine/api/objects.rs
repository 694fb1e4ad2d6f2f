//! Reading, writing, listing and removing objects.

use std::time::Duration;

use crate::engine::tasks::to_completion;
use crate::engine::{Engine, Feed, ListOptions, ReadOptions, Reader, WriteOptions, Writer};
use crate::error::Result;
use crate::object::{Condition, ObjectInfo};
use crate::speed::Speed;
use crate::store::Name;

impl Engine {
    /// Opens an object for reading. Of a recording that is under way, that is the part which is durable now.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound), or [`Error::Refused`](crate::Error::Refused) if it needs a rate that cannot be reserved.
    pub async fn read(&self, name: &str, options: ReadOptions) -> Result<Reader> {
        let object = self.parts.objects.get(name).await?;
        self.parts.readers.open_for_client(object, &options).await
    }

    /// Begins a new object.
    ///
    /// # Errors
    /// [`Error::Full`](crate::Error::Full), [`Error::ConditionFailed`](crate::Error::ConditionFailed), or [`Error::Refused`](crate::Error::Refused) if it needs a rate that no
    /// disk can guarantee.
    pub async fn write(&self, name: &str, options: WriteOptions) -> Result<Writer> {
        Writer::open(self, Name::new(name)?, options).await
    }

    /// Looks an object up. This touches no disk of the pool, but may touch the drive beneath a library.
    pub async fn stat(&self, name: &str) -> Result<ObjectInfo> {
        self.parts.objects.stat(name).await
    }

    /// The same as [`stat`](Self::stat), but first reads the object's container unless that has been done.
    pub async fn examine(&self, name: &str) -> Result<ObjectInfo> {
        let object = self.parts.objects.get(name).await?;
        self.parts.readers.examine(&object).await?;
        Ok(self.parts.annotator.annotate(object.info))
    }

    /// Lists objects in the byte order of their names. This touches no disk of the pool, but it reads a
    /// library's folders, which can wake the drive beneath them.
    ///
    /// # Errors
    /// [`Error::Unavailable`](crate::Error::Unavailable) if the list would have to go through a library that
    /// is not mounted, or through a bucket that does not answer.
    pub async fn list(&self, options: ListOptions) -> Result<Vec<ObjectInfo>> {
        self.parts.objects.lister().list(options).await
    }

    /// Removes an object for good. Its readers go on to the end, and then its space comes free.
    pub async fn remove(&self, name: &str) -> Result<()> {
        to_completion(self.parts.objects.clone().remove(Name::new(name)?, None)).await
    }

    /// The same as [`remove`](Self::remove), but only if `condition` holds.
    pub async fn remove_if(&self, name: &str, condition: Condition) -> Result<()> {
        to_completion(self.parts.objects.clone().remove(Name::new(name)?, Some(condition))).await
    }

    /// Reads a transport stream's key frames as a new one, which plays at `speed`. It begins at `start`, or
    /// else at the beginning, or backwards at the end.
    ///
    /// A scan that reads one level straight through is a stream, at the rate in `options` or else at that of
    /// normal playback. Any other reads frame by frame, with no reservation.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if the object was not stored with an index of its key frames.
    pub async fn scan(
        &self,
        name: &str,
        speed: Speed,
        start: Option<Duration>,
        options: ReadOptions,
    ) -> Result<Feed> {
        let owner = self.parts.objects.get(name).await?;
        let scanner = self.parts.scans.open(owner, speed, start, options).await?;
        Ok(Feed::of_scan(self, scanner))
    }
}
