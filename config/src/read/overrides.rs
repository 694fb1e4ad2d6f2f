//! Settings given on the command line, which stand in for the file's.
//!
//! Each becomes a line of TOML after the end of the file's text, so that an error can show it as it
//! shows any other.

use std::fmt;
use std::str::FromStr;

use toml::de::{DeTable, DeValue};

use super::{Result, syntax};
use crate::UnitError;
use crate::error::Problem;
use crate::units::quoted;

/// A `KEY=VALUE`, such as `workload.streams=800`. A key under `devices` applies to every entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Override {
    /// The path from the top of the file, with dots.
    pub key: String,
    /// The value, which needs no quotes.
    pub value: String,
}

impl FromStr for Override {
    type Err = UnitError;

    fn from_str(text: &str) -> std::result::Result<Self, UnitError> {
        let is_word = |word: &str| {
            !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        match text.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
            Some((key, value))
                if key.split('.').all(is_word) && !value.contains(char::is_control) =>
            {
                Ok(Self { key: key.to_owned(), value: value.to_owned() })
            }
            _ => Err(UnitError::new(
                format!("{} is not a setting", quoted(text)),
                "write it as `workload.streams=800`",
            )),
        }
    }
}

impl fmt::Display for Override {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { key, value } = self;
        if DeValue::parse(value).is_ok_and(|parsed| !parsed.get_ref().is_datetime()) {
            write!(f, "{key} = {value}")
        } else {
            write!(f, "{key} = {value:?}")
        }
    }
}

/// A file's text with overrides after it.
pub(crate) struct Source {
    text: String,
    file_len: usize,
    /// Each override's line, after as many spaces as there are bytes before it in `text`.
    lines: Vec<String>,
}

impl Source {
    pub(crate) fn new(file: String, overrides: &[Override]) -> Self {
        let mut source = Self { file_len: file.len(), text: file, lines: Vec::new() };
        for line in overrides.iter().map(Override::to_string) {
            source.text.push('\n');
            source.lines.push(" ".repeat(source.text.len()) + &line);
            source.text += &line;
        }
        source
    }

    /// The name and the text of what `problem` lies in, which is `file` or an override.
    pub(crate) fn place<'a>(
        &'a self,
        file: &'a str,
        problem: Problem,
    ) -> (&'a str, &'a str, Problem) {
        let overrides = problem.start().and_then(|start| self.text.get(self.file_len..start));
        match overrides.and_then(|before| before.rfind('\n')) {
            Some(line_end) => {
                let start = self.file_len + line_end + 1;
                ("<command line>", &self.text[start..], problem.skipping(start))
            }
            None => (file, &self.text, problem),
        }
    }

    pub(super) fn parse(&self) -> Result<DeTable<'_>> {
        let mut document = syntax::parse(&self.text[..self.file_len])?;
        for line in &self.lines {
            merge(&mut document, &syntax::parse(line)?);
        }
        Ok(document)
    }
}

fn merge<'a>(into: &mut DeTable<'a>, from: &DeTable<'a>) {
    for (key, value) in from {
        match (into.get_mut(key.get_ref().as_ref()).map(|old| old.get_mut()), value.get_ref()) {
            (Some(DeValue::Table(old)), DeValue::Table(new)) => merge(old, new),
            (Some(DeValue::Array(entries)), DeValue::Table(new)) => {
                for entry in entries.iter_mut() {
                    if let DeValue::Table(old) = entry.get_mut() {
                        merge(old, new);
                    }
                }
            }
            _ => drop(into.insert(key.clone(), value.clone())),
        }
    }
}
