//! Giving one object a better place: rebuilding or moving some of its columns, or writing it anew.
//!
//! The new place is made beside the old one, which stands until the catalog has changed. So whenever this
//! is cut short, the object is as it was. Only a missing column may be written where it is, for lack of room.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use tierstream_config::settings::ArrayLayout;
use tierstream_policies::array::shaping;
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::{Column, Content, Layout, Segment};
use tierstream_tiers::Blocks;

use super::copying::{Source, reading};
use crate::engine::Engine;
use crate::engine::placing::Plan;
use crate::engine::sink::{Intent, Sink};
use crate::error::Result;
use crate::store::{Holding, ManifestCopy, Object, Scope, Store};

/// The pool's disks, at one moment.
pub(super) struct Standing {
    layout: ArrayLayout,
    unit: Blocks,
    disks: Vec<DeviceId>,
    writable: Vec<DeviceId>,
    /// Each disk that is leaving, with the one that is meant to take its place.
    departures: BTreeMap<DeviceId, Option<DeviceId>>,
}

impl Standing {
    pub(super) fn of(engine: &Engine) -> Self {
        let (store, disks) = (&engine.0.store, &engine.0.settings.disks);
        Self {
            layout: disks.layout,
            unit: Blocks::within(disks.stripe_unit),
            disks: store.disks(),
            writable: engine.writable_disks(),
            departures: store.departures(),
        }
    }

    pub(super) fn finds_fault_with(&self, holding: &Holding) -> bool {
        let layout = holding.layout();
        columns(&layout).any(|(.., column)| self.must_move(column))
            || self.lacks_manifests(holding)
            || self.finds_wasteful(&layout)
    }

    /// Whether there is any point in looking at each object. The census tells without doing so.
    pub(super) fn may_find_fault_in(&self, store: &Store) -> bool {
        !self.departures.is_empty()
            || store.has_landed_objects()
            || store.degraded(Scope::All, &[], self.layout.tolerance()) > 0
            || shaping::needs_sums(self.unit, Some(store.narrow_up_to() / 2))
    }

    fn must_leave(&self, disk: DeviceId) -> bool {
        self.departures.contains_key(&disk) || !self.disks.contains(&disk)
    }

    fn must_move(&self, column: Column) -> bool {
        column.is_missing || self.must_leave(column.disk)
    }

    fn lacks_manifests(&self, holding: &Holding) -> bool {
        let copies = holding.copies();
        let good = copies.iter().filter(|copy| !copy.is_missing).count();
        copies.iter().any(|ManifestCopy { disk, .. }| self.must_leave(*disk))
            || good < (self.layout.tolerance() + 1).min(self.writable.len())
    }

    /// Whether it has long rows of one data unit, for want of disks or DRAM when it was written.
    fn finds_wasteful(&self, layout: &Layout) -> bool {
        let is_narrow = |Segment { shape, .. }: &Segment| {
            matches!(shape.layout, ArrayLayout::Parity | ArrayLayout::DoubleParity)
                && shape.data == 1
                && shaping::needs_sums(self.unit, Some(shape.len / 2))
        };
        self.writable.len() > self.layout.tolerance() + 1 && layout.segments().iter().any(is_narrow)
    }
}

/// Each column, with its segment's number and its own.
pub(super) fn columns(layout: &Layout) -> impl Iterator<Item = (usize, usize, Column)> + '_ {
    layout.segments().iter().enumerate().flat_map(|(number, segment)| {
        segment.columns.iter().enumerate().map(move |(index, &column)| (number, index, column))
    })
}

