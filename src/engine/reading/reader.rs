//! Reading an object.

use std::fmt;
use std::io::{self, SeekFrom};
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use tierstream_config::Reserve;
use tierstream_scheduler::{Purpose, Service, StreamSpec};
use tierstream_tiers::Blocks;
use tokio::io::{AsyncBufRead, AsyncRead, AsyncSeek, ReadBuf};

use super::Handover;
use crate::engine::content::playing;
use crate::engine::tuning::PIECES;
use crate::engine::{ReadOptions, SMALL_BYTES};
use crate::error::{Error, Result};
use crate::live::{Channel, Driver};
use crate::object::ObjectInfo;
use crate::store::{Object, block};

/// An open object. It goes on reading the same data even if the object is replaced or removed.
///
/// Its reservation, if it has one, lasts until it is dropped, and through every seek. If it is not read
/// for `admission.pause_after`, the reservation is given back. On the next read it is made again; if
/// there is no room just then, reading goes on as best-effort until there is.
///
/// Every byte has passed its checksum. Positions are offsets in the object.
pub struct Reader {
    channel: Channel,
    info: ObjectInfo,
    piece: Blocks,
    /// The bytes that are still to be yielded.
    wanted: Range<u64>,
    /// The first of them, as far as they have been fetched.
    buffered: Bytes,
    /// The bytes that the channel has still to give.
    to_come: Range<u64>,
}

impl Reader {
    pub(super) fn open(
        driver: &Arc<Driver>,
        object: Object,
        wanted: Range<u64>,
        service: Service,
        options: &ReadOptions,
    ) -> Result<Self> {
        let blocks = blocks_of(&wanted);
        // The cache knows an object by its id, and takes its length for fixed.
        let is_uncached = options.is_internal || object.info.is_growing();
        let spec = StreamSpec {
            blocks: blocks.clone(),
            urgency: options.request.urgency,
            reserve: options.reserve.unwrap_or(Reserve::Now),
            viewer: options.viewer,
            follows: options.follows,
            may_be_seek: wanted.start > 0,
            purpose: if is_uncached { Purpose::Probe } else { Purpose::Client },
            ..playing(&object, service)
        };
        let channel = Channel::open(driver, spec, object.name, object.allocation)?;
        let piece = match service {
            Service::Paced(pace) => {
                pace.blocks_in(PIECES.playing_time).clamp(PIECES.shortest, PIECES.longest)
            }
            Service::Unpaced(_) => PIECES.longest,
        };
        Ok(Self {
            channel,
            info: object.info,
            piece,
            wanted,
            buffered: Bytes::new(),
            to_come: bytes_of(&blocks),
        })
    }

    /// The object that is being read.
    pub fn info(&self) -> &ObjectInfo {
        &self.info
    }

    pub(crate) fn is_at_end(&self) -> bool {
        self.wanted.is_empty()
    }

    /// What the next reader needs to take over the reservation. `options` are those that this was opened with.
    pub(crate) fn handover(&self, options: &ReadOptions) -> Handover {
        let play_rate = options.rate_for(&self.info).or(self.info.play_rate);
        Handover::new(self.channel.id(), play_rate, self.info.size)
    }

