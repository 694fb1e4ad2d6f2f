//! Blocking IO on a volume, direct where that is allowed and buffered where it is not.
//!
//! The page cache is DRAM that no budget accounts for, so buffered IO cleans up after itself:
//! it turns read-ahead off, drops what it has read, and flushes and drops what it has written.

use std::fs::File;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::num::NonZeroU64;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rustix::fs::{Advice, AtFlags, OFlags, StatxFlags, fadvise, fcntl_getfl, fcntl_setfl, statx};
use rustix::io::{Errno, preadv, pwritev};

use super::{Backing, Foreign, Volume, at_path};
use crate::{BLOCK_BYTES, Blocks, Buffer, Direction, Extent, lock};

/// Linux's `IOV_MAX`. A buffer with more runs takes several calls.
pub(crate) const MAX_RUNS_PER_CALL: usize = 1024;

/// Dirty pages cannot be dropped, so buffered writes are flushed each time they add up to this.
const MAX_UNFLUSHED_BYTES: u64 = 8 << 20;

#[derive(Debug, Default)]
pub(super) struct Mode {
    direct: AtomicBool,
    unflushed_bytes: AtomicU64,
    /// The kernel reports a lost write to one flush only. If that was a flush of our own, the
    /// next `sync` would succeed and vouch for the lost data, so the failure is kept for good.
    failed_flush: Mutex<Option<Errno>>,
}

impl Mode {
    pub(super) fn new(direct: bool) -> Self {
        Self { direct: direct.into(), ..Self::default() }
    }
}

#[repr(C, align(4096))]
struct AlignedBlock([u8; BLOCK_BYTES]);

impl Volume {
    /// Whether IO bypasses the page cache. This turns false if direct IO is refused at first use.
    pub fn is_direct(&self) -> bool {
        self.mode.direct.load(Ordering::Acquire)
    }

    /// Reads one block, blocking the thread.
    pub fn read_block(&self, at: Blocks) -> io::Result<[u8; BLOCK_BYTES]> {
        self.check_range(Direction::Read, at, Blocks::ONE)?;
        let mut block = AlignedBlock([0; BLOCK_BYTES]);
        self.transfer(Direction::Read, at.bytes(), vec![&mut block.0])?;
        Ok(block.0)
    }

    /// Fills `buffer` with the blocks from `at` on, blocking the thread.
    pub fn read(&self, at: Blocks, buffer: &mut Buffer) -> io::Result<()> {
        self.check_range(Direction::Read, at, buffer.len())?;
        self.transfer(Direction::Read, at.bytes(), buffer.runs_mut().collect())
    }

    /// Writes one block, blocking the thread. It is durable only after [`sync`](Self::sync).
    pub fn write_block(&self, at: Blocks, contents: &[u8; BLOCK_BYTES]) -> io::Result<()> {
        self.check_range(Direction::Write, at, Blocks::ONE)?;
        let mut block = AlignedBlock(*contents);
        self.transfer(Direction::Write, at.bytes(), vec![&mut block.0])
    }

    /// The same for all of `buffer`, which is left as it is.
    pub fn write(&self, at: Blocks, buffer: &mut Buffer) -> io::Result<()> {
        self.check_range(Direction::Write, at, buffer.len())?;
        self.transfer(Direction::Write, at.bytes(), buffer.runs_mut().collect())
    }

    /// Makes every completed write durable, blocking the thread. After one failure, every later
    /// call fails too.
    pub fn sync(&self) -> io::Result<()> {
        // Held throughout, so that a flush beside a failing one cannot miss the failure.
        let mut failure = lock(&self.mode.failed_flush);
        self.mode.unflushed_bytes.store(0, Ordering::Relaxed);
        let flushed = match &self.backing {
            Backing::File(file) => rustix::io::retry_on_intr(|| rustix::fs::fdatasync(file)),
            Backing::Medium(medium) => medium.sync().map_err(|_| Errno::IO),
            Backing::Foreign(_) | Backing::Drive(_) => Ok(()),
        };
        *failure = failure.or(flushed.err());
        if !self.is_direct() {
            self.evict();
        }
        failure.map_or(Ok(()), |errno| Err(at_path("cannot sync", &self.path, &errno.into())))
    }

