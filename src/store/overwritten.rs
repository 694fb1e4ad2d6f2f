//! The fast devices whose cache has been written over, by measuring or by `compare --live`.
//!
//! They are noted before the first such write. The engine's next start drops their cells, which would
//! otherwise fail their checksums one by one, as those of a failing drive do.

use std::collections::BTreeSet;
use std::path::Path;

use super::Store;
use super::catalog::Catalog;
use crate::error::Result;

const NOTE: &str = "overwritten";

pub(super) fn note<'a>(catalog: &Catalog, fast: impl Iterator<Item = &'a Path>) -> Result<()> {
    let mut paths = BTreeSet::from_iter(fast.map(|path| path.to_string_lossy().into_owned()));
    if paths.is_empty() {
        return Ok(());
    }
    paths.extend(noted(catalog)?);
    catalog.set_note(NOTE, || paths)
}

fn noted(catalog: &Catalog) -> Result<BTreeSet<String>> {
    Ok(catalog.note(NOTE)?.unwrap_or_default())
}

impl Store {
    pub(crate) fn note_overwritten<'a>(&self, fast: impl Iterator<Item = &'a Path>) -> Result<()> {
        note(&self.catalog, fast)
    }

    /// Their paths.
    pub(crate) fn overwritten(&self) -> Result<BTreeSet<String>> {
        noted(&self.catalog)
    }

    /// Says that the saved index lists nothing that has been written over.
    pub(crate) fn clear_overwritten(&self) -> Result<()> {
        self.set_note(NOTE, BTreeSet::<String>::new)
    }
}
