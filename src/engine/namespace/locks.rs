//! Letting only one change to a name be under way at a time.
//!
//! No two names share a lock, since one may be held for as long as the bucket takes to answer.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::store::Name;

#[derive(Default)]
pub(crate) struct NameLocks(parking_lot::Mutex<HashMap<Name, Weak<Mutex<()>>>>);

impl NameLocks {
    pub(crate) async fn lock(&self, name: &Name) -> OwnedMutexGuard<()> {
        self.lock_of(name).lock_owned().await
    }

    /// Waits until the changes have ended that are under way to the names that `matches` picks.
    pub(crate) async fn wait_for_holders(&self, matches: impl Fn(&Name) -> bool) {
        let matching = |(name, lock): (&Name, &Weak<_>)| lock.upgrade().filter(|_| matches(name));
        let locks: Vec<Arc<Mutex<()>>> = self.0.lock().iter().filter_map(matching).collect();
        for lock in locks {
            drop(lock.lock().await);
        }
    }

    fn lock_of(&self, name: &Name) -> Arc<Mutex<()>> {
        let mut locks = self.0.lock();
        if let Some(lock) = locks.get(name).and_then(Weak::upgrade) {
            return lock;
        }
        if locks.len() == locks.capacity() {
            locks.retain(|_, lock| lock.strong_count() > 0);
        }
        let lock = Arc::default();
        locks.insert(name.clone(), Arc::downgrade(&lock));
        lock
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_lock_keeps_out_only_its_own_name_and_leaves_nothing_behind() {
        let locks = NameLocks::default();
        let try_lock =
            |number: u32| locks.lock(&Name::new(&number.to_string()).unwrap()).now_or_never();
        let held = try_lock(0).unwrap();
        assert!((1..5000).all(|number| try_lock(number).is_some()));
        assert!(try_lock(0).is_none() && locks.0.lock().len() < 20);
        drop(held);
        assert!(try_lock(0).is_some());
    }
}
