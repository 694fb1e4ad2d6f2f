pub(crate) use tierstream_media::container::{
    Media, ReadAt as Source, SHORTEST_READ, examine, may_have_rate,
}; // ALIAS
pub(crate) use tierstream_media::packet::SYNC; // ALIAS
