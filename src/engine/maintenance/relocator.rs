//! Giving one object a better place: rebuilding or moving some of its columns, or writing it anew.
//!
//! The new place is made beside the old one, which stands until the catalog has changed. So whenever this
//! is cut short, the object is as it was. Only a missing column may be written where it is, for lack of room.

use std::cmp::Reverse;
use std::sync::Arc;

use tierstream_config::settings::{ArrayLayout, Settings};
use tierstream_policies::yields::{self, Urgency};
use tierstream_scheduler::layout::{Content, Segment};
use tierstream_scheduler::{DeviceId, Service};
use tierstream_tiers::Blocks;

use super::Backlog;
use super::copying::{columns, copy, reading};
use super::placement_check::PlacementCheck;
use crate::engine::allocator::{Allocator, Plan, Sink, SinkSpec};
use crate::engine::committer::Committer;
use crate::engine::content::ContentReader;
use crate::engine::handles::Handles;
use crate::engine::namespace::Namespace;
use crate::error::Result;
use crate::live::Driver;
use crate::store::{Allocation, Object, Store};

pub(crate) struct Relocator {
    settings: Arc<Settings>,
    driver: Arc<Driver>,
    store: Arc<Store>,
    allocator: Arc<Allocator>,
    namespace: Arc<Namespace>,
    committer: Arc<Committer>,
    backlog: Arc<Backlog>,
}

