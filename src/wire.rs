//! The JSON bodies that the HTTP server and the command line's client both use. Their fields are a public
//! interface, which `docs/reference/http.md` describes.

use humantime_serde::re::humantime::format_rfc3339_seconds;
use serde::{Deserialize, Serialize};

use crate::engine::{Hold, Selection};
use crate::footage::Period;

/// The body of every error response, and an extension of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Problem {
    /// A stable code for programs, such as `not_found`.
    pub(crate) error: String,
    /// The cause and the cure, for people.
    pub(crate) message: String,
    /// For a refusal, the [name](crate::Resource::name) of what ran out.
    pub(crate) resource: Option<String>,
}

/// The answer of `/api/pins`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PinList {
    pub(crate) pins: Vec<Selection>,
}

/// The answer of `/api/holds`.
#[derive(Serialize, Deserialize)]
pub(crate) struct HoldListing {
    pub(crate) holds: Vec<Hold>,
}

/// The answer of `/api/accept-clock`.
#[derive(Serialize, Deserialize)]
pub(crate) struct ClockAccepted {
    /// The time that retention had not been counting.
    pub(crate) skipped_seconds: u64,
}

/// The body of `/api/hold` and `/api/release`.
#[derive(Serialize)]
pub(crate) struct HoldRequest {
    #[serde(flatten)]
    pub(crate) selection: Selection,
    #[serde(flatten)]
    pub(crate) period: Period,
}

impl HoldRequest {
    /// What to say if it has met no object. The times are shown as they were understood.
    pub(crate) fn no_match(&self) -> String {
        let ends = [("from", self.period.from), ("to", self.period.to)].into_iter();
        let times =
            String::from_iter(ends.filter_map(|(word, end)| {
                Some(format!(" {word} {}", format_rfc3339_seconds(end?.0)))
            }));
        let cure =
            if times.is_empty() { "" } else { ", and give local times their offset, like +01:00" };
        format!("no object matches {}{times}; check it against a listing{cure}", self.selection)
    }
}
