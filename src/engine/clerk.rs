//! Taking changes to the catalog. Those that come while it is busy share its next transaction, and so its syncs.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::Engine;
use crate::error::{Error, Result};
use crate::store::{Change, Object};

type Receipt = oneshot::Sender<Result<Option<Object>>>;

#[derive(Default)]
pub(super) struct Clerk {
    waiting: Mutex<Vec<(Change, Receipt)>>,
    /// Whoever has this applies all that is waiting.
    turn: Arc<tokio::sync::Mutex<()>>,
}

impl Engine {
    /// Makes `change` durable, and returns the object that it has replaced.
    pub(super) async fn enter(&self, change: Change) -> Result<Option<Object>> {
        self.0.driver.check_running()?;
        let (receipt, mut outcome) = oneshot::channel();
        self.0.clerk.waiting.lock().push((change, receipt));
        let turn = self.0.clerk.turn.clone().lock_owned().await;
        if let Ok(outcome) = outcome.try_recv() {
            return outcome;
        }
        let engine = self.clone();
        self.in_store(move |store| {
            let (_turn, waiting) = (turn, std::mem::take(&mut *engine.0.clerk.waiting.lock()));
            // A caller that has gone no longer has its name's lock.
            let wanted = waiting.into_iter().filter(|(_, receipt)| !receipt.is_closed());
            let (changes, receipts): (Vec<_>, Vec<_>) = wanted.unzip();
            let outcomes = receipts.into_iter().zip(store.apply(&changes));
            outcomes.for_each(|(receipt, outcome)| drop(receipt.send(outcome)));
            Ok(())
        })
        .await?;
        outcome.await.map_err(|gone| Error::Io(io::Error::other(gone)))?
    }
}
