//! A TOML table whose keys are known to be ours.
//!
//! A section that is absent reads as an empty one, so defaults take the same
//! path whether or not the header was written.

use std::fmt::Debug;
use std::ops::Range;

use toml::de::{DeTable, DeValue};

use super::Result;
use super::schema::{ROOT, Shape};
use super::value::Value;
use crate::error::Problem;

pub(super) struct Table<'a> {
    shape: &'static Shape,
    entries: Option<&'a DeTable<'a>>,
    span: Option<Range<usize>>,
}

impl<'a> Table<'a> {
    pub(super) fn root(document: &'a DeTable<'a>) -> Result<Self> {
        Self::checked(ROOT, document, None)
    }

    pub(super) fn checked(
        shape: &'static Shape,
        entries: &'a DeTable<'a>,
        span: Option<Range<usize>>,
    ) -> Result<Self> {
        let mut keys: Vec<_> = entries.keys().collect();
        keys.sort_by_key(|key| key.span().start);
        keys.iter().try_for_each(|key| shape.check(key.get_ref(), key.span()))?;
        Ok(Self { shape, entries: Some(entries), span })
    }

    /// `value` as a table of a shape that has no one place in the file.
    pub(super) fn of(shape: &'static Shape, value: &Value<'a>, example: &str) -> Result<Self> {
        match value.raw() {
            DeValue::Table(entries) => Self::checked(shape, entries, value.span()),
            _ => Err(value.wrong_type("a table", format!("write it as `{example}`"))),
        }
    }

    pub(super) fn get(&self, key: &'static str) -> Option<Value<'a>> {
        Some(Value::new(key, self.entries?.get(key)?))
    }

    /// The value under `key` as `read` sees it, if the key is there.
    pub(super) fn read<T>(
        &self,
        key: &'static str,
        read: impl FnOnce(&Value<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    pub(super) fn require(&self, key: &'static str, example: impl Debug) -> Result<Value<'a>> {
        self.get(key).ok_or_else(|| {
            self.problem(
                format!("`{key}` is missing {}", self.shape.place),
                format!("add it, as in `{key} = {example:?}`"),
            )
        })
    }

    pub(super) fn section(&self, key: &'static str) -> Result<Self> {
        let shape = self.shape.child(key);
        let Some(value) = self.get(key) else {
            return Ok(Self { shape, entries: None, span: None });
        };
        match value.raw() {
            DeValue::Table(entries) => Self::checked(shape, entries, value.span()),
            _ => {
                Err(value
                    .wrong_type("a section", format!("start it with the line `[{}]`", shape.path)))
            }
        }
    }

    /// The tables of the `[[key]]` list, of which there may be `most`.
    pub(super) fn list(&self, key: &'static str, most: usize) -> Result<Vec<Self>> {
        let shape = self.shape.child(key);
        let cure = || format!("start each entry with the line `[[{}]]`", shape.path);
        let Some(value) = self.get(key) else {
            return Ok(Vec::new());
        };
        let DeValue::Array(items) = value.raw() else {
            return Err(value.wrong_type("a list of sections", cure()));
        };
        if let Some(extra) = items.get(most) {
            let cause = format!("there are {} `[[{}]]` entries", items.len(), shape.path);
            return Err(Problem::new(Some(extra.span()), cause, format!("keep to {most} at most")));
        }
        items
            .iter()
            .map(|item| match item.get_ref() {
                DeValue::Table(entries) => Self::checked(shape, entries, Some(item.span())),
                _ => Err(Problem::new(
                    Some(item.span()),
                    format!("an entry of `{key}` is not a section"),
                    cure(),
                )),
            })
            .collect()
    }

    /// A finding about the table as a whole.
    pub(super) fn problem(&self, cause: impl Into<String>, cure: impl Into<String>) -> Problem {
        Problem::new(self.span.clone(), cause, cure)
    }

    /// A finding at `key`, or at the table if the key was left to its default.
    pub(super) fn problem_at(
        &self,
        key: &'static str,
        cause: impl Into<String>,
        cure: impl Into<String>,
    ) -> Problem {
        match self.get(key) {
            Some(value) => value.problem(cause, cure),
            None => self.problem(cause, cure),
        }
    }
}
