//! Why a trace cannot be played.

use std::io;

#[derive(Debug, thiserror::Error)]
pub(crate) enum TraceError {
    #[error(transparent)]
    Unreadable(#[from] io::Error),
    #[error("line {number}: {}; {}", fault.cause, fault.cure)]
    Line { number: u64, fault: Fault },
    #[error("this is {kind}, not text; {cure}")]
    Packed { kind: &'static str, cure: &'static str },
    #[error("there are no {lacks} in it; check that it is a {kind}, and complete")]
    Empty { lacks: &'static str, kind: &'static str },
}

/// What is wrong with a line, wherever it stands.
#[derive(Debug)]
pub(crate) struct Fault {
    cause: String,
    cure: String,
}

impl Fault {
    pub(crate) fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { cause: cause.into(), cure: cure.into() }
    }

    pub(crate) fn at(self, number: u64) -> TraceError {
        TraceError::Line { number, fault: self }
    }
}

/// The start of `text` in quotes, for a message.
pub(crate) fn quoted(text: &str) -> String {
    const LONGEST: usize = 60;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("\"{}...\"", &text[..end]),
        None => format!("\"{text}\""),
    }
}
