//! Reading a fast scan.

use std::sync::Arc;

use bytes::Bytes;
use tierstream_media::scan::{Frame, Mux, Plan};
use tokio::io::AsyncReadExt;

use crate::engine::reading::Readers;
use crate::engine::{ReadOptions, Reader};
use crate::error::Result;
use crate::object::ObjectInfo;
use crate::store::Object;

pub(crate) struct Scanner {
    readers: Arc<Readers>,
    owner: ObjectInfo,
    /// The level that is read.
    source: Object,
    plan: Plan,
    mux: Mux,
    shown: usize,
    /// The reader of all the frames if they are sequential, and otherwise of the next frame.
    reader: Option<Reader>,
    /// As much of the next frame as has been read.
    frame: Vec<u8>,
}

impl Scanner {
    pub(super) fn open(
        readers: &Arc<Readers>,
        owner: ObjectInfo,
        source: Object,
        plan: Plan,
        options: ReadOptions,
    ) -> Result<Self> {
        let mut reader = None;
        if let Some(first) = plan.frames.first().filter(|_| plan.is_sequential()) {
            let usual = plan.rate.filter(|_| options.request.is_open_to_a_rate());
            let options =
                usual.into_iter().fold(options, ReadOptions::rate).range(first.bytes.start..);
            reader = Some(readers.open(source.clone(), &options)?);
        }
        let (readers, mux) = (readers.clone(), plan.mux());
        Ok(Self { readers, owner, source, plan, mux, shown: 0, reader, frame: Vec::new() })
    }

    /// The object that is being scanned.
    pub(crate) fn owner(&self) -> &ObjectInfo {
        &self.owner
    }

    pub(crate) async fn next_frame(&mut self) -> Result<Option<Bytes>> {
        let Some(Frame { bytes, ticks }) = self.plan.frames.get(self.shown).cloned() else {
            self.reader = None;
            return Ok(None);
        };
        let reader = match &mut self.reader {
            Some(reader) => reader,
            none => {
                let options = ReadOptions::new().range(bytes.clone()).internal();
                none.insert(self.readers.open(self.source.clone(), &options)?)
            }
        };
        let lacking = bytes.end - bytes.start - self.frame.len() as u64;
        reader.take(lacking).read_to_end(&mut self.frame).await?;
        self.reader.take_if(|reader| reader.is_at_end());
        self.shown += 1;
        let picture = self.plan.picture(&std::mem::take(&mut self.frame));
        Ok(Some(self.mux.frame(&picture, ticks).into()))
    }
}
