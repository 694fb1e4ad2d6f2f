//! Text that goes to a log.

use std::fmt::Display;

/// `text` with a `?` for each control character. Names and paths come from outside, and must not be able to
/// start a new log line or send escape codes to a terminal.
pub(crate) fn printable(text: impl Display) -> String {
    text.to_string().replace(char::is_control, "?")
}
