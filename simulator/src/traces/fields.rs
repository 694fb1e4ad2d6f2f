//! Cutting a line into fields, and reading the numbers in them.

use std::time::Duration;

use super::error::{LineError, quoted};

/// The longest time that one line may state for a request or a pause.
const LONGEST_TIME: Duration = Duration::from_secs(365 * 24 * 3600);

/// What stands between the fields of a line.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Separator {
    /// Any run of white space.
    Blanks,
    Mark(char),
}

impl Separator {
    /// A spreadsheet may have saved any format with any of these.
    pub(crate) const ALL: [Self; 5] =
        [Self::Mark('\t'), Self::Mark(';'), Self::Mark('|'), Self::Mark(','), Self::Blanks];

    /// Those that a name of several words does not have.
    pub(crate) const MARKS: [Self; 4] = *Self::ALL.first_chunk().unwrap();

    /// The fields without their quotes and padding, up to the last that holds something.
    pub(crate) fn split(self, line: &str) -> Vec<&str> {
        let mut in_quotes = false;
        let cuts = |character: char| {
            in_quotes ^= character == '"';
            !in_quotes
                && match self {
                    Self::Blanks => character.is_whitespace(),
                    Self::Mark(mark) => character == mark,
                }
        };
        let mut fields: Vec<&str> = line
            .split(cuts)
            .map(|field| field.trim_matches(|it| is_padding(it) || it == '"'))
            .filter(|field| matches!(self, Self::Mark(_)) || !field.is_empty())
            .collect();
        while fields.last() == Some(&"") {
            fields.pop();
        }
        fields
    }

    /// The pieces of a line whose separator is not known.
    pub(crate) fn words(line: &str) -> impl Iterator<Item = &str> {
        line.split(|it| is_padding(it) || ";|,\"".contains(it)).filter(|word| !word.is_empty())
    }
}

/// White space, byte-order marks where files were joined, and the end-of-file mark of DOS.
fn is_padding(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

/// A whole number, also as written by tools that hold every number as a float.
pub(crate) fn whole(name: &str, field: &str) -> Result<u64, LineError> {
    field.parse().ok().or_else(|| whole_float(field)).ok_or_else(|| {
        let cure = if field.contains(['e', 'E']) && field.replace(',', ".").parse::<f64>().is_ok() {
            "a spreadsheet may have dropped its last digits, so use the original file"
        } else {
            "write a whole number from 0 to 2^64 - 1, in plain digits"
        };
        LineError::new(format!("the {name} is {}", quoted(field)), cure)
    })
}

/// `4096.0` or `4.096E+03`, but not `4.1E+03`, which lacks digits, nor `4.000`, which may be 4000.
fn whole_float(field: &str) -> Option<u64> {
    let (number, exponent) = field.split_once(['e', 'E']).unwrap_or((field, "0"));
    let (units, decimals) = number.split_once(['.', ','])?;
    let (digits, fraction) = decimals.split_at_checked(exponent.parse().ok()?)?;
    let may_be_thousands = number == field && decimals.len() == 3;
    let value = [units, digits].concat().parse().ok()?;
    (!may_be_thousands && fraction.bytes().all(|digit| digit == b'0')).then_some(value)
}

/// A number with a decimal point or comma. `1,234` could be either of two.
pub(crate) fn decimal(field: &str) -> Option<f64> {
    match field.split_once(',') {
        Some((_, decimals)) if decimals.len() == 3 => None,
        Some(_) => field.replace(',', ".").parse().ok(),
        None => field.parse().ok(),
    }
}

/// A time in microseconds.
pub(crate) fn microseconds(name: &str, field: &str) -> Result<Duration, LineError> {
    decimal(field)
        .and_then(|micros| Duration::try_from_secs_f64(micros / 1e6).ok())
        .filter(|&time| time <= LONGEST_TIME)
        .ok_or_else(|| {
            let cure = "write microseconds from 0 to a year, such as 1234.5";
            LineError::new(format!("the {name} is {}", quoted(field)), cure)
        })
}

/// A whole number of ticks, of which there are `per_second`.
pub(crate) fn ticks(name: &str, field: &str, per_second: u32) -> Result<Duration, LineError> {
    Ok(Duration::from_secs(whole(name, field)?) / per_second)
}

/// A spreadsheet's errors, such as `#VALUE!`, start as comments do but stand for a lost figure.
pub(crate) fn starts_comment(word: &str) -> bool {
    word.starts_with('#') && word != "#N/A" && !word.ends_with(['!', '?'])
}
