// ALIAS: the whole file.

use bytes::Bytes;
use tierstream_media::pieces;

use crate::object::ObjectInfo;

#[derive(Default)]
pub(crate) struct Joiner(pieces::Joiner);

impl Joiner {
    pub(crate) fn verbatim() -> Self {
        Self(pieces::Joiner::verbatim())
    }

    pub(crate) fn begin(&mut self, object: &ObjectInfo, len: u64) {
        self.0.begin(object.as_piece(), len);
    }

    pub(crate) fn push(&mut self, bytes: Bytes) {
        self.0.push(bytes);
    }

    pub(crate) fn finish(&mut self) {
        self.0.finish();
    }

    pub(crate) fn pop(&mut self) -> Option<Bytes> {
        self.0.pop()
    }
}