    /// Refuses IO beyond the end, where a write would make a file grow.
    pub(crate) fn check_range(
        &self,
        direction: Direction,
        start: Blocks,
        len: Blocks,
    ) -> io::Result<()> {
        if (Extent { start, len }).end() <= self.len {
            return Ok(());
        }
        let kind = match direction {
            Direction::Read => ErrorKind::UnexpectedEof,
            Direction::Write => ErrorKind::InvalidInput,
        };
        let reason = format!("the volume ends at byte {}", self.len.bytes());
        Err(self.failure(direction, start.bytes(), &io::Error::new(kind, reason)))
    }

    /// Moves all of `runs`, however many calls that takes.
    pub(crate) fn transfer(
        &self,
        direction: Direction,
        start_byte: u64,
        mut runs: Vec<&mut [u8]>,
    ) -> io::Result<()> {
        let file = match &self.backing {
            Backing::File(file) | Backing::Foreign(Foreign { file, .. }) => file,
            Backing::Drive(_) => {
                let reason = io::Error::new(ErrorKind::InvalidInput, "no open file lies there");
                return Err(self.failure(direction, start_byte, &reason));
            }
            Backing::Medium(medium) => {
                let each = runs.into_iter().try_fold(start_byte, |offset, run| {
                    match direction {
                        Direction::Read => medium.read(offset, run),
                        Direction::Write => medium.write(offset, run),
                    }
                    .map(|()| offset + run.len() as u64)
                    .map_err(|error| self.failure(direction, offset, &error))
                });
                return each.map(drop);
            }
        };
        let mut runs: Vec<_> = runs.iter_mut().map(|run| IoSliceMut::new(run)).collect();
        let mut rest = &mut runs[..];
        let mut offset = start_byte;
        while !rest.is_empty() && offset < self.end_byte {
            let moved = self
                .transfer_some(file, direction, offset, rest)
                .map_err(|error| self.failure(direction, offset, &error))?;
            IoSliceMut::advance_slices(&mut rest, moved);
            offset += moved as u64;
        }
        if self.is_direct() || offset == start_byte {
            return Ok(());
        }
        // On dirty pages this starts the write-back, which makes the later flush short.
        let len_bytes = offset - start_byte;
        self.advise(start_byte, NonZeroU64::new(len_bytes), Advice::DontNeed);
        let unflushed = &self.mode.unflushed_bytes;
        if direction == Direction::Write
            && unflushed.fetch_add(len_bytes, Ordering::Relaxed) + len_bytes >= MAX_UNFLUSHED_BYTES
        {
            self.sync()?;
        }
        Ok(())
    }

