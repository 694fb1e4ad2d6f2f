//! From the bytes of a trace to its lines, whatever the encoding and the line ends.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Chain, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use super::error::{LineError, TraceError};

/// Room for the longest path, which a line of fio's log holds.
const LONGEST_LINE: usize = 8192;

/// The input again, with the bytes that were taken to tell its kind put back.
type Rewound<R> = Chain<Cursor<Vec<u8>>, R>;

pub(crate) struct Lines<R> {
    input: BufReader<DecodeReaderBytes<Rewound<R>, Vec<u8>>>,
    line: Vec<u8>,
    number: u64,
    /// The line before ended in CR, so an LF that follows belongs to it.
    after_return: bool,
}

impl<R: Read> Lines<R> {
    /// `gunzip` is the cure for a gzip file.
    pub(crate) fn new(mut input: R, gunzip: &'static str) -> Result<Self, TraceError> {
        let mut start = Vec::new();
        input.by_ref().take(4).read_to_end(&mut start)?;
        let packed = |kind, cure| Err(TraceError::Packed { kind, cure });
        // Without a mark, UTF-16 shows in the zero byte of its first character.
        let encoding = match start[..] {
            [0x1f, 0x8b, ..] => return packed("a gzip file", gunzip),
            [b'P', b'K', 3, 4] => {
                return packed("a zip file or a workbook", "unpack it, or save it as CSV");
            }
            [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => return packed("UTF-32", "save it as UTF-8"),
            [1..=0x7f, 0, ..] => Some(UTF_16LE),
            [0, 1..=0x7f, ..] => Some(UTF_16BE),
            _ => None,
        };
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .build(Cursor::new(start).chain(input));
        Ok(Self {
            input: BufReader::new(decoded),
            line: Vec::new(),
            number: 0,
            after_return: false,
        })
    }

    /// The next line and its number. Only names can hold more than ASCII, and they are only ever
    /// compared, so the bytes of an unknown code page do no harm.
    pub(crate) fn next(&mut self) -> Result<Option<(u64, Cow<'_, str>)>, TraceError> {
        self.line.clear();
        self.number += 1;
        if self.after_return && self.input.fill_buf()?.first() == Some(&b'\n') {
            self.input.consume(1);
        }
        let end = loop {
            let buffer = self.input.fill_buf()?;
            let len = buffer.iter().take_while(|byte| !b"\n\r\0".contains(byte)).count();
            let end = buffer.get(len).copied();
            self.line.extend_from_slice(&buffer[..len]);
            self.input.consume(len + usize::from(end.is_some()));
            if end.is_some() || len == 0 || self.line.len() > LONGEST_LINE {
                break end;
            }
        };
        self.after_return = end == Some(b'\r');
        let cause = match end {
            _ if self.line.len() > LONGEST_LINE => {
                format!("it is longer than {LONGEST_LINE} bytes")
            }
            Some(0) => "it is not text".to_owned(),
            None if self.line.is_empty() => return Ok(None),
            _ => return Ok(Some((self.number, String::from_utf8_lossy(&self.line)))),
        };
        Err(LineError::new(cause, "check that this is the right file, and unpacked")
            .at(self.number))
    }
}
