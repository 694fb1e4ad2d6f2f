//! Choosing what the fast tier keeps.

use crate::engine::{Engine, Selected, Selection};
use crate::error::Result;

impl Engine {
    /// Copies objects to the fast tier, and returns when they are there. They stay like the most popular
    /// titles, until that fades.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) for a name, or [`Error::CacheFull`](crate::Error::CacheFull).
    pub async fn prefetch(&self, selection: Selection) -> Result<Selected> {
        self.parts.cache.prefetch(selection).await
    }

    /// Copies objects to the fast tier and keeps them there, through restarts, until they are unpinned.
    /// What is stored under a pinned name or prefix later is pinned too, as far as there is room.
    ///
    /// It returns when they are there. If it is cancelled or fails once the pin has been made, the copying
    /// goes on in the background.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) for a name, or [`Error::CacheFull`](crate::Error::CacheFull).
    pub async fn pin(&self, selection: Selection) -> Result<Selected> {
        self.parts.cache.pin(selection).await
    }

    /// Ends every pin within `selection`. The objects stay cached for as long as they are popular.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) if a shorter prefix is pinned, which would go on holding them.
    pub async fn unpin(&self, selection: Selection) -> Result<Selected> {
        self.parts.cache.unpin(selection).await
    }

    /// The names and prefixes that are pinned.
    pub fn pins(&self) -> Vec<Selection> {
        self.parts.cache.pins()
    }
}
