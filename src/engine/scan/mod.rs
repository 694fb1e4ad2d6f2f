//! The objects that an object's fast scans are read from.
//!
//! They are objects like any other, under names that hold their owner's version and that listings pass over.
//! They are stored after their owner and removed after it, and a sweep at the start removes any that a crash
//! has left without one.

mod building;
mod playing;

use std::collections::BTreeSet;

pub(super) use self::building::Builder;
pub(super) use self::playing::Scanner;
use super::Engine;
use crate::error::{Error, Result};
use crate::object::Version;
use crate::scan::Stride;
use crate::store::{DERIVED, Name, Store};

const PAGE: usize = 1024;

fn folder_of(owner: Version) -> String {
    format!("{DERIVED}scan/{owner}/")
}

/// The name of a level, or without one that of the index.
fn name_of(owner: Version, level: Option<Stride>) -> Name {
    let part = level.map_or_else(|| "index".to_owned(), |Stride(stride)| stride.to_string());
    Name::new(&(folder_of(owner) + &part)).expect("it is short and plain")
}

impl Engine {
    /// Removes what was derived from an object that has gone.
    pub(super) async fn remove_scans(&self, owner: Version) -> Result<()> {
        for part in self.in_store(move |store| store.list(&folder_of(owner), None, PAGE)).await? {
            match self.erase(Name::new(&part.name)?).await {
                Ok(_) | Err(Error::NotFound { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub(crate) async fn sweep_scans(&self) -> Result<()> {
        for owner in self.in_store(orphans).await? {
            self.remove_scans(owner).await?;
        }
        Ok(())
    }
}

/// The owners that have gone. They are looked for last, so one that is being stored is found.
fn orphans(store: &Store) -> Result<BTreeSet<Version>> {
    let mut owners = BTreeSet::new();
    store.each(DERIVED, |part| {
        owners.extend(part.name.rsplit('/').nth(1).and_then(|it| it.parse::<Version>().ok()))
    })?;
    if !owners.is_empty() {
        store.each("", |object| _ = owners.remove(&object.version))?;
    }
    Ok(owners)
}
