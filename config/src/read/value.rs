//! One TOML value, read as the type that its key calls for.
//!
//! Every reader of a number takes its range, so no setting goes unbounded.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use humantime::format_duration;
use toml::Spanned;
use toml::de::DeValue;

use super::Result;
use crate::choice::pick;
use crate::error::Problem;
use crate::units::{parse_duration, quoted};
use crate::{Size, UnitError};

/// Linux's `PATH_MAX`, less the terminator.
const LONGEST_PATH: usize = 4095;

pub(super) struct Value<'a> {
    key: &'static str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub(super) fn new(key: &'static str, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self { key, value }
    }

    pub(super) fn raw(&self) -> &'a DeValue<'a> {
        self.value.get_ref()
    }

    pub(super) fn span(&self) -> Option<Range<usize>> {
        Some(self.value.span())
    }

    pub(super) fn problem(&self, cause: impl Into<String>, cure: impl Into<String>) -> Problem {
        Problem::new(self.span(), cause, cure)
    }

    /// The file at `path`, which this value names, cannot be read.
    pub(super) fn unreadable(&self, path: &Path, error: &std::io::Error) -> Problem {
        let cure = "check the path; a relative one starts at the folder of this file";
        self.problem(format!("cannot read {}: {error}", path.display()), cure)
    }

    pub(super) fn wrong_type(&self, wanted: &str, cure: impl Into<String>) -> Problem {
        let found = match self.raw() {
            DeValue::String(_) => "text",
            DeValue::Integer(_) => "a number",
            DeValue::Float(_) => "a fractional number",
            DeValue::Boolean(_) => "true or false",
            DeValue::Datetime(_) => "a date or time",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a section",
        };
        self.problem(format!("`{}` must be {wanted}, not {found}", self.key), cure)
    }

    pub(super) fn text(&self) -> Result<&'a str> {
        let cure = || format!(r#"write it as `{} = "..."`"#, self.key);
        self.raw().as_str().ok_or_else(|| self.wrong_type("text", cure()))
    }

    pub(super) fn flag(&self) -> Result<bool> {
        let cure = "write `true` or `false`, without quotes";
        self.raw().as_bool().ok_or_else(|| self.wrong_type("true or false", cure))
    }

    /// Quotes are allowed, since nearly every other value needs them.
    pub(super) fn count(&self, range: RangeInclusive<usize>) -> Result<usize> {
        let count = match self.raw() {
            DeValue::Integer(integer) => usize::from_str_radix(integer.as_str(), integer.radix()),
            DeValue::String(text) if text.bytes().all(|byte| byte.is_ascii_digit()) => text.parse(),
            _ => return Err(self.wrong_type("a whole number", "write digits alone")),
        };
        count
            .ok()
            .filter(|count| range.contains(count))
            .ok_or_else(|| self.out_of_range(range.start(), range.end()))
    }

    /// A number that may have a fraction, in quotes or not.
    pub(super) fn number(&self, range: RangeInclusive<f64>) -> Result<f64> {
        let number = match self.raw() {
            DeValue::Integer(integer) => {
                i64::from_str_radix(integer.as_str(), integer.radix()).ok().map(|it| it as f64)
            }
            DeValue::Float(float) => float.as_str().parse().ok(),
            DeValue::String(text) if text.parse::<f64>().is_ok() => text.parse().ok(),
            _ => return Err(self.wrong_type("a number", "write the number alone, with no unit")),
        };
        number
            .filter(|number| range.contains(number))
            .ok_or_else(|| self.out_of_range(range.start(), range.end()))
    }

    /// The entries of a list, of which there must be a number in `count`.
    pub(super) fn items(&self, count: RangeInclusive<usize>, example: &str) -> Result<Vec<Self>> {
        let DeValue::Array(items) = self.raw() else {
            return Err(self.wrong_type("a list", format!("write it as `{example}`")));
        };
        if !count.contains(&items.len()) {
            let (least, most) = count.into_inner();
            let wanted =
                if least == most { most.to_string() } else { format!("{least} to {most}") };
            let cause = format!("this list of `{}` has a length of {}", self.key, items.len());
            return Err(self.problem(cause, format!("give {wanted} entries, as in `{example}`")));
        }
        Ok(items.iter().map(|item| Self::new(self.key, item)).collect())
    }

    pub(super) fn choice<T: Clone>(&self, choices: &[(&str, T)]) -> Result<T> {
        let Some(written) = self.raw().as_str() else {
            return pick("", choices).map_err(|cure| self.wrong_type("a name in quotes", cure));
        };
        pick(written, choices).map_err(|cure| {
            self.problem(format!("unknown `{}` {}", self.key, quoted(written)), cure)
        })
    }

    pub(super) fn quantity<T: FromStr<Err = UnitError>>(&self) -> Result<T> {
        self.parse(str::parse)
    }

    pub(super) fn size(&self, range: RangeInclusive<Size>) -> Result<Size> {
        Some(self.quantity()?)
            .filter(|size| range.contains(size))
            .ok_or_else(|| self.out_of_range(range.start(), range.end()))
    }

    pub(super) fn duration(&self, range: RangeInclusive<Duration>) -> Result<Duration> {
        Some(self.parse(parse_duration)?).filter(|duration| range.contains(duration)).ok_or_else(
            || self.out_of_range(format_duration(*range.start()), format_duration(*range.end())),
        )
    }

    /// A duration that may well be months, which a lone `m` would silently make minutes.
    pub(super) fn age(&self, range: RangeInclusive<Duration>) -> Result<Duration> {
        let text = self.raw().as_str().unwrap_or_default();
        if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit.eq_ignore_ascii_case("m")) {
            return Err(self.problem(
                format!("{} is ambiguous: `m` could be minutes or months", quoted(text)),
                r#"write `min` for minutes, or count in days, as in "30 days""#,
            ));
        }
        let is_number =
            self.raw().is_integer() || self.raw().is_float() || text.trim().parse::<f64>().is_ok();
        if is_number && self.parse(parse_duration).is_err() {
            let cause = format!("`{}` has no unit", self.key);
            return Err(self.problem(cause, r#"add one, as in "30 days" or "12 h""#));
        }
        self.duration(range)
    }

    /// The path, made absolute from `folder` without touching the file system.
    pub(super) fn path(&self, folder: &Path) -> Result<PathBuf> {
        let text = self.text()?;
        let (fault, cure) = if text.trim().is_empty() {
            ("is empty", r#"give a path; "." is the folder of this file"#)
        } else if text.trim() != text {
            ("starts or ends with a space", "remove the space")
        } else if text.starts_with(['~', '$']) {
            ("starts with `~` or `$`, which only a shell expands", "write the path out in full")
        } else if text.contains(char::is_control) {
            ("has a control character", "put text that has backslashes in single quotes")
        } else if text.len() > LONGEST_PATH {
            ("is too long for a path", "keep it under 4096 bytes")
        } else {
            return Ok(folder.join(text).components().collect());
        };
        Err(self.problem(format!("`{}` {fault}", self.key), cure))
    }

    /// A bare number goes to the unit's own reader, which either takes it or
    /// says which unit to add.
    fn parse<T>(&self, parse: fn(&str) -> std::result::Result<T, UnitError>) -> Result<T> {
        let text = match self.raw() {
            DeValue::Integer(integer) => i128::from_str_radix(integer.as_str(), integer.radix())
                .map_or_else(|_| integer.to_string(), |number| number.to_string()),
            DeValue::Float(float) => float.as_str().to_owned(),
            _ => self.text()?.to_owned(),
        };
        parse(&text).map_err(|error| self.problem(error.cause, error.cure))
    }

    fn out_of_range(&self, least: impl Display, most: impl Display) -> Problem {
        self.problem(
            format!("`{}` is out of range", self.key),
            format!("give a value from {least} to {most}"),
        )
    }
}
