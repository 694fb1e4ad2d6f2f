//! Invariants 4 to 6: the manifests on the disks tell the same story as the catalog.

use std::hash::{DefaultHasher, Hasher};

use serde::{Deserialize, Serialize};

use super::devices::Disks;
use super::finding::{Finding, Findings, Invariant, SCRUB};
use super::found::{FoundManifest, ManifestBlocks};
use crate::error::Result;
use crate::store::REBUILD;
use crate::store::catalog::Catalog;
use crate::store::manifest::{Manifest, Record, Site};
use crate::store::sort::{Entries, Scratch, Sorter};
use crate::store::watermark::{self, OLD_CATALOG};

/// What the catalog expects of the disks.
pub(super) struct Expected {
    by_mark: Sorter<u64, Entry>,
    sequence: Sequence,
}

#[derive(Serialize, Deserialize)]
enum Entry {
    Record { name: String, digest: u64, sites: Vec<Site> },
    Stray(Vec<Site>),
}

/// The catalog's `sequence`, and the newest manifest that is beyond it.
struct Sequence {
    given_out: u64,
    beyond: Option<(u64, String)>,
}

impl Expected {
    /// The catalog's strays, and as yet none of its records.
    pub(super) fn new(catalog: &Catalog, scratch: &Scratch) -> Result<Self> {
        let mut by_mark = Sorter::new(scratch);
        for stray in catalog.strays()? {
            let (mark, sites) = stray?;
            by_mark.push(mark.0, &Entry::Stray(sites))?;
        }
        Ok(Self { by_mark, sequence: Sequence { given_out: catalog.sequence()?, beyond: None } })
    }

    pub(super) fn add(&mut self, Record { manifest, sites }: Record) -> Result<()> {
        self.sequence.note(&manifest);
        let (mark, digest) = (manifest.mark(), digest(&manifest));
        self.by_mark.push(mark.0, &Entry::Record { name: manifest.name, digest, sites })
    }

    pub(super) fn compare(
        self,
        found: ManifestBlocks,
        disks: &Disks,
        to: &mut Findings,
    ) -> Result<()> {
        let (mut expected, mut sequence) = (self.by_mark.finish()?.entries(), self.sequence);
        for group in found.assemble()? {
            let (mark, mut copies) = group?;
            copies.retain(|copy| disks.counts(copy));
            copies.iter().for_each(|copy| sequence.note(&copy.manifest));
            while let Some(&unseen) = expected.peek()?.filter(|&&next| next < mark.0) {
                compare(&entries_of(unseen, &mut expected)?, Vec::new(), disks, to)?;
            }
            compare(&entries_of(mark.0, &mut expected)?, copies, disks, to)?;
        }
        while let Some(&unseen) = expected.peek()? {
            compare(&entries_of(unseen, &mut expected)?, Vec::new(), disks, to)?;
        }
        sequence.finding(disks).map_or(Ok(()), |finding| to.add(finding))
    }
}

impl Sequence {
    fn note(&mut self, manifest: &Manifest) {
        if manifest.sequence > self.beyond.as_ref().map_or(self.given_out, |newest| newest.0) {
            self.beyond = Some((manifest.sequence, manifest.name.clone()));
        }
    }

    fn finding(self, disks: &Disks) -> Option<Finding> {
        let finding = |problem| Finding::new(Invariant::SequenceIsAhead, problem, REBUILD);
        if let Some((_, name)) = self.beyond {
            return Some(
                finding("it is newer than the catalog, which may be an old copy").of(&name),
            );
        }
        (watermark::highest(disks.present.values()) > self.given_out).then(|| finding(OLD_CATALOG))
    }
}

fn digest(manifest: &Manifest) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(&manifest.to_bytes());
    hasher.finish()
}

fn entries_of(mark: u64, expected: &mut Entries<u64, Entry>) -> Result<Vec<Entry>> {
    let entries = std::iter::from_fn(|| expected.next_if(|&next| next == mark).transpose());
    entries.map(|entry| Ok(entry?.1)).collect()
}

/// All of them have one mark.
fn compare(
    expected: &[Entry],
    mut found: Vec<FoundManifest>,
    disks: &Disks,
    findings: &mut Findings,
) -> Result<()> {
    let is_same = |a: &Site, b: &Site| (a.disk, &a.extents) == (b.disk, &b.extents);
    let is_stray = |site: &Site| {
        let has_it = |sites: &[Site]| sites.iter().any(|it| is_same(it, site));
        expected.iter().any(|entry| matches!(entry, Entry::Stray(sites) if has_it(sites)))
    };
    let path = |site: &Site| &disks.present[&site.disk].config.path;

    for entry in expected {
        let Entry::Record { name, digest: recorded, sites } = entry else { continue };
        let has_copy = found.iter().any(|it| sites.iter().any(|site| is_same(site, &it.site)));
        for site in sites.iter().filter(|site| disks.present.contains_key(&site.disk)) {
            let there = found.iter().position(|it| is_same(site, &it.site));
            let (problem, cure) = match there.map(|index| found.remove(index)) {
                None if site.missing => continue,
                None if has_copy => ("a copy of its manifest is damaged or gone", SCRUB),
                None => (
                    "its manifest is damaged or gone, so a rebuilt catalog would lack it",
                    "if the catalog is an old copy, rebuild it. If not, `get` the object and `put` it again",
                ),
                Some(it) if digest(&it.manifest) != *recorded => {
                    ("its manifest differs from its record", REBUILD)
                }
                Some(_) if is_stray(site) => {
                    ("its manifest is listed as a stray, which the next start would erase", REBUILD)
                }
                Some(_) => continue,
            };
            let finding = Finding::new(Invariant::ManifestsMatch, problem, cure);
            findings.add(finding.of(name).at(path(site)))?;
        }
    }
    for FoundManifest { manifest, site } in found.iter().filter(|it| !is_stray(&it.site)) {
        let problem = "the disk has a manifest of it that the catalog does not know";
        let cure = format!("{REBUILD}, and then remove the object if it is not wanted");
        let finding = Finding::new(Invariant::NoManifestIsUnknown, problem, &cure);
        findings.add(finding.of(&manifest.name).at(path(site)))?;
    }
    Ok(())
}
