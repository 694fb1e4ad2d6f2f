//! Changing what the catalog says of objects. Changes that are made together share one transaction.

use tierstream_scheduler::DeviceId;

use std::sync::Arc;

use super::allocation::OnDrop;
use super::catalog::Catalog;
use super::manifest::{Record, Site};
use super::{Allocation, Manifest, ManifestCopy, Name, Object, Store, watermark};
use crate::error::Result;

/// One change, ready for [`Store::apply`].
pub(crate) struct Change(pub(super) Entry);

pub(super) enum Entry {
    /// The record's manifest is about to be written.
    Announcement(Record),
    /// The name stands for this record from now on, or for nothing. What it stood for becomes a stray.
    Replacement(Name, Option<Record>),
    /// The durable part of a recording. It has no manifest on the disks, and becomes an object's record
    /// only if the recording never gets a better one.
    Checkpoint(Record),
    /// This checkpoint is never to become a record.
    Abandonment(Record),
}

impl Store {
    /// Must be made before `manifest` is written to the places that `allocation` has for it.
    pub(crate) fn announcement(&self, manifest: &Manifest, allocation: &Allocation) -> Change {
        Change(Entry::Announcement(self.record(manifest, allocation)))
    }

    /// The payload of `disk`'s [watermark](super::watermark). The catalog must have announced `manifest`.
    pub(crate) fn watermark_for(&self, manifest: &Manifest, disk: DeviceId) -> Vec<u8> {
        watermark::payload(self.pool, self.numbers.number_of(disk), manifest.sequence)
    }

    /// Makes `name` stand for a new object, whose manifest is durable, or for none.
    ///
    /// The caller erases the manifest of what it stood for, and then calls [`release`](Self::release).
    pub(crate) fn replacement(&self, name: &Name, new: Option<(&Manifest, &Allocation)>) -> Change {
        let new = new.map(|(manifest, allocation)| self.record(manifest, allocation));
        Change(Entry::Replacement(name.clone(), new))
    }

    /// Makes `part` outlive a crash. It is the beginning of what is being written to `whole`.
    pub(crate) fn checkpoint(&self, part: &Object, whole: &Allocation) -> Change {
        whole.set_on_drop(OnDrop::Keep);
        Change(Entry::Checkpoint(self.record(&self.describe(part), &part.allocation)))
    }

    /// Makes `changes` durable, and returns for each the object that it has replaced. Only one call may be
    /// under way at a time.
    pub(crate) fn apply(&self, changes: &[Change]) -> Vec<Result<Option<Object>>> {
        let erased = std::mem::take(&mut *self.erased.lock());
        let (replaced, sums) = match self.catalog.apply(changes, &erased) {
            Ok(applied) => applied,
            Err(error) if changes.len() == 1 => return vec![Err(error)],
            // One of them may be at fault, and the others should not suffer for it.
            Err(_) => return changes.chunks(1).flat_map(|one| self.apply(one)).collect(),
        };
        self.usage.update(sums);
        self.damage.recount();
        let _nobody_looking = self.lookups.write();
        let outcomes =
            changes.iter().zip(replaced).map(|(Change(entry), old)| match (entry, old) {
                (Entry::Replacement(name, _), Some(old)) => {
                    self.recent.lock().pop(name);
                    self.object_of(name, &old).map(Some)
                }
                _ => Ok(None),
            });
        outcomes.collect()
    }

    /// Keeps the space of an object that the catalog knows by `manifest`, or is about to. From here on it is
    /// not freed by a failure; the next start erases the manifest, and then it is.
    pub(crate) fn adopt(&self, manifest: &Manifest, allocation: &Arc<Allocation>) {
        self.space.share(manifest.mark(), || allocation.clone()).set_on_drop(OnDrop::Keep);
    }

    /// Frees a replaced placement's space as soon as its last reader has gone, but for what its
    /// `successor` has taken over. Unless its manifests `are_erased`, the next start sees to that.
    pub(crate) fn release(
        &self,
        old: &Allocation,
        successor: Option<&Arc<Allocation>>,
        are_erased: bool,
    ) {
        self.erased.lock().extend(old.mark.get().filter(|_| are_erased));
        let successor = successor.filter(|new| new.id == old.id);
        old.set_on_drop(successor.cloned().map_or(OnDrop::Free, OnDrop::FreeUnshared));
    }

    fn record(&self, manifest: &Manifest, allocation: &Allocation) -> Record {
        let site = |ManifestCopy { disk, extents, is_missing }| Site {
            disk: self.numbers.number_of(disk),
            extents,
            missing: is_missing,
        };
        Record {
            manifest: manifest.clone(),
            sites: allocation.copies().into_iter().map(site).collect(),
        }
    }
}

/// Makes objects of the recordings that were under way when the pool was last open. Maintenance then finds
/// that they lack manifests.
pub(super) fn salvage_recordings(catalog: &Catalog) -> Result<()> {
    let mut changes = Vec::new();
    for record in catalog.checkpoints()? {
        let (name, size) = (Name::new(&record.manifest.name)?, record.manifest.size);
        // Its recorder has ended without a word, and the name has been written since.
        let is_later = |Record { manifest, .. }| {
            manifest.sequence > record.manifest.sequence
                && manifest.last_came() > record.manifest.last_came()
        };
        if catalog.get(name.as_str())?.is_some_and(is_later) {
            changes.push(Change(Entry::Abandonment(record)));
            continue;
        }
        tracing::warn!(object = ?name, "its recording was cut short, and {size} of it are kept");
        changes.push(Change(Entry::Replacement(name, Some(record))));
    }
    if changes.is_empty() { Ok(()) } else { catalog.apply(&changes, &[]).map(drop) }
}
