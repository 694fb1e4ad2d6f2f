//! What goes into a queue and what comes out.
//!
//! An operation takes its buffer by value and the completion hands it back, so no caller can
//! touch or free memory that the kernel is using.

use std::io;
use std::sync::Arc;

use tierstream_config::settings::Model;

use crate::{Blocks, Buffer, Extent, Volume};

/// A volume as a queue drives it.
#[derive(Clone, Debug)]
pub struct Device {
    /// Where the bytes go.
    pub volume: Arc<Volume>,
    /// If set, no command completes before it would on this model.
    pub model: Option<Model>,
}

/// One command for one device.
#[derive(Debug)]
pub struct Request<T> {
    /// Comes back in the completion.
    pub tag: T,
    /// An index into the devices that the queue was made with.
    pub device: usize,
    /// What to do.
    pub operation: Operation,
}

/// What a device can be asked to do.
#[derive(Debug)]
pub enum Operation {
    /// Fills the whole buffer.
    Read {
        /// The first block.
        at: Blocks,
        /// Where the blocks go.
        buffer: Buffer,
    },
    /// Fills the buffer from a [foreign](Volume::foreign) file on the device, as far as that goes.
    ReadFile {
        /// The file.
        file: Arc<Volume>,
        /// The first block in the file.
        from: Blocks,
        /// What the device's model is to take it for.
        place: Extent,
        /// Where the blocks go.
        buffer: Buffer,
    },
    /// Reads one block that the disk itself has to deliver, which keeps it from spinning down.
    Touch {
        /// Where to begin looking for such a block.
        near: Blocks,
        /// Room for it.
        buffer: Buffer,
    },
    /// Writes the whole buffer.
    Write {
        /// The first block.
        at: Blocks,
        /// The blocks to write.
        buffer: Buffer,
    },
    /// Makes durable the writes that had completed when this was submitted. It does not wait for
    /// those still in flight.
    Sync,
}

/// The end of a request.
#[derive(Debug)]
pub struct Completion<T> {
    /// The request's tag.
    pub tag: T,
    /// The request's buffer, whatever the result. Empty for a sync.
    pub buffer: Buffer,
    /// `Ok` only if every byte was moved.
    pub result: io::Result<()>,
}
