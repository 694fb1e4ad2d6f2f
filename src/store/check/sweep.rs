//! Reading through the disks, all at once and in long runs.

use std::io;
use std::sync::mpsc;
use std::{panic, thread};

use tierstream_config::settings::Settings;
use tierstream_tiers::{BLOCK_BYTES, Blocks, BufferPool, Extent, Volume};

use crate::error::{Error, Result};
use crate::store::device::Device;
use crate::store::tuning::TUNING;

/// Each disk has a thread, and 256 of the usual stacks would not fit a small address space.
const STACK_BYTES: usize = 256 << 10;

/// Is told how many bytes have been read, and how many are to be in all.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(u64, u64);

/// What is done with one disk's blocks, which come in order of place.
pub(super) trait Visitor: Send {
    /// `block` is `None` if the disk cannot read it.
    fn visit(&mut self, at: Blocks, block: Option<&[u8]>) -> Result<()>;
}

pub(super) struct Route<'a, V> {
    pub(super) disk: &'a Device,
    /// In order of place.
    pub(super) extents: Box<dyn Iterator<Item = Result<Extent>> + Send>,
    /// Their length in all.
    pub(super) blocks: Blocks,
    pub(super) visitor: V,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Swept {
    pub(super) blocks: Blocks,
    pub(super) unreadable: Blocks,
}

pub(super) fn sweep(
    routes: Vec<Route<'_, impl Visitor>>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Swept> {
    let blocks: Blocks = routes.iter().map(|route| route.blocks).sum();
    let share = Blocks::within(settings.dram.size) / routes.len().max(1) as u64;
    let longest = share.clamp(Blocks::ONE, TUNING.check_read_blocks);
    let pool = &BufferPool::new(longest * routes.len() as u64)?;

    let (report, reports) = mpsc::channel();
    thread::scope(|scope| {
        let mut readers = Vec::new();
        for route in routes {
            let report = report.clone();
            let reader = thread::Builder::new().stack_size(STACK_BYTES);
            readers.push(reader.spawn_scoped(scope, move || {
                // Nobody listens if another thread could not be started.
                route.follow(pool, longest, |len| report.send(len).is_ok())
            })?);
        }
        drop(report);
        let mut done = Blocks::ZERO;
        for len in reports {
            done += len;
            progress(done.bytes(), blocks.bytes());
        }
        let ended = readers
            .into_iter()
            .map(|reader| reader.join().unwrap_or_else(|panicked| panic::resume_unwind(panicked)));
        Ok(Swept { blocks, unreadable: ended.sum::<Result<_>>()? })
    })
}

impl<'a, V: Visitor> Route<'a, V> {
    pub(super) fn through_all_of(disk: &'a Device, visitor: V) -> Self {
        let area = disk.label.data_area();
        Self { disk, extents: Box::new([Ok(area)].into_iter()), blocks: area.len, visitor }
    }

    /// Returns how much was unreadable. `goes_on` is told of each read.
    fn follow(
        self,
        pool: &BufferPool,
        longest: Blocks,
        goes_on: impl Fn(Blocks) -> bool,
    ) -> Result<Blocks> {
        let Self { disk: Device { volume, config, .. }, extents, mut visitor, .. } = self;
        let mut losses = Losses::default();
        for extent in extents {
            for read in manifest_blocks(extent?, longest) {
                let mut buffer = pool.take(read.len).expect("the pool has a share for each disk");
                let places = (read.start.0..read.end().0).map(Blocks);
                if volume.read(read.start, &mut buffer).is_ok() {
                    losses.in_a_row = Blocks::ZERO;
                    let blocks = buffer.runs().flat_map(|run| run.chunks_exact(BLOCK_BYTES));
                    places
                        .zip(blocks)
                        .try_for_each(|(at, block)| visitor.visit(at, Some(block)))?;
                } else {
                    for at in places {
                        let block = losses.salvage(volume, at).map_err(Error::at(&config.path))?;
                        visitor.visit(at, block.as_ref().map(|block| &block[..]))?;
                    }
                }
                if !goes_on(read.len) {
                    return Ok(losses.total);
                }
            }
        }
        Ok(losses.total)
    }
}

#[derive(Default)]
struct Losses {
    total: Blocks,
    in_a_row: Blocks,
}

impl Losses {
    /// One bad sector fails a whole long read, so its blocks are tried one by one.
    fn salvage(&mut self, volume: &Volume, at: Blocks) -> io::Result<Option<[u8; BLOCK_BYTES]>> {
        match volume.read_block(at) {
            Ok(block) => {
                self.in_a_row = Blocks::ZERO;
                Ok(Some(block))
            }
            Err(error) if self.in_a_row >= TUNING.check_dead_after_blocks => Err(error),
            Err(_) => {
                self.in_a_row += Blocks::ONE;
                self.total += Blocks::ONE;
                Ok(None)
            }
        }
    }
}

fn manifest_blocks(extent: Extent, longest: Blocks) -> impl Iterator<Item = Extent> {
    let starts = (extent.start.0..extent.end().0).step_by(longest.0 as usize).map(Blocks);
    starts.map(move |start| Extent { start, len: longest.min(extent.end() - start) })
}