    /// Moves at least one byte.
    fn transfer_some(
        &self,
        file: &File,
        direction: Direction,
        offset: u64,
        runs: &mut [IoSliceMut<'_>],
    ) -> io::Result<usize> {
        let count = runs.len().min(MAX_RUNS_PER_CALL);
        let runs = &mut runs[..count];
        loop {
            let direct = self.is_direct();
            let outcome = match direction {
                Direction::Read => preadv(file, runs, offset),
                Direction::Write => {
                    let runs: Vec<_> = runs.iter().map(|run| IoSlice::new(run)).collect();
                    pwritev(file, &runs, offset)
                }
            };
            // Direct IO cannot resume inside a block, and trying would look like a refusal.
            let step = if direct { BLOCK_BYTES } else { 1 };
            match outcome {
                Ok(moved) if offset + moved as u64 >= self.end_byte => return Ok(moved),
                Ok(moved) if moved >= step => return Ok(moved - moved % step),
                Ok(_) if direction == Direction::Write => return Err(ErrorKind::WriteZero.into()),
                Ok(_) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(Errno::INVAL) if direct => self.give_up_direct(file)?,
                Err(Errno::INTR | Errno::AGAIN) => std::thread::yield_now(),
                Err(errno) => return Err(errno.into()),
            }
        }
    }

    /// The flag is set on the open file, not passed to `open`, which on a refusal would create
    /// the file and then fail.
    pub(super) fn choose_mode(&self, direct: bool) -> io::Result<()> {
        self.advise(0, None, Advice::Random);
        let Some(file) = self.file().filter(|_| direct) else { return Ok(()) };
        self.mode.direct.store(true, Ordering::Release);
        if !stated_alignments(file).is_none_or(suit_blocks) {
            return self.give_up_direct(file);
        }
        match fcntl_setfl(file, fcntl_getfl(file)? | OFlags::DIRECT) {
            Err(Errno::INVAL | Errno::OPNOTSUPP) => self.give_up_direct(file),
            other => Ok(other?),
        }
    }

    fn give_up_direct(&self, file: &File) -> io::Result<()> {
        fcntl_setfl(file, fcntl_getfl(file)? - OFlags::DIRECT)?;
        let mut is_news = self.mode.direct.swap(false, Ordering::AcqRel);
        if let Backing::Foreign(Foreign { drive, .. }) = &self.backing {
            is_news = drive.mode.direct.swap(false, Ordering::AcqRel);
        }
        if is_news {
            let path = self.path.display();
            tracing::warn!("direct IO is refused on {path}; using buffered IO");
        }
        Ok(())
    }

    /// Drops all of it from the page cache.
    pub(crate) fn evict(&self) {
        self.advise(0, None, Advice::DontNeed);
    }

    /// Advice affects only memory use, so an IO does not fail over it.
    fn advise(&self, offset: u64, len_bytes: Option<NonZeroU64>, advice: Advice) {
        let _ = self.file().map(|file| fadvise(file, offset, len_bytes, advice));
    }

    pub(crate) fn failure(
        &self,
        direction: Direction,
        offset: u64,
        error: &io::Error,
    ) -> io::Error {
        let action = match direction {
            Direction::Read => format!("cannot read at byte {offset} of"),
            Direction::Write => format!("cannot write at byte {offset} of"),
        };
        at_path(&action, &self.path, error)
    }
}

/// What direct IO on `file` needs of memory and of offsets, if the kernel says. It is asked because a file
/// system may use the page cache without a word for a transfer that it cannot do directly.
fn stated_alignments(file: &File) -> Option<[u32; 2]> {
    let found = statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok()?;
    let is_stated = StatxFlags::from_bits_retain(found.stx_mask).contains(StatxFlags::DIOALIGN);
    is_stated.then_some([found.stx_dio_mem_align, found.stx_dio_offset_align])
}

/// Zero says that there is no direct IO.
fn suit_blocks(alignments: [u32; 2]) -> bool {
    alignments.iter().all(|&bytes| BLOCK_BYTES.checked_rem(bytes as usize) == Some(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn direct_io_needs_alignments_that_a_block_has() {
        let stated = [[4, 512], [4096, 4096], [0, 0], [512, 16_384]];
        assert_eq!(stated.map(suit_blocks), [true, true, false, false]);
    }

    /// A misaligned address draws the same error as a file system that accepts the flag and then
    /// refuses the IO.
    #[test]
    fn a_write_refused_at_first_use_is_repeated_buffered() {
        let folder = tempfile::tempdir().unwrap();
        let volume = Volume::create(&folder.path().join("v"), Blocks(2).size(), true).unwrap();
        let mut memory = [AlignedBlock([7; BLOCK_BYTES])];
        let misaligned = &mut memory[0].0[1..];
        let refused =
            rustix::io::pwrite(volume.file().unwrap(), misaligned, 0) == Err(Errno::INVAL);
        if !refused {
            return eprintln!("skipped: this file system accepts misaligned direct IO");
        }
        volume.transfer(Direction::Write, 1, vec![misaligned]).unwrap();
        assert!(!volume.is_direct());
        assert_eq!(volume.read_block(Blocks(0)).unwrap()[..3], [0, 7, 7]);
    }
}
