//! Playing recordings back, and keeping them from retention.

use std::ops::RangeBounds;
use std::time::{Duration, SystemTime};

use crate::engine::feed::Chain;
use crate::engine::{Engine, Feed, Hold, Join, ReadOptions, Selected, Selection};
use crate::error::Result;
use crate::footage::Period;

impl Engine {
    /// Reads a recording as it grows, until it ends. Any other object is read whole. It returns once there
    /// is something to read. A range in `options` has no effect.
    pub async fn follow(&self, name: &str, join: Join, options: ReadOptions) -> Result<Feed> {
        let (objects, readers) = (&self.parts.objects, &self.parts.readers);
        let chain = match self.parts.namespace.growing().get(name) {
            Some(growing) => Chain::following(objects, readers, &growing, join, options).await?,
            None => Chain::whole(objects, readers, name, options).await?,
        };
        Ok(Feed::of_chain(self, chain))
    }

    /// Reads what was recorded or stored under `prefix` in `times`, oldest first, as far as it is durable.
    /// Transport streams are cut to a little more than `times`, the pieces of a fragmented MP4 are
    /// joined into one file, and other objects come whole.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) if there is nothing, and later on if an object is removed before its turn.
    pub async fn footage(
        &self,
        prefix: &str,
        times: impl RangeBounds<SystemTime>,
        options: ReadOptions,
    ) -> Result<Feed> {
        let (objects, readers) = (&self.parts.objects, &self.parts.readers);
        let chain = Chain::footage(objects, readers, prefix, Period::of(times), options).await?;
        Ok(Feed::of_chain(self, chain))
    }

    /// Keeps the objects of `selection` that meet `times` until they are [released](Self::release). Retention
    /// spares them, and they cannot be removed or replaced. If `times` ends in the future, that goes for what
    /// is yet to come too. If it has no end, objects that are begun later are not held.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) if there is no such object, and none can come.
    pub async fn hold(
        &self,
        selection: Selection,
        times: impl RangeBounds<SystemTime>,
    ) -> Result<Selected> {
        self.parts.holds.hold(selection, Period::of(times)).await
    }

    /// Ends the hold of just this `selection` and these `times`. With no such hold it ends those that lie
    /// within them, and with none of those it takes their objects out of the holds that overlap them.
    /// Retention then removes at once whatever is overdue and has no other hold.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) if there is no such hold and no such object, held or not.
    pub async fn release(
        &self,
        selection: Selection,
        times: impl RangeBounds<SystemTime>,
    ) -> Result<Selected> {
        Ok(self.parts.holds.release(selection, Period::of(times)).await?.selected)
    }

    /// The holds, with what each covers now. This looks through the whole catalog, and touches no disk.
    pub async fn holds(&self) -> Result<Vec<Hold>> {
        self.parts.holds.list().await
    }

    /// Vouches for the wall clock after it has [jumped](crate::ConditionKind::ClockJumped). The time that it has
    /// skipped then counts towards the age of older objects, and retention removes those that are overdue.
    /// It returns how long that time is.
    pub async fn accept_clock(&self) -> Result<Duration> {
        self.parts.clock.accept().await
    }
}
