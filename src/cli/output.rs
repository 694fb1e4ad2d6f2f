//! Putting results on standard output, as text or as JSON.
//!
//! Nothing in the command line uses `println!`, which panics when the reader of a pipe has gone.

use std::fmt::Display;
use std::io::{self, Write};

use comfy_table::{CellAlignment, Row, Table, presets};
use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};

use super::failure::{Failure, Outcome};

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Format {
    /// Print the result as JSON
    #[arg(long)]
    pub(super) json: bool,
}

impl Format {
    /// Prints `result` as one line of JSON, or in the words of `describe`.
    pub(super) fn show<T: Serialize>(
        self,
        result: &T,
        describe: impl FnOnce(&T) -> String,
    ) -> Outcome {
        print(&(if self.json { json(result)? } else { describe(result) } + "\n"))
    }
}

pub(super) fn print(text: &str) -> Outcome {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(Failure::of_stdout)
}

pub(super) fn json(value: &impl Serialize) -> Outcome<String> {
    let mut text = Vec::new();
    write_json(&mut text, value)?;
    String::from_utf8(text).map_err(Failure::new)
}

/// Writes `value` on its way to standard output, a little at a time.
pub(super) fn write_json(out: impl Write, value: &impl Serialize) -> Outcome {
    let written = value.serialize(&mut Serializer::with_formatter(out, WithoutControls));
    written.map_err(|it| if it.is_io() { Failure::of_stdout(it.into()) } else { Failure::new(it) })
}

/// JSON lets the control characters from U+007F up stand raw, and terminals obey them.
struct WithoutControls;

impl Formatter for WithoutControls {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        out.write_all(escape(text, |control| format!("\\u{:04x}", u32::from(control))).as_bytes())
    }
}

/// `text` with its control characters spelt out, so that it cannot drive a terminal or forge a line.
pub(super) fn printable(text: impl Display) -> String {
    escape(&text.to_string(), |control| control.escape_default().to_string())
}

fn escape(text: &str, spell: impl Fn(char) -> String) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            escaped += &spell(character);
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// Lines up rows of figures. The columns whose numbers are in `words` are set to the left.
pub(super) fn table(
    header: impl Into<Row>,
    words: &[usize],
    rows: impl IntoIterator<Item = impl Into<Row>>,
) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header).add_rows(rows);
    for (number, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if !words.contains(&number) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// Such as "1 disk" or "2 disks".
pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// For figures of DRAM, which are read side by side and so must have one unit.
pub(super) fn mebibytes(bytes: u64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}

pub(super) fn milliseconds(seconds: f64) -> String {
    format!("{:.2} ms", seconds * 1e3)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_spelt_out_in_text_and_in_json() {
        let name = "é\u{1b}[2J\n\u{9b}";
        assert_eq!(printable(name), r"é\u{1b}[2J\n\u{9b}");
        let text = json(&name).unwrap();
        assert!(!text.contains(char::is_control));
        assert_eq!(serde_json::from_str::<String>(&text).unwrap(), name);
    }
}
