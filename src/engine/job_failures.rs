//! The background jobs whose last attempt has failed.

use std::collections::BTreeMap;
use std::fmt;

use parking_lot::Mutex;

use crate::conditions::{ConditionKind, HealthCondition};

/// Work that the engine does unasked, and tries again when it fails.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Job {
    Rebuild,
    Scrub,
    Pinning,
    /// For the rule with this prefix.
    Retention(String),
    /// Likewise.
    Shipping(String),
}

impl Job {
    fn consequence(&self) -> &'static str {
        match self {
            Self::Rebuild => "not every object could be rebuilt or moved",
            Self::Scrub => "the scrub has stopped",
            Self::Pinning => "a pinned object is not on the fast tier",
            Self::Retention(_) => "what is overdue cannot be removed",
            Self::Shipping(_) => "some objects are only in the pool",
        }
    }
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rebuild => f.write_str("rebuild"),
            Self::Scrub => f.write_str("scrub"),
            Self::Pinning => f.write_str("pinning"),
            Self::Retention(prefix) => write!(f, "retention of {prefix:?}"),
            Self::Shipping(prefix) => write!(f, "shipping of {prefix:?}"),
        }
    }
}

#[derive(Default)]
pub(crate) struct JobFailures(Mutex<BTreeMap<Job, String>>);

impl JobFailures {
    /// Notes how an attempt at `job` has ended.
    pub(crate) fn report(&self, job: Job, failure: Option<impl fmt::Display>) {
        match failure {
            Some(failure) => self.0.lock().insert(job, failure.to_string()),
            None => self.0.lock().remove(&job),
        };
    }

    pub(crate) fn conditions(&self) -> Vec<HealthCondition> {
        let condition = |(job, failure): (&Job, _)| {
            let cause = format!("{}: {failure}", job.consequence());
            let cure = "once that is mended, the job goes on by itself";
            ConditionKind::BackgroundWorkFailing.because(cause, cure).about(job)
        };
        self.0.lock().iter().map(condition).collect()
    }
}
