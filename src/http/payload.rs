//! A response body that is read from the engine: one range, or several as `multipart/byteranges`.
//!
//! It is polled by the connection itself, with no task or queue in between. So it runs no further
//! ahead than the socket, and a client that leaves takes the reader with it at once.

use std::collections::VecDeque;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use hyper::header::HeaderValue;

use super::segments::NextRequest;
use crate::engine::Reader;
use crate::error::{Error, Result};

enum Step {
    Send(Bytes),
    Jump(Range<u64>),
    /// Send what the reader has, to the end of its range.
    Read,
}

pub(super) struct Payload {
    /// Goes as soon as the last of the object's bytes has been taken, and its reservation with it.
    reader: Option<Reader>,
    /// Where the reader then goes, if the object is a segment.
    next_request: Option<NextRequest>,
    steps: VecDeque<Step>,
    /// The bytes that are still to be taken from the reader.
    unread: u64,
}

impl Payload {
    /// The `len` bytes that `reader` was opened for.
    pub(super) fn plain(reader: Reader, len: u64, next_request: Option<NextRequest>) -> Self {
        // Pushed, which leaves room for the first chunks too.
        let mut steps = VecDeque::new();
        steps.push_back(Step::Read);
        Self { reader: Some(reader), next_request, steps, unread: len }
    }

    /// These parts of an object of `media_type`, and the media type of them all together.
    pub(super) fn multipart(
        reader: Reader,
        parts: &[Range<u64>],
        media_type: &HeaderValue,
    ) -> (Self, String) {
        let boundary = format!("{:032x}", fastrand::u128(..));
        let media_type = String::from_utf8_lossy(media_type.as_bytes());
        let mut steps = VecDeque::new();
        for part in parts {
            let line_end = if steps.is_empty() { "" } else { "\r\n" };
            let head = format!(
                "{line_end}--{boundary}\r\nContent-Type: {media_type}\r\nContent-Range: {}\r\n\r\n",
                content_range(part, reader.info().size)
            );
            steps.extend([Step::Send(head.into()), Step::Jump(part.clone()), Step::Read]);
        }
        steps.push_back(Step::Send(format!("\r\n--{boundary}--\r\n").into()));
        let payload = Self { steps, ..Self::plain(reader, total_len(parts), None) };
        (payload, format!("multipart/byteranges; boundary={boundary}"))
    }

    /// Fetches the first of the object's bytes, while there is still time to answer with an error.
    /// This is cancel safe.
    pub(super) async fn prime(&mut self) -> Result<()> {
        let unread = self.unread;
        self.fetch_hot_rest();
        while self.unread == unread {
            // Text that is already in line stays there, and what follows it is moved up behind it.
            let at = self.fetched_chunks();
            match std::future::poll_fn(|cx| self.poll_step(cx, at)).await? {
                Some(bytes) => self.steps.insert(at, Step::Send(bytes)),
                None => break,
            }
        }
        Ok(())
    }

    /// The cache may have a short range in several runs. Fetched together, they take one write.
    fn fetch_hot_rest(&mut self) {
        let (Some(Step::Read), Some(reader)) = (self.steps.front(), &mut self.reader) else {
            return;
        };
        let (mut at, mut len) = (0, 0);
        reader.take_hot_rest(|chunk| {
            len += chunk.len();
            self.steps.insert(at, Step::Send(chunk));
            at += 1;
        });
        self.note_read(len);
    }

    /// How many chunks at the front are in memory already.
    pub(super) fn fetched_chunks(&self) -> usize {
        self.steps.iter().take_while(|step| matches!(step, Step::Send(_))).count()
    }

    fn note_read(&mut self, len: usize) {
        self.unread -= len as u64;
        if let Some(reader) = self.reader.take_if(|_| self.unread == 0)
            && let Some(next_request) = self.next_request.take()
        {
            next_request.await_request(reader);
        }
    }

    /// Takes the steps from `at` on, until one gives bytes.
    fn poll_step(&mut self, cx: &Context<'_>, at: usize) -> Poll<Result<Option<Bytes>>> {
        loop {
            match (self.steps.get(at), &mut self.reader) {
                (None, _) => return Poll::Ready(Ok(None)),
                (Some(Step::Send(bytes)), _) => {
                    let bytes = bytes.clone();
                    self.steps.remove(at);
                    return Poll::Ready(Ok(Some(bytes)));
                }
                (Some(Step::Jump(part)), Some(reader)) => reader.jump(part.clone()),
                (Some(Step::Read), Some(reader)) => {
                    if let Some(chunk) = ready!(reader.poll_chunk(cx))? {
                        self.note_read(chunk.len());
                        return Poll::Ready(Ok(Some(chunk)));
                    }
                }
                (Some(_), None) => {}
            }
            self.steps.remove(at);
        }
    }
}

impl Body for Payload {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>>>> {
        let next = ready!(self.poll_step(cx, 0));
        if let (Err(error), Some(reader)) = (&next, &self.reader) {
            tracing::error!(object = ?reader.info().name, "a response is cut short: {error}");
        }
        Poll::Ready(next.transpose().map(|next| next.map(Frame::data)))
    }

    /// Being exact is what gives the response its Content-Length.
    fn size_hint(&self) -> SizeHint {
        let in_line = self.steps.iter().map(|step| match step {
            Step::Send(bytes) => bytes.len() as u64,
            Step::Jump(_) | Step::Read => 0,
        });
        SizeHint::with_exact(self.unread + in_line.sum::<u64>())
    }
}

pub(super) fn total_len(parts: &[Range<u64>]) -> u64 {
    parts.iter().map(|part| part.end - part.start).sum()
}

pub(super) fn content_range(part: &Range<u64>, size: u64) -> String {
    format!("bytes {}-{}/{size}", part.start, part.end - 1)
}