impl Engine {
    /// Does for `object` what can be done, and says whether that was all that it needs.
    pub(super) async fn refit(&self, object: Object) -> Result<bool> {
        object.check_within_reach()?;
        let (standing, old) = (Standing::of(self), object.holding.layout());
        let draft = object.holding.successor(old.clone());
        let aim = self.aim_for(&draft, self.haste(&object).0);
        let (mut moved, mut stuck) = (Vec::new(), Vec::new());
        for (segment, column, it) in columns(&old).filter(|&(.., it)| standing.must_move(it)) {
            let is_striped = old.segments()[segment].shape.layout != ArrayLayout::Spread;
            let mut homes = self
                .homes_of_column(&standing, &draft.layout().segments()[segment], column)
                .into_iter();
            if is_striped && homes.any(|disk| draft.move_column(segment, column, disk, aim)) {
                moved.push(Content::Column { segment, column });
            } else if is_striped && it.is_missing && standing.writable.contains(&it.disk) {
                // Its old place is only the second choice, since a bad sector may have cost it its writes.
                draft.refill_column(segment, column);
                moved.push(Content::Column { segment, column });
            } else {
                stuck.push(it.disk);
            }
        }
        if let Some(leaving) = stuck.iter().find(|&&disk| standing.must_leave(disk)) {
            drop(draft);
            let heir = standing.departures.get(leaving).copied().flatten();
            let home = heir.filter(|heir| {
                standing.layout == ArrayLayout::Spread && standing.writable.contains(heir)
            });
            let on_heir = home.and_then(|home| self.redraft(&object, Some(home)).ok());
            let sink = on_heir.map_or_else(|| self.redraft(&object, None), Ok)?;
            return self.rewrite(&object, sink).await.map(|()| true);
        }
        if moved.is_empty() && !standing.lacks_manifests(&object.holding) {
            return Ok(stuck.is_empty() && self.widen(&object, &standing).await?);
        }

        for content in moved {
            let from = reading(&object, old.clone(), content);
            self.copy(&object, from.clone(), from.blocks, &draft).await?.flush().await?;
        }
        self.relocate(&object, draft, Plan::like(self, &old)).await?;
        Ok(stuck.is_empty())
    }

    /// The disks that a column could go to, best first. No disk may have two that protect each other.
    fn homes_of_column(
        &self,
        standing: &Standing,
        segment: &Segment,
        column: usize,
    ) -> Vec<DeviceId> {
        let (Segment { shape, columns }, mut homes) = (segment, standing.writable.clone());
        let step = if shape.is_mirror() { shape.data } else { 1 };
        let others = (step..columns.len())
            .step_by(step)
            .map(|on| columns[(column + on) % columns.len()].disk);
        homes.retain(|&home| others.clone().all(|other| other != home));
        let now = columns[column].disk;
        let meant = standing.departures.get(&now).copied().unwrap_or(Some(now));
        homes.sort_by_key(|&home| {
            (Some(home) != meant, Reverse(self.0.store.space.level(home).map(|it| it.free)))
        });
        homes
    }

    /// Writes a wasteful object anew if that saves space, and says whether it is wasteful no more.
    async fn widen(&self, object: &Object, standing: &Standing) -> Result<bool> {
        if !standing.finds_wasteful(&object.holding.layout()) {
            return Ok(true);
        }
        let footprint =
            |holding: &Holding| holding.layout().extents().map(|(_, it)| it.len).sum::<Blocks>();
        match self.redraft(object, None) {
            Ok(sink) if footprint(&sink.holding) < footprint(&object.holding) => {
                self.rewrite(object, sink).await.map(|()| true)
            }
            _ => Ok(false),
        }
    }

    /// Moves an object of a `spread` pool to `home`.
    pub(crate) async fn move_to(&self, object: &Object, home: DeviceId) -> Result<()> {
        self.rewrite(object, self.redraft(object, Some(home))?).await?;
        // `home` may have begun to leave meanwhile.
        self.find(&object.name).await?.iter().for_each(|moved| self.review(moved));
        Ok(())
    }

    /// A sink for a second placement of `object`: on `home`, or else as for a new one.
    fn redraft(&self, object: &Object, home: Option<DeviceId>) -> Result<Sink> {
        let (len, succeeds) = (Some(object.holding.layout().len()), Some(&object.holding));
        let (service, urgency) = self.haste(object);
        let intent =
            Intent { name: &object.name, len, service, urgency, succeeds, played_at: None };
        home.map_or_else(
            || Sink::open(self, intent),
            |home| Sink::open_as(self, intent, Plan::on(home), None),
        )
    }

    async fn rewrite(&self, object: &Object, mut sink: Sink) -> Result<()> {
        let mut opening = reading(object, object.holding.layout(), Content::Data);
        (opening.service, opening.urgency) = self.haste(object);
        let source = Source::open(self, object, opening)?;
        while let Some(payloads) = source.next().await? {
            sink.write(&payloads).await?;
            self.0.chores.headway.count_moved(payloads.len());
        }
        let (holding, plan) = sink.complete().await?;
        self.relocate(object, holding, plan).await
    }

    /// Makes `holding` the place of `object`, unless that has been removed, replaced or moved meanwhile.
    pub(super) async fn relocate(
        &self,
        object: &Object,
        holding: Arc<Holding>,
        plan: Plan,
    ) -> Result<()> {
        let _changing = self.0.names.lock(&object.name).await;
        match self.find(&object.name).await? {
            Some(current) if Arc::ptr_eq(&current.holding, &object.holding) => {
                self.install(Object { holding, ..object.clone() }, &plan).await?;
            }
            Some(current) => self.review(&current),
            None => {}
        }
        Ok(())
    }
}
