//! Invariant 7: each block of data is the one that should be there.

use std::iter::Peekable;

use parking_lot::Mutex;
use tierstream_scheduler::layout::Piece;
use tierstream_tiers::Blocks;

use super::devices::Disks;
use super::finding::{Finding, Findings, Invariant, SCRUB};
use super::found::Collector;
use super::layouts::Column;
use super::sweep::Visitor;
use crate::error::Result;
use crate::store::block::{self, Kind};
use crate::store::label::DiskNumber;
use crate::store::sort::{Entries, Scratch, Sorter};

/// The wrong blocks of all disks, by object and disk.
pub(super) struct Damage(Mutex<Sorter<(String, DiskNumber), Wrong>>);

/// How many blocks are wrong, and the lowest number among them.
type Wrong = (u64, Blocks);

impl Damage {
    pub(super) fn new(scratch: &Scratch) -> Self {
        Self(Mutex::new(Sorter::new(scratch)))
    }

    pub(super) fn report(self, disks: &Disks, is_redundant: bool, to: &mut Findings) -> Result<()> {
        let cure = if is_redundant {
            SCRUB
        } else {
            "check the disk, and store the object again from another copy, or remove it"
        };
        let mut columns = self.0.into_inner().finish()?.entries();
        while let Some((key, mut wrong)) = columns.next().transpose()? {
            while let Some((_, more)) = columns.next_if(|next| *next == key)? {
                wrong = sum(wrong, more);
            }
            let ((name, disk), (count, first)) = (key, wrong);
            let problem = format!(
                "damaged or unreadable blocks: {count}, the first at byte {}",
                block::offset_of(first)
            );
            let finding = Finding::new(Invariant::DataIsIntact, problem, cure);
            to.add(finding.of(&name).at(&disks.present[&disk].config.path))?;
        }
        Ok(())
    }
}

fn sum((count, first): Wrong, (more, other): Wrong) -> Wrong {
    (count + more, first.min(other))
}

/// Collects the manifests of a whole disk, and compares its data blocks with what should be there.
pub(super) struct Inspector<'a> {
    manifests: Collector<'a>,
    /// The columns that are still to come, by their start.
    ahead: Entries<Blocks, Column>,
    current: Option<CurrentColumn>,
    damage: &'a Damage,
}

/// The one that is being read.
struct CurrentColumn {
    name: String,
    units: Peekable<Box<dyn Iterator<Item = Piece> + Send>>,
    wrong: Option<Wrong>,
}

impl<'a> Inspector<'a> {
    pub(super) fn new(
        manifests: Collector<'a>,
        columns: Entries<Blocks, Column>,
        damage: &'a Damage,
    ) -> Self {
        Self { manifests, ahead: columns, current: None, damage }
    }
}

impl Visitor for Inspector<'_> {
    fn visit(&mut self, at: Blocks, block: Option<&[u8]>) -> Result<()> {
        self.manifests.visit(at, block)?;
        if let Some((_, column)) = self.ahead.next_if(|&start| start <= at)? {
            let units: Box<dyn Iterator<Item = _> + Send> = Box::new(column.units());
            self.current =
                Some(CurrentColumn { name: column.name, units: units.peekable(), wrong: None });
        }
        let ended = self.current.take_if(|column| !column.visit(at, block));
        if let Some(CurrentColumn { name, wrong: Some(wrong), .. }) = ended {
            self.damage.0.lock().push((name, self.manifests.1), &wrong)?;
        }
        Ok(())
    }
}

impl CurrentColumn {
    /// Says whether the column has more blocks.
    fn visit(&mut self, at: Blocks, block: Option<&[u8]>) -> bool {
        if let Some(Piece { extent, tag, .. }) =
            self.units.peek().filter(|it| it.extent.start <= at)
        {
            let number = tag.first + (at - extent.start);
            if block.and_then(block::identify) != Some((tag.object, number, Kind::Data)) {
                self.wrong = Some(sum(self.wrong.unwrap_or((0, number)), (1, number)));
            }
        }
        self.units.next_if(|unit| unit.extent.end() == at + Blocks::ONE);
        self.units.peek().is_some()
    }
}
