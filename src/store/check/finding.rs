//! A broken invariant, as `check` reports it.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize, Serializer};

use crate::error::{Error, Result};
use crate::store::sort::Sorter;

pub(super) const SCRUB: &str = "run `tierstream scrub`, which repairs it from the other disks";

/// The values are the numbers in `docs/reference/format.md`, and never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Invariant {
    CatalogIsIntact = 1,
    DevicesAreLabelled = 2,
    RecordsFit = 3,
    SequenceIsAhead = 4,
    ManifestsMatch = 5,
    NoManifestIsUnknown = 6,
    DataIsIntact = 7,
    LedgerAgrees = 8,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Finding {
    pub(crate) invariant: u8,
    pub(crate) object: Option<String>,
    /// A device, or the catalog.
    #[serde(serialize_with = "lossily")]
    pub(crate) path: Option<PathBuf>,
    pub(crate) problem: String,
    pub(crate) cure: String,
}

impl Finding {
    pub(super) fn new(invariant: Invariant, problem: impl Into<String>, cure: &str) -> Self {
        let (problem, cure) = (problem.into(), cure.to_owned());
        Self { invariant: invariant as u8, object: None, path: None, problem, cure }
    }

    pub(super) fn of(self, object: &str) -> Self {
        Self { object: Some(object.to_owned()), ..self }
    }

    pub(super) fn at(self, path: &Path) -> Self {
        Self { path: Some(path.to_owned()), ..self }
    }

    /// What keeps a pool from opening, as a finding. `cure` is for an error that names none. An error
    /// that is no fault of the pool's is passed on.
    pub(super) fn from_error(invariant: Invariant, error: Error, cure: &str) -> Result<Self> {
        match error {
            Error::Setup { path, message } => {
                let (problem, cure) = message.rsplit_once("; ").unwrap_or((&message, cure));
                Ok(Self::new(invariant, problem, cure).at(&path))
            }
            Error::Storage { path, source } => {
                Ok(Self::new(invariant, source.to_string(), cure).at(&path))
            }
            other => Err(other),
        }
    }
}

/// A finding's place in the report: by invariant, then by object.
pub(super) type Rank = (u8, Option<String>);

/// There can be several for each object, so they are not kept in memory.
pub(super) type Findings = Sorter<Rank, Finding>;

impl Findings {
    pub(super) fn add(&mut self, finding: Finding) -> Result<()> {
        self.push((finding.invariant, finding.object.clone()), &finding)
    }
}

/// A path that is not UTF-8 would fail the whole report.
pub(super) fn lossily<S: Serializer>(path: &Option<PathBuf>, out: S) -> Result<S::Ok, S::Error> {
    path.as_deref().map(Path::to_string_lossy).serialize(out)
}
