//! Applying changes to the catalog. Those that come while it is busy share its next transaction and syncs.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::engine::handles::Handles;
use crate::engine::tasks::blocking_on;
use crate::error::{Error, Result};
use crate::live::Driver;
use crate::store::{Change, Object, Store};

type Reply = oneshot::Sender<Result<Option<Object>>>;

pub(super) struct GroupCommit {
    driver: Arc<Driver>,
    store: Arc<Store>,
    waiting: Arc<Mutex<Vec<(Change, Reply)>>>,
    /// The holder applies all the changes that are waiting.
    leader: Arc<tokio::sync::Mutex<()>>,
}

impl GroupCommit {
    pub(super) fn new(base: &Handles) -> Self {
        let (driver, store) = (base.driver.clone(), base.store.clone());
        Self { driver, store, waiting: Arc::default(), leader: Arc::default() }
    }

    /// Makes `change` durable, and returns the object that it has replaced.
    pub(super) async fn apply(&self, change: Change) -> Result<Option<Object>> {
        self.driver.check_running()?;
        let (reply, mut outcome) = oneshot::channel();
        self.waiting.lock().push((change, reply));
        let leader = self.leader.clone().lock_owned().await;
        if let Ok(outcome) = outcome.try_recv() {
            return outcome;
        }
        let waiting = self.waiting.clone();
        blocking_on(&self.store, move |store| {
            let (_leader, waiting) = (leader, std::mem::take(&mut *waiting.lock()));
            // A caller that has gone no longer has its name's lock.
            let wanted = waiting.into_iter().filter(|(_, reply)| !reply.is_closed());
            let (changes, replies): (Vec<_>, Vec<_>) = wanted.unzip();
            let outcomes = replies.into_iter().zip(store.apply(&changes));
            outcomes.for_each(|(reply, outcome)| drop(reply.send(outcome)));
            Ok(())
        })
        .await?;
        outcome.await.map_err(|gone| Error::Io(io::Error::other(gone)))?
    }
}