    /// The next bytes, straight from the engine's buffers, or `None` at the end.
    ///
    /// They may be kept for any time without harm to other streams: once a sixteenth of `dram.size` is
    /// out with readers, the engine hands out copies. This is cancel safe.
    pub async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        std::future::poll_fn(|cx| self.poll_chunk(cx)).await
    }

    pub(crate) fn poll_chunk(&mut self, cx: &Context<'_>) -> Poll<Result<Option<Bytes>>> {
        ready!(self.poll_fetch(cx))?;
        Poll::Ready(Ok(self.take_buffered()))
    }

    /// If at most a piece is left to read, passes `each` as much of it as the cache can lend at once.
    ///
    /// None of the chunks is a copy, so a caller that collects them holds nothing outside `dram.size`.
    pub(crate) fn take_hot_rest(&mut self, mut each: impl FnMut(Bytes)) {
        let left = block::block_at(self.to_come.end - self.to_come.start);
        if self.buffered.is_empty() && !self.wanted.is_empty() && left <= self.piece {
            for piece in self.channel.take_hot(left) {
                self.buffer(&piece);
                self.take_buffered().into_iter().for_each(&mut each);
            }
        }
    }

    fn take_buffered(&mut self) -> Option<Bytes> {
        self.wanted.start += self.buffered.len() as u64;
        Some(std::mem::take(&mut self.buffered)).filter(|chunk| !chunk.is_empty())
    }

    /// Goes on with `bytes`, of which any beyond the end of the object are left out.
    pub(crate) fn jump(&mut self, bytes: Range<u64>) {
        let bytes = bytes.start..bytes.end.min(self.info.size);
        let skipped =
            bytes.start.checked_sub(self.wanted.start).filter(|_| bytes.end == self.wanted.end);
        match skipped {
            // What has been read ahead is worth more than the little that has to be passed over.
            Some(skipped)
                if bytes.start <= self.to_come.start + SMALL_BYTES
                    && bytes.end <= self.to_come.end =>
            {
                self.buffered.advance(skipped.min(self.buffered.len() as u64) as usize);
            }
            _ => {
                let blocks = blocks_of(&bytes);
                (self.buffered, self.to_come) = (Bytes::new(), bytes_of(&blocks));
                self.channel.seek(blocks);
            }
        }
        self.wanted = bytes;
    }

    /// Makes sure that something is buffered, unless this is the end.
    fn poll_fetch(&mut self, cx: &Context<'_>) -> Poll<Result<()>> {
        while self.buffered.is_empty() && !self.wanted.is_empty() {
            let piece = ready!(self.channel.poll_take(cx, self.piece))?;
            let piece = piece.ok_or_else(|| Error::Io(io::ErrorKind::UnexpectedEof.into()))?;
            self.buffer(&piece);
        }
        Poll::Ready(Ok(()))
    }

    /// Keeps what is wanted of the channel's next `piece`.
    fn buffer(&mut self, piece: &Bytes) {
        let (offset, len) = (self.to_come.start, piece.len() as u64);
        let within = |position: u64| position.saturating_sub(offset).min(len) as usize;
        self.buffered = piece.slice(within(self.wanted.start)..within(self.wanted.end));
        self.to_come.start += len;
    }
}

fn blocks_of(bytes: &Range<u64>) -> Range<Blocks> {
    if bytes.is_empty() {
        Blocks::ZERO..Blocks::ZERO
    } else {
        block::block_at(bytes.start)..block::blocks_for(bytes.end)
    }
}

fn bytes_of(blocks: &Range<Blocks>) -> Range<u64> {
    block::offset_of(blocks.start)..block::offset_of(blocks.end)
}

impl AsyncBufRead for Reader {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let this = self.get_mut();
        ready!(this.poll_fetch(cx))?;
        Poll::Ready(Ok(&this.buffered))
    }

    fn consume(mut self: Pin<&mut Self>, len: usize) {
        let len = len.min(self.buffered.len());
        self.wanted.start += len as u64;
        // Splitting off all of it lets go of the buffer, which advancing would not.
        drop(self.buffered.split_to(len));
    }
}

impl AsyncRead for Reader {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let buffered = ready!(self.as_mut().poll_fill_buf(cx))?;
        let len = buffered.len().min(out.remaining());
        out.put_slice(&buffered[..len]);
        self.consume(len);
        Poll::Ready(Ok(()))
    }
}

impl AsyncSeek for Reader {
    fn start_seek(mut self: Pin<&mut Self>, to: SeekFrom) -> io::Result<()> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(by) => self.wanted.start.checked_add_signed(by),
            SeekFrom::End(by) => self.info.size.checked_add_signed(by),
        };
        let position = position
            .ok_or_else(|| Error::invalid("a seek cannot go before the start of the object"))?;
        let end = self.wanted.end;
        self.jump(position..end);
        Ok(())
    }

    fn poll_complete(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<u64>> {
        Poll::Ready(Ok(self.wanted.start))
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("name", &self.info.name)
            .field("wanted", &self.wanted)
            .finish_non_exhaustive()
    }
}
