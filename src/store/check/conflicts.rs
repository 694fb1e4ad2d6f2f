//! Invariant 3: each record has an id and blocks of its own.

use tierstream_tiers::Extent;

use super::devices::Disks;
use super::layouts;
use crate::error::Result;
use crate::store::catalog::Catalog;
use crate::store::label::DiskNumber;
use crate::store::sort::{Entries, Scratch, Sorter};

/// The names of the records that break it. Of two that clash, the later in the catalog is named.
pub(super) struct Conflicts(Entries<String>);

impl Conflicts {
    pub(super) fn find(catalog: &Catalog, disks: &Disks, scratch: &Scratch) -> Result<Self> {
        let (mut conflicts, mut ids) = (Sorter::new(scratch), Sorter::new(scratch));
        let mut claims = Sorter::new(scratch);
        for record in catalog.records()? {
            let record = record?;
            if record.manifest.is_in_landing_zone() {
                continue;
            }
            let Some(extents) = layouts::extents(&record, disks) else {
                conflicts.push(record.manifest.name, &())?;
                continue;
            };
            ids.push(record.id().0, &record.manifest.name)?;
            extents.into_iter().try_for_each(|it| claims.push(it, &record.manifest.name))?;
        }

        let mut last = None;
        for entry in ids.finish()?.entries() {
            let (id, name) = entry?;
            if last.replace(id) == Some(id) {
                conflicts.push(name, &())?;
            }
        }
        add_overlapping(claims.finish()?.entries(), &mut conflicts)?;
        Ok(Self(conflicts.finish()?.entries()))
    }

    /// It is to be asked of all names, in their order.
    pub(super) fn has(&mut self, name: &str) -> Result<bool> {
        while self.0.next_if(|conflict| conflict.as_str() < name)?.is_some() {}
        Ok(self.0.peek()?.is_some_and(|conflict| conflict == name))
    }
}

/// Afterwards, no two `claims` of other names than the `conflicts` overlap.
fn add_overlapping(
    mut claims: Entries<(DiskNumber, Extent), String>,
    conflicts: &mut Sorter<String>,
) -> Result<()> {
    let Some(mut kept) = claims.next().transpose()? else { return Ok(()) };
    for claim in claims {
        let mut claim = claim?;
        let ((disk, extent), (its_disk, its_extent)) = (kept.0, claim.0);
        if (disk, extent.end()) <= (its_disk, its_extent.start) {
            kept = claim;
            continue;
        }
        if claim.1 < kept.1 {
            std::mem::swap(&mut claim, &mut kept);
        }
        conflicts.push(claim.1, &())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use tierstream_tiers::Blocks;

    use super::*;

    #[test]
    fn of_two_records_that_overlap_the_later_is_in_conflict() {
        let scratch = Scratch::cramped();
        let (mut claims, mut conflicts) = (Sorter::new(&scratch), Sorter::new(&scratch));
        for (name, disk, start, len) in [
            ("a", 0, 20, 10),
            ("before a", 0, 15, 6),
            ("around a and next", 0, 0, 100),
            ("next", 0, 30, 10),
            ("other disk", 1, 20, 10),
            ("within", 1, 22, 1),
            ("within too", 1, 29, 1),
        ] {
            let extent = Extent { start: Blocks(start), len: Blocks(len) };
            claims.push((DiskNumber(disk), extent), &name.to_owned()).unwrap();
        }
        add_overlapping(claims.finish().unwrap().entries(), &mut conflicts).unwrap();
        let names = Vec::from_iter(conflicts.finish().unwrap().entries().map(|it| it.unwrap().0));
        assert_eq!(names, ["around a and next", "before a", "within", "within too"]);
    }
}
