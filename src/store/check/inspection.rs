//! Reading the disks for a check: what to look for on each, and the findings that come of it.

use std::collections::BTreeMap;

use tierstream_config::settings::Settings;
use tierstream_tiers::{Blocks, Extent};

use super::data::{Damage, Inspector};
use super::devices::Disks;
use super::finding::Findings;
use super::found::{Collector, ManifestBlocks};
use super::layouts::{self, Column};
use super::manifests::Expected;
use super::sweep::{Progress, Route, Swept, sweep};
use crate::error::Result;
use crate::store::catalog::Catalog;
use crate::store::label::DiskNumber;
use crate::store::manifest::Record;
use crate::store::sort::{Scratch, Sorter};

/// How much of the disks is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Depth {
    /// The labels, and the manifests that the catalog knows of.
    Manifests,
    Everything,
}

pub(super) struct Inspection<'a> {
    disks: &'a Disks,
    scratch: &'a Scratch,
    manifests: Expected,
    targets: Targets,
}

/// For each disk that is present.
enum Targets {
    /// Where its manifests are, and their length in all.
    Manifests(BTreeMap<DiskNumber, (Sorter<Extent>, Blocks)>),
    /// Its columns, by their start.
    Everything(BTreeMap<DiskNumber, Sorter<Blocks, Column>>),
}

impl<'a> Inspection<'a> {
    pub(super) fn new(
        catalog: &Catalog,
        disks: &'a Disks,
        depth: Depth,
        scratch: &'a Scratch,
    ) -> Result<Self> {
        let (numbers, share) = (disks.present.keys(), scratch.shared_among(disks.present.len()));
        let targets = match depth {
            Depth::Manifests => Targets::Manifests(
                numbers.map(|&disk| (disk, (Sorter::new(&share), Blocks::ZERO))).collect(),
            ),
            Depth::Everything => {
                Targets::Everything(numbers.map(|&disk| (disk, Sorter::new(&share))).collect())
            }
        };
        Ok(Self { disks, scratch, manifests: Expected::new(catalog, scratch)?, targets })
    }

    /// Takes a record that conflicts with no other.
    pub(super) fn add(&mut self, record: Record) -> Result<()> {
        match &mut self.targets {
            Targets::Manifests(disks) => {
                for site in &record.sites {
                    let Some((extents, blocks)) = disks.get_mut(&site.disk) else { continue };
                    for &extent in &site.extents {
                        extents.push(extent, &())?;
                        *blocks += extent.len;
                    }
                }
            }
            Targets::Everything(disks) => {
                for (disk, start, column) in layouts::columns(&record) {
                    disks.get_mut(&disk).map_or(Ok(()), |columns| columns.push(start, &column))?;
                }
            }
        }
        self.manifests.add(record)
    }

    pub(super) fn run(
        self,
        settings: &Settings,
        progress: Progress<'_>,
        findings: &mut Findings,
    ) -> Result<Swept> {
        let Self { disks, scratch, manifests, targets } = self;
        let (manifest_blocks, damage) = (ManifestBlocks::new(scratch), Damage::new(scratch));
        let swept = match targets {
            Targets::Manifests(targets) => {
                let route = |(number, (extents, blocks)): (_, (Sorter<Extent>, _))| {
                    let extents = Box::new(extents.finish()?.entries().map(|it| Ok(it?.0)));
                    let visitor = Collector(&manifest_blocks, number);
                    Ok(Route { disk: &disks.present[&number], extents, blocks, visitor })
                };
                sweep(targets.into_iter().map(route).collect::<Result<_>>()?, settings, progress)?
            }
            Targets::Everything(targets) => {
                let route = |(number, columns): (_, Sorter<Blocks, Column>)| {
                    let columns = columns.finish()?.entries();
                    let visitor =
                        Inspector::new(Collector(&manifest_blocks, number), columns, &damage);
                    Ok(Route::through_all_of(&disks.present[&number], visitor))
                };
                sweep(targets.into_iter().map(route).collect::<Result<_>>()?, settings, progress)?
            }
        };
        damage.report(disks, settings.disks.layout.tolerance() > 0, findings)?;
        manifests.compare(manifest_blocks, disks, findings)?;
        Ok(swept)
    }
}
