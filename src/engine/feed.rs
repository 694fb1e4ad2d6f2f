//! Bytes whose length is not known beforehand.

use std::fmt;

use bytes::Bytes;

use super::chain::Chain;
use super::scan::Scanner;
use crate::error::Result;
use crate::object::ObjectInfo;

/// A recording that is [followed](crate::Engine::follow), the [footage](crate::Engine::footage) of some time,
/// or a [fast scan](crate::Engine::scan). Any reservation lasts until it ends or is dropped.
pub struct Feed(Source);

enum Source {
    Chain(Box<Chain>),
    Scan(Box<Scanner>),
}

impl Feed {
    /// The object that is being read, unless the end has come.
    pub fn info(&self) -> Option<&ObjectInfo> {
        match &self.0 {
            Source::Chain(chain) => chain.info(),
            Source::Scan(scanner) => Some(&scanner.owner),
        }
    }

    /// The next bytes, or `None` at the end. This is cancel safe.
    pub async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        match &mut self.0 {
            Source::Chain(chain) => chain.next_chunk().await,
            Source::Scan(scanner) => scanner.next_frame().await,
        }
    }

    pub(super) fn of_chain(chain: Chain) -> Self {
        Self(Source::Chain(Box::new(chain)))
    }

    pub(super) fn of_scan(scanner: Scanner) -> Self {
        Self(Source::Scan(Box::new(scanner)))
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.info().map(|info| &info.name);
        f.debug_struct("Feed").field("name", &name).finish_non_exhaustive()
    }
}
