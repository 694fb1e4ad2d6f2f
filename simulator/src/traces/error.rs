//! Why a trace cannot be played.

use std::io;

/// Why a file cannot be read as a trace or a log.
#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    /// Reading it failed.
    #[error(transparent)]
    Unreadable(#[from] io::Error),
    /// One line is wrong.
    #[error("line {number}: {}; {}", error.cause, error.cure)]
    Line {
        /// Counted from 1.
        number: u64,
        /// What is wrong with it.
        error: LineError,
    },
    /// It is compressed, or in an encoding that is not read.
    #[error("this is {kind}, not text; {cure}")]
    Packed {
        /// What it is instead.
        kind: &'static str,
        /// How to make text of it.
        cure: &'static str,
    },
    /// It has nothing to play.
    #[error("there are no {lacks} in it; check that it is a {kind}, and complete")]
    Empty {
        /// What was looked for.
        lacks: &'static str,
        /// What it was read as.
        kind: &'static str,
    },
}

/// What is wrong with a line, wherever it stands.
#[derive(Debug)]
pub struct LineError {
    cause: String,
    cure: String,
}

impl LineError {
    pub(crate) fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { cause: cause.into(), cure: cure.into() }
    }

    pub(crate) fn at(self, number: u64) -> TraceError {
        TraceError::Line { number, error: self }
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
