//! A scenario's file, together with the log that it names.

use std::path::Path;
use std::sync::Arc;

use tierstream_config::settings::scenario::{self, DeviceEntry, Prices, Workload};
use tierstream_config::settings::{Override, Settings};

use super::RequestLog;
use crate::error::Result;

/// Hardware that need not exist, and a workload. With a log, the workload has been fitted to it.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// The configuration. Its lists of devices hold only those that have a path.
    pub settings: Settings,
    /// All the disks.
    pub disks: Vec<DeviceEntry>,
    /// All the fast devices.
    pub fast: Vec<DeviceEntry>,
    /// The load to put on them.
    pub workload: Workload,
    /// The requests of `workload.log`. The points of a sweep share them.
    pub log: Option<Arc<RequestLog>>,
    /// What the hardware costs.
    pub prices: Prices,
    /// Doubts about the file and the log, one line each, for the caller to show.
    pub warnings: Vec<String>,
}

impl Scenario {
    /// Reads the file at `path`. If `previous`, the last point of a sweep, has the same log, it is not
    /// read again.
    pub fn load(path: &Path, overrides: &[Override], previous: Option<&Self>) -> Result<Self> {
        let known = previous.and_then(|previous| previous.log.clone());
        Self::with_log(scenario::Scenario::load(path, overrides)?, known)
    }

    /// Reads `toml` as if it were a file in the current folder.
    pub fn parse(toml: &str, overrides: &[Override]) -> Result<Self> {
        Self::with_log(scenario::Scenario::parse(toml, Path::new("."), overrides)?, None)
    }

    /// Adds the log that `file` names, which is read unless it is the `known` one.
    pub(crate) fn with_log(
        file: scenario::Scenario,
        known: Option<Arc<RequestLog>>,
    ) -> Result<Self> {
        let scenario::Scenario { settings, disks, fast, mut workload, prices, mut warnings } = file;
        let log = match (&workload.log, known) {
            (None, _) => None,
            (Some(file), Some(known)) if known.path == file.path => Some(known),
            (Some(file), _) => Some(Arc::new(RequestLog::read(&file.path)?)),
        };
        if let Some(log) = &log {
            warnings.extend(log.fit(&mut workload, settings.admission.start_within)?);
        }
        Ok(Self { settings, disks, fast, workload, log, prices, warnings })
    }
}
