//! TOML syntax errors, with advice.
//!
//! The parser says what it expected. Most slips here have one of a few causes,
//! such as a size without quotes, and naming the cause is of more use.

use toml::de::DeTable;

use super::Result;
use crate::error::Problem;
use crate::excerpt::floor;

/// Each of these can begin a value or a table, and the parser takes up to a kilobyte for one. Without a
/// bound on them, a file of 1 MiB can take 600 MB.
const MARKS: [char; 5] = ['.', ',', '=', '[', '{'];

/// The longest seek curve has two thirds of this.
const MOST_MARKS: usize = 60_000;

pub(super) fn parse(text: &str) -> Result<DeTable<'_>> {
    if text.matches(MARKS).count() > MOST_MARKS {
        let cause = format!("the file has more than {MOST_MARKS} of the signs `. , = [ {{`");
        let cure = "check that this is the right file, and move long models to files of their own";
        return Err(Problem::new(None, cause, cure));
    }
    DeTable::parse(text).map(toml::Spanned::into_inner).map_err(|error| {
        let at = floor(text, error.span().map_or(0, |span| span.start));
        let line_start = text[..at].rfind('\n').map_or(0, |end| end + 1);
        let line = text[line_start..].lines().next().unwrap_or_default();
        let message = error.message();
        Problem::new(error.span(), format!("invalid TOML: {message}"), cure(message, line))
    })
}

fn cure(message: &str, line: &str) -> &'static str {
    let is_header = line.trim_start().starts_with('[');
    let value = line.split_once('=').map(|(_, value)| value.trim());
    if message.contains("recurs") {
        "no setting lies this deep; take out the extra brackets or dots"
    } else if message.contains("duplicate") && is_header {
        "merge the two sections; only `[[...]]` sections may repeat"
    } else if message.contains("duplicate") {
        "keep one of the two, or start the next device or rule with its own `[[...]]` line"
    } else if line.trim_start().starts_with("```") {
        "remove the Markdown fence lines around the settings"
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "replace the curly quotes with straight ones"
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        "outside quotes, replace the non-breaking or wide spaces with plain ones"
    } else if message.contains("escape") {
        "put text that has backslashes in single quotes"
    } else if is_header {
        "write a section as `[dram]`, and one of a list as `[[disks.devices]]`"
    } else if value.is_some_and(|value| !value.starts_with(['[', '{'])) {
        r#"put the value in quotes, as in `size = "64 MiB"`, unless it is a plain number, `true` or `false`"#
    } else {
        r#"write each setting as `key = "value"`, close every quote and bracket, and start comments with `#`"#
    }
}
