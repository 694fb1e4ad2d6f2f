//! A scenario's file, together with the log that it names.

use std::path::Path;
use std::sync::Arc;

use tierstream_config::settings::scenario::{self, Prices, Unit, Workload};
use tierstream_config::settings::{Override, Settings};

use super::Log;
use crate::error::Result;

/// The fields are those of [`scenario::Scenario`]. With a log, the workload has been fitted to it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Scenario {
    pub(crate) settings: Settings,
    pub(crate) disks: Vec<Unit>,
    pub(crate) fast: Vec<Unit>,
    pub(crate) workload: Workload,
    pub(crate) log: Option<Arc<Log>>,
    pub(crate) prices: Prices,
    pub(crate) warnings: Vec<String>,
}

impl Scenario {
    /// A log that the `previous` point of a sweep has is shared, and not read again.
    pub(crate) fn load(
        path: &Path,
        overrides: &[Override],
        previous: Option<&Self>,
    ) -> Result<Self> {
        let known = previous.and_then(|previous| previous.log.clone());
        Self::complete(scenario::Scenario::load(path, overrides)?, known)
    }

    pub(crate) fn parse(toml: &str, overrides: &[Override]) -> Result<Self> {
        Self::complete(scenario::Scenario::parse(toml, Path::new("."), overrides)?, None)
    }

    fn complete(file: scenario::Scenario, known: Option<Arc<Log>>) -> Result<Self> {
        let scenario::Scenario { settings, disks, fast, mut workload, prices, mut warnings } = file;
        let log = match (&workload.log, known) {
            (None, _) => None,
            (Some(file), Some(known)) if known.path == file.path => Some(known),
            (Some(file), _) => Some(Arc::new(Log::read(&file.path)?)),
        };
        if let Some(log) = &log {
            warnings.extend(log.fit(&mut workload, settings.admission.start_within)?);
        }
        Ok(Self { settings, disks, fast, workload, log, prices, warnings })
    }
}
