//! What needs an operator. The engine keeps one list of it, which `status`, the metrics, the dashboard and
//! the log all show. `docs/reference/conditions.md` has each kind.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Something that needs an operator. It is in [`Status::conditions`](crate::Status::conditions) until it is
/// mended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HealthCondition {
    /// What sort of thing is wrong.
    pub kind: ConditionKind,
    /// How soon it needs seeing to, which follows from the kind.
    pub severity: Severity,
    /// The device, library, rule or job that it is about, unless it is about the whole pool.
    pub subject: Option<String>,
    /// What is wrong, for a person to read.
    pub cause: String,
    /// What to do about it. Commands and settings are between backticks.
    pub cure: String,
}

impl HealthCondition {
    pub(crate) fn about(self, subject: impl fmt::Display) -> Self {
        Self { subject: Some(subject.to_string()), ..self }
    }
}

impl fmt::Display for HealthCondition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(subject) = &self.subject {
            write!(f, "{subject}: ")?;
        }
        write!(f, "{}; {}", self.cause, self.cure)
    }
}

/// How soon a condition needs seeing to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Severity {
    /// It can wait for working hours.
    Warning,
    /// Data, footage or service is being lost, or one more fault would lose it.
    Critical,
}

impl Severity {
    /// Its name in JSON and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident = $name:literal, $severity:ident;)*) => {
        /// What sort of thing is wrong.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum ConditionKind {
            $($(#[$doc])* #[serde(rename = $name)] $kind,)*
        }

        impl ConditionKind {
            pub(crate) const ALL: &[Self] = &[$(Self::$kind),*];

            /// Its name in JSON and in metrics, such as `pool-full`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }

            pub(crate) fn severity(self) -> Severity {
                match self {
                    $(Self::$kind => Severity::$severity,)*
                }
            }
        }
    };
}

kinds! {
    /// The catalog cannot be written, the IO thread has ended, or the scheduler has panicked.
    BrokenDown = "broken-down", Critical;
    /// A disk of the pool is not there.
    DiskAbsent = "disk-absent", Critical;
    /// A disk of the pool, or a library's drive, fails its commands.
    DiskFailed = "disk-failed", Critical;
    /// A disk hangs or crawls.
    DiskSlow = "disk-slow", Warning;
    /// Disks that should protect each other lie on one drive.
    DisksShareDrive = "disks-share-drive", Warning;
    /// A device that is in service has lately failed commands or returned wrong data.
    DeviceErrors = "device-errors", Warning;
    /// A fast device is absent or has failed.
    FastDeviceLost = "fast-device-lost", Critical;
    /// A fast device has nearly spent its wear budget.
    WearBudgetSpent = "wear-budget-spent", Warning;
    /// The remote store does not answer.
    RemoteUnavailable = "remote-unavailable", Critical;
    /// A library is not mounted, or cannot be read.
    LibraryMissing = "library-missing", Critical;
    /// A write has been refused for lack of room, and would still not fit.
    PoolFull = "pool-full", Critical;
    /// The disks have little room left.
    PoolNearlyFull = "pool-nearly-full", Warning;
    /// Objects are damaged beyond repair.
    ObjectsDamaged = "objects-damaged", Critical;
    /// Objects lack their protection, and no rebuild is restoring it.
    ObjectsDegraded = "objects-degraded", Critical;
    /// A job that runs in the background keeps failing.
    BackgroundWorkFailing = "background-work-failing", Warning;
    /// Admitted streams have lately been kept waiting.
    Underruns = "underruns", Critical;
    /// Admitted streams have lately been slow to start, or to go on after a seek.
    LateStarts = "late-starts", Warning;
    /// Streams have lately lost their reservations to a slow or failed device.
    StreamsDemoted = "streams-demoted", Critical;
    /// Streams have lately been refused.
    StreamsRefused = "streams-refused", Warning;
    /// Requests are refused because the process may open no more files.
    OpenFilesExhausted = "open-files-exhausted", Critical;
    /// A recording has had no checkpoint for long.
    RecordingLag = "recording-lag", Critical;
    /// A recording has lately been cut short.
    RecordingCutShort = "recording-cut-short", Warning;
    /// The clock has made an implausible jump, which retention does not count as age.
    ClockJumped = "clock-jumped", Warning;
    /// Holds take up more than a rule's `keep_size` allows.
    HoldsExceedBudget = "holds-exceed-budget", Warning;
    /// The rules' `keep_size` comes to more than the disks hold.
    RetentionExceedsRoom = "retention-exceeds-room", Warning;
}

impl ConditionKind {
    /// A condition of this kind. Both texts begin in lower case and end without a stop.
    pub(crate) fn because(
        self,
        cause: impl Into<String>,
        cure: impl Into<String>,
    ) -> HealthCondition {
        let (severity, cause, cure) = (self.severity(), cause.into(), cure.into());
        HealthCondition { kind: self, severity, subject: None, cause, cure }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_each_kind_under_its_severity() {
        let manual = include_str!("../docs/reference/conditions.md");
        let (critical, warnings) = manual.split_once("## Warnings").unwrap();
        for kind in ConditionKind::ALL {
            let section = if kind.severity() == Severity::Critical { critical } else { warnings };
            assert!(section.contains(&format!("\n| `{}` |", kind.name())), "{kind:?}");
        }
    }
}