impl Relocator {
    pub(crate) fn new(
        base: &Handles,
        allocator: &Arc<Allocator>,
        namespace: &Arc<Namespace>,
        committer: &Arc<Committer>,
        backlog: &Arc<Backlog>,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: base.settings.clone(),
            driver: base.driver.clone(),
            store: base.store.clone(),
            allocator: allocator.clone(),
            namespace: namespace.clone(),
            committer: committer.clone(),
            backlog: backlog.clone(),
        })
    }

    /// Does for `object` what can be done, and returns whether that was all that it needs.
    pub(super) async fn improve(&self, object: Object) -> Result<bool> {
        object.check_within_reach()?;
        let (check, old) = (self.backlog.placement_check(), object.allocation.layout());
        let draft = object.allocation.successor(old.clone());
        let preference = self.allocator.preference(&draft, self.service_for(&object).0);
        let (mut moved, mut stuck) = (Vec::new(), Vec::new());
        for (segment, column, it) in columns(&old).filter(|&(.., it)| check.must_move(it)) {
            let is_striped = old.segments()[segment].shape.layout != ArrayLayout::Spread;
            let disks = self.disks_for_column(&check, &draft.layout().segments()[segment], column);
            if is_striped
                && disks
                    .into_iter()
                    .any(|disk| draft.move_column(segment, column, disk, preference))
            {
                moved.push(Content::Column { segment, column });
            } else if is_striped && it.is_missing && check.writable().contains(&it.disk) {
                // Its old place is only the second choice, since a bad sector may have cost it its writes.
                draft.refill_column(segment, column);
                moved.push(Content::Column { segment, column });
            } else {
                stuck.push(it.disk);
            }
        }
        if let Some(&leaving) = stuck.iter().find(|&&disk| check.must_leave(disk)) {
            drop(draft);
            let replacement = check.spread_replacement_of(leaving);
            let sink = replacement.and_then(|disk| self.open_sink(&object, Some(disk)).ok());
            let sink = sink.map_or_else(|| self.open_sink(&object, None), Ok)?;
            return self.rewrite(&object, sink).await.map(|()| true);
        }
        if moved.is_empty() && !check.lacks_manifests(&object.allocation) {
            return Ok(stuck.is_empty() && self.widen(&object, &check).await?);
        }

        for content in moved {
            let from = reading(&object, old.clone(), content);
            let count = |bytes| self.backlog.count_moved(bytes);
            copy(&self.driver, &object, from, &draft, count).await?.flush().await?;
        }
        self.commit(&object, draft, Plan::for_manifests(self.settings.disks.layout, &old)).await?;
        Ok(stuck.is_empty())
    }

    /// Moves an object of a `spread` pool to `disk`.
    pub(super) async fn move_to(&self, object: &Object, disk: DeviceId) -> Result<()> {
        self.rewrite(object, self.open_sink(object, Some(disk))?).await?;
        // `disk` may have begun to leave meanwhile.
        self.namespace
            .find(&object.name)
            .await?
            .iter()
            .for_each(|moved| self.backlog.review(moved));
        Ok(())
    }

    /// Writes an object's manifests to new places, and leaves its data where it is.
    pub(super) async fn rewrite_manifests(&self, object: &Object) -> Result<()> {
        let layout = object.allocation.layout();
        let plan = Plan::for_manifests(self.settings.disks.layout, &layout);
        self.commit(object, object.allocation.successor(layout), plan).await
    }

    /// The disks that a column could go to, best first. No disk may have two that protect each other.
    fn disks_for_column(
        &self,
        check: &PlacementCheck,
        segment: &Segment,
        column: usize,
    ) -> Vec<DeviceId> {
        let (Segment { shape, columns }, mut disks) = (segment, check.writable().to_vec());
        let step = if shape.is_mirror() { shape.data } else { 1 };
        let others = (step..columns.len())
            .step_by(step)
            .map(|on| columns[(column + on) % columns.len()].disk);
        disks.retain(|&disk| others.clone().all(|other| other != disk));
        let meant = check.destination_of(columns[column].disk);
        disks.sort_by_key(|&disk| {
            (Some(disk) != meant, Reverse(self.store.space.fullness(disk).map(|it| it.free)))
        });
        disks
    }

    /// Writes a wasteful object anew if that saves space, and says whether it is wasteful no more.
    async fn widen(&self, object: &Object, check: &PlacementCheck) -> Result<bool> {
        if !check.is_wasteful(&object.allocation.layout()) {
            return Ok(true);
        }
        let footprint = |allocation: &Allocation| {
            allocation.layout().extents().map(|(_, it)| it.len).sum::<Blocks>()
        };
        match self.open_sink(object, None) {
            Ok(sink) if footprint(sink.allocation()) < footprint(&object.allocation) => {
                self.rewrite(object, sink).await.map(|()| true)
            }
            _ => Ok(false),
        }
    }

    /// How to move `object`: in the background, unless it takes up a landing zone that is filling.
    fn service_for(&self, object: &Object) -> (Service, Urgency) {
        let (store, layout) = (&self.store, object.allocation.layout());
        let landing = store
            .membership
            .landing_zones()
            .find(|&fast| layout.extents().any(|(on, _)| on == fast));
        let fill = landing
            .and_then(|fast| store.space.fullness(fast))
            .map_or(0.0, |it| 1.0 - it.free.0 as f64 / it.capacity.0.max(1) as f64);
        let (class, priority) = yields::write_back(fill);
        (Service::Unpaced(class), Urgency { priority, deadline: None })
    }

    /// A sink for a second placement of `object`: on `disk`, or else as for a new object.
    fn open_sink(&self, object: &Object, disk: Option<DeviceId>) -> Result<Sink> {
        let (len, succeeds) = (Some(object.allocation.layout().len()), Some(&object.allocation));
        let (service, urgency) = self.service_for(object);
        let spec =
            SinkSpec { name: &object.name, len, service, urgency, succeeds, played_at: None };
        disk.map_or_else(|| self.allocator.open(spec), |disk| self.allocator.open_on(disk, spec))
    }

    async fn rewrite(&self, object: &Object, mut sink: Sink) -> Result<()> {
        let mut spec = reading(object, object.allocation.layout(), Content::Data);
        (spec.service, spec.urgency) = self.service_for(object);
        let reader = ContentReader::open(&self.driver, object, spec)?;
        while let Some(payloads) = reader.next().await? {
            sink.write(&payloads).await?;
            self.backlog.count_moved(payloads.len());
        }
        let (allocation, plan) = sink.complete().await?;
        self.commit(object, allocation, plan).await
    }

    /// Makes `allocation` the place of `object`, unless that has been removed, replaced or moved meanwhile.
    async fn commit(&self, object: &Object, allocation: Arc<Allocation>, plan: Plan) -> Result<()> {
        let _changing = self.namespace.lock(&object.name).await;
        match self.namespace.find(&object.name).await? {
            Some(current) if Arc::ptr_eq(&current.allocation, &object.allocation) => {
                self.committer.install(Object { allocation, ..object.clone() }, &plan).await?;
            }
            Some(current) => self.backlog.review(&current),
            None => {}
        }
        Ok(())
    }
}
