//! Sizes, rates, shares and durations, as people write them.
//!
//! Each is a type of its own so that bytes cannot be passed for bytes per second. Reading is generous
//! about spelling but never guesses between two meanings: a rate that is off by eight would spoil every
//! reservation made with it.

mod duration;
mod number;
mod prefix;
mod rate;
mod share;
mod size;

use std::fmt;

pub use duration::parse_duration;
pub use rate::Rate;
pub use share::Share;
pub use size::Size;

/// Text that does not spell a size, rate, share, class or priority.
///
/// It displays as one line that says what is wrong and what to write instead.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnitError {
    pub(crate) cause: String,
    pub(crate) cure: String,
}

impl UnitError {
    pub(crate) fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { cause: cause.into(), cure: cure.into() }
    }

    fn ambiguous(text: &str, one: &str, other: &str) -> Self {
        Self::new(
            format!("{} is ambiguous", quoted(text)),
            format!("write {} or {}", quoted(one), quoted(other)),
        )
    }
}

impl fmt::Display for UnitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.cause, self.cure)
    }
}

impl std::error::Error for UnitError {}

/// Quotes input for a message. It may come from a URL and end in a log, so it
/// is cut short and its control characters are escaped.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}", format!("{}...", &text[..cut])),
        None => format!("{text:?}"),
    }
}
