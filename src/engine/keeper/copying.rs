//! Reading and copying tracks in the background.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use tierstream_config::Class;
use tierstream_policies::yields::{self, Urgency};
use tierstream_scheduler::layout::{Content, Layout};
use tierstream_scheduler::{Purpose, Service, StreamSpec};
use tierstream_tiers::{Blocks, Direction};

use crate::engine::Engine;
use crate::engine::pen::Pen;
use crate::error::Result;
use crate::live::Channel;
use crate::store::block::Kind;
use crate::store::{Holding, Object};

const BACKGROUND: Service = Service::Unpaced(Class::Background);

const PIECE: Blocks = Blocks(64);

/// The payloads of some blocks, each of which is checked, and made good from other disks if need be.
pub(super) struct Source(Channel);

impl Source {
    pub(super) fn open(engine: &Engine, object: &Object, spec: StreamSpec) -> Result<Self> {
        Channel::open(&engine.0.driver, spec, object.name.clone(), object.holding.clone()).map(Self)
    }

    pub(super) async fn next(&self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.0.poll_take(cx, PIECE)).await
    }

    pub(super) async fn read_through(self) -> Result<()> {
        while self.next().await?.is_some() {}
        Ok(())
    }
}

/// All of `content`, as `layout` has it.
pub(super) fn reading(object: &Object, layout: Arc<Layout>, content: Content) -> StreamSpec {
    StreamSpec::new(Direction::Read, object.holding.id, layout, content, BACKGROUND)
}

/// The same, from the disks that have it and from no other copy.
pub(super) fn checking(object: &Object, layout: Arc<Layout>, content: Content) -> StreamSpec {
    StreamSpec { purpose: Purpose::Scrub, ..reading(object, layout, content) }
}

impl Engine {
    /// How to move `object`: in the background, unless it takes up a landing that is filling.
    pub(super) fn haste(&self, object: &Object) -> (Service, Urgency) {
        let (store, layout) = (&self.0.store, object.holding.layout());
        let landing = store.landings().find(|&fast| layout.extents().any(|(on, _)| on == fast));
        let fill = landing
            .and_then(|fast| store.space.level(fast))
            .map_or(0.0, |level| 1.0 - level.free.0 as f64 / level.capacity.0.max(1) as f64);
        let (class, priority) = yields::write_back(fill);
        (Service::Unpaced(class), Urgency { priority, deadline: None })
    }

    /// Copies these `blocks` of what `from` reads to their place in `to`, and leaves them unsynced.
    pub(super) async fn copy(
        &self,
        object: &Object,
        from: StreamSpec,
        blocks: Range<Blocks>,
        to: &Arc<Holding>,
    ) -> Result<Pen> {
        let from = StreamSpec { blocks, ..from };
        let writing =
            StreamSpec { direction: Direction::Write, layout: to.layout(), ..from.clone() };
        let mut pen = Pen::open(self, writing, Some(Kind::Data), &object.name, to)?;
        let source = Source::open(self, object, from)?;
        while let Some(payloads) = source.next().await? {
            pen.copy(&payloads).await?;
            if !Arc::ptr_eq(to, &object.holding) {
                self.0.chores.headway.count_moved(payloads.len());
            }
        }
        Ok(pen)
    }
}
