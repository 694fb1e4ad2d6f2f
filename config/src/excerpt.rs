//! The line that an error shows, with carets under the fault.
//!
//! Errors end up in logs and bug reports, and a broken file cannot be parsed to
//! find its token. So secrets are found by the look of the text, erring on the
//! side of hiding too much.

use std::ops::Range;

use toml::de::DeTable;

const HIDDEN: &str = "<hidden>";
const CUT: &str = "...";

/// How many characters of a long line are kept on each side of the fault's start.
const REACH: usize = 80;

/// One line of the file, made safe to print.
#[derive(Clone, Debug)]
pub(crate) struct Excerpt {
    pub(crate) line: usize,
    pub(crate) column: usize,
    pub(crate) shown: String,
    pub(crate) carets: String,
}

impl Excerpt {
    pub(crate) fn new(text: &str, span: Range<usize>, hide_after_span: bool) -> Self {
        let line_start = text[..floor(text, span.start)].rfind('\n').map_or(0, |at| at + 1);
        let line = text[line_start..].lines().next().unwrap_or_default();
        let start = floor(line, span.start - line_start);
        let end = floor(line, span.end.saturating_sub(line_start)).max(start);

        let mut visible = secret_start(line).unwrap_or(line.len());
        if hide_after_span {
            // The span may be only the first part of a dotted key or of a header.
            let key_end = line[end..].find(['=', '#']).map_or(line.len(), |at| end + at);
            visible = visible.min(after_equals(line, key_end));
        }
        if ends_inside_secret(&text[..line_start]) {
            visible = 0;
        }
        let mask = if visible < line.len() { HIDDEN } else { "" };
        let mut shown: Vec<char> =
            line[..visible].chars().chain(mask.chars()).map(printable).collect();

        let mut lead = line[..start.min(visible)].chars().count();
        let reach = if end > visible { shown.len() } else { line[..end].chars().count() };
        let width = (reach - lead).clamp(1, REACH);
        if shown.len() > lead + REACH {
            shown.splice(lead + REACH.., CUT.chars());
        }
        if lead > REACH {
            shown.splice(..lead - REACH, CUT.chars());
            lead = REACH + CUT.len();
        }
        Self {
            line: line_of(text, line_start),
            column: line[..start].chars().count() + 1,
            shown: shown.into_iter().collect(),
            carets: " ".repeat(lead) + &"^".repeat(width),
        }
    }
}

/// The number of the line that holds byte `offset`, counted from 1.
pub(crate) fn line_of(text: &str, offset: usize) -> usize {
    text[..floor(text, offset)].matches('\n').count() + 1
}

/// The start of the character that holds byte `offset`, or the end of `text`.
pub(crate) fn floor(text: &str, offset: usize) -> usize {
    (0..=offset.min(text.len())).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0)
}

/// One column for each character, so the carets line up and a terminal is safe.
fn printable(c: char) -> char {
    match c {
        '\t' => ' ',
        _ if c.is_control() => char::REPLACEMENT_CHARACTER,
        _ => c,
    }
}

/// Where the value starts after the first word that suggests a secret.
fn secret_start(line: &str) -> Option<usize> {
    let mut offset = 0;
    for word in line.as_bytes().split(|&b| !b.is_ascii_alphabetic() && b != b'_') {
        let end = offset + word.len();
        let word = String::from_utf8_lossy(word).to_ascii_lowercase();
        let misspelt = (4..=6).contains(&word.len()) && strsim::osa_distance(&word, "token") <= 1;
        if misspelt
            || ["token", "secret", "passw", "access_key"].iter().any(|hint| word.contains(hint))
        {
            return Some(after_equals(line, end));
        }
        offset = end + 1;
    }
    None
}

fn after_equals(line: &str, key_end: usize) -> usize {
    line.len() - line[key_end..].trim_start_matches([' ', '\t', '=']).len()
}

/// Whether `before` stops part of the way through a secret of several lines.
fn ends_inside_secret(before: &str) -> bool {
    let mut offset = before.len();
    for line in before.split_inclusive('\n').rev() {
        offset -= line.len();
        if !line.trim_start().starts_with('#') && secret_start(line).is_some() {
            return DeTable::parse(&before[offset..]).is_err();
        }
    }
    false
}
