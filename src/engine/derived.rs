//! The names of the objects that an object's fast scans are read from.
//!
//! They hold their owner's version, and listings pass over them. These objects are stored after their owner and
//! removed after it, and a sweep at the start removes any that a crash has left without one.

use std::collections::BTreeSet;

use tierstream_media::scan::Stride;

use crate::error::Result;
use crate::object::Version;
use crate::store::{DERIVED, Name, Store};

pub(crate) fn folder_of(owner: Version) -> String {
    format!("{DERIVED}scan/{owner}/")
}

/// The name of a level, or without one that of the index.
pub(crate) fn name_of(owner: Version, level: Option<Stride>) -> Name {
    let part = level.map_or_else(|| "index".to_owned(), |Stride(stride)| stride.to_string());
    Name::new(&(folder_of(owner) + &part)).expect("it is short and plain")
}

/// The owners that have gone and left scans behind. The owners are listed last, so one that is being stored
/// is found. This blocks.
pub(crate) fn orphaned_owners(store: &Store) -> Result<BTreeSet<Version>> {
    let mut owners = BTreeSet::new();
    store.each(DERIVED, |part| {
        owners.extend(part.name.rsplit('/').nth(1).and_then(|it| it.parse::<Version>().ok()))
    })?;
    if !owners.is_empty() {
        store.each("", |object| _ = owners.remove(&object.version))?;
    }
    Ok(owners)
}
