//! Bytes whose length is not known beforehand.

mod chain;

use std::fmt;

use bytes::Bytes;

pub(crate) use self::chain::Chain;
pub use self::chain::Join;
use super::Engine;
use super::scan::Scanner;
use crate::error::Result;
use crate::object::ObjectInfo;

/// A recording that is [followed](crate::Engine::follow), the [footage](crate::Engine::footage) of some time,
/// or a [fast scan](crate::Engine::scan). Any reservation lasts until it ends or is dropped.
pub struct Feed {
    source: Source,
    /// Keeps the pool open, with its background jobs.
    _engine: Engine,
}

enum Source {
    Chain(Box<Chain>),
    Scan(Box<Scanner>),
}

impl Feed {
    /// The object that is being read, unless the end has come.
    pub fn info(&self) -> Option<&ObjectInfo> {
        match &self.source {
            Source::Chain(chain) => chain.info(),
            Source::Scan(scanner) => Some(scanner.owner()),
        }
    }

    /// The next bytes, or `None` at the end. This is cancel safe.
    pub async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        match &mut self.source {
            Source::Chain(chain) => chain.next_chunk().await,
            Source::Scan(scanner) => scanner.next_frame().await,
        }
    }

    pub(super) fn of_chain(engine: &Engine, chain: Chain) -> Self {
        Self { source: Source::Chain(Box::new(chain)), _engine: engine.clone() }
    }

    pub(super) fn of_scan(engine: &Engine, scanner: Scanner) -> Self {
        Self { source: Source::Scan(Box::new(scanner)), _engine: engine.clone() }
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.info().map(|info| &info.name);
        f.debug_struct("Feed").field("name", &name).finish_non_exhaustive()
    }
}
