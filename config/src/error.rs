//! What is wrong with a configuration, where, and how to mend it.
//!
//! An error keeps only its finished words and never the file's text, so that
//! neither `Display` nor `Debug` can reach a token.

use std::fmt;
use std::ops::Range;

use crate::excerpt::{Excerpt, line_of};

/// A finding at a range of bytes in the text, or about the file as a whole.
#[derive(Debug)]
pub(crate) struct Problem {
    span: Option<Range<usize>>,
    cause: String,
    cure: String,
    hides_rest_of_line: bool,
    /// The finished error, if the fault lies in another file that this one names.
    elsewhere: Option<Box<ConfigError>>,
}

impl Problem {
    pub(crate) fn new(
        span: Option<Range<usize>>,
        cause: impl Into<String>,
        cure: impl Into<String>,
    ) -> Self {
        let (cause, cure) = (cause.into(), cure.into());
        Self { span, cause, cure, hides_rest_of_line: false, elsewhere: None }
    }

    /// A fault in another file, to be shown with that file's name and line.
    pub(crate) fn elsewhere(error: ConfigError) -> Self {
        Self { elsewhere: Some(Box::new(error)), ..Self::new(None, "", "") }
    }

    /// Leaves what follows the key at the span out of the excerpt.
    pub(crate) fn hiding_rest_of_line(self) -> Self {
        Self { hides_rest_of_line: true, ..self }
    }

    /// Where its span begins, if it has one.
    pub(crate) fn start(&self) -> Option<usize> {
        self.span.as_ref().map(|span| span.start)
    }

    /// The same finding in a text that lacks the first `bytes`.
    pub(crate) fn skipping(self, bytes: usize) -> Self {
        Self { span: self.span.map(|span| span.start - bytes..span.end - bytes), ..self }
    }

    /// The form of a warning, which has to fit a log line.
    pub(crate) fn one_line(&self, file: &str, text: &str) -> String {
        let line = self.span.as_ref().map(|span| format!(":{}", line_of(text, span.start)));
        format!("{file}{}: {}; {}", line.unwrap_or_default(), self.cause, self.cure)
    }
}

/// Why a configuration cannot be used.
///
/// It displays over several lines, and never shows a token:
///
/// ```text
/// tierstream.toml:9:8: "8M" is ambiguous
///   |
/// 9 | rate = "8M"
///   |        ^^^^
///   = help: write "8 Mbit/s" or "8 MB/s"
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ConfigError {
    file: String,
    excerpt: Option<Box<Excerpt>>,
    cause: String,
    cure: String,
    not_found: bool,
}

impl ConfigError {
    pub(crate) fn new(file: &str, text: &str, problem: Problem) -> Self {
        let Problem { span, cause, cure, hides_rest_of_line, elsewhere } = problem;
        if let Some(error) = elsewhere {
            return *error;
        }
        let excerpt = span.map(|span| Box::new(Excerpt::new(text, span, hides_rest_of_line)));
        Self { file: file.to_owned(), excerpt, cause, cure, not_found: false }
    }

    pub(crate) fn with_not_found(self, not_found: bool) -> Self {
        Self { not_found, ..self }
    }

    /// Whether the configuration file itself is missing. A missing token file
    /// does not count, so a caller may safely fall back to defaults on this.
    pub fn is_not_found(&self) -> bool {
        self.not_found
    }

    /// The line at fault, counted from 1, unless the fault is the whole file's.
    pub fn line(&self) -> Option<usize> {
        self.excerpt.as_ref().map(|excerpt| excerpt.line)
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, cause, cure, .. } = self;
        let Some(Excerpt { line, column, shown, carets }) = self.excerpt.as_deref() else {
            return write!(f, "{file}: {cause}\n  = help: {cure}");
        };
        let margin = " ".repeat(line.to_string().len());
        writeln!(f, "{file}:{line}:{column}: {cause}")?;
        writeln!(f, "{margin} |\n{line} | {shown}\n{margin} | {carets}")?;
        write!(f, "{margin} = help: {cure}")
    }
}

impl std::error::Error for ConfigError {}
