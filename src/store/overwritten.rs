//! The fast devices whose cache has been written over, by measuring or by `compare --live`.
//!
//! They are noted before the first such write. The engine's next start drops their cells, which would
//! otherwise fail their checksums one by one, as those of a failing drive do.

use std::collections::BTreeSet;
use std::path::Path;

use super::catalog::Catalog;
use crate::error::Result;

const NOTE: &str = "overwritten";

/// A view of the catalog's list of them.
pub(crate) struct Overwritten<'a>(&'a Catalog);

impl<'a> Overwritten<'a> {
    pub(super) fn of(catalog: &'a Catalog) -> Self {
        Self(catalog)
    }

    pub(crate) fn add<'p>(&self, fast: impl Iterator<Item = &'p Path>) -> Result<()> {
        let mut paths = BTreeSet::from_iter(fast.map(|path| path.to_string_lossy().into_owned()));
        if paths.is_empty() {
            return Ok(());
        }
        paths.extend(self.paths()?);
        self.0.set_note(NOTE, || paths)
    }

    pub(crate) fn paths(&self) -> Result<BTreeSet<String>> {
        Ok(self.0.note(NOTE)?.unwrap_or_default())
    }

    /// Call it once the cache's saved index lists nothing that has been written over.
    pub(crate) fn clear(&self) -> Result<()> {
        self.0.set_note(NOTE, BTreeSet::<String>::new)
    }
}
