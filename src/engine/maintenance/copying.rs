//! Reading and copying an object's data, checks and columns in the background.

use std::sync::Arc;

use tierstream_config::Class;
use tierstream_scheduler::layout::{Column, Content, Layout};
use tierstream_scheduler::{Purpose, Service, StreamSpec};
use tierstream_tiers::Direction;

use crate::engine::content::{ContentReader, ContentWriter};
use crate::error::Result;
use crate::live::Driver;
use crate::store::block::Kind;
use crate::store::{Allocation, Object};

const BACKGROUND: Service = Service::Unpaced(Class::Background);

/// All of `content`, as `layout` has it.
pub(super) fn reading(object: &Object, layout: Arc<Layout>, content: Content) -> StreamSpec {
    StreamSpec::new(Direction::Read, object.allocation.id, layout, content, BACKGROUND)
}

/// The same, from the disks that have it and from no other copy.
pub(super) fn checking(object: &Object, layout: Arc<Layout>, content: Content) -> StreamSpec {
    StreamSpec { purpose: Purpose::Scrub, ..reading(object, layout, content) }
}

/// Each column, with its segment's number and its own.
pub(super) fn columns(layout: &Layout) -> impl Iterator<Item = (usize, usize, Column)> + '_ {
    layout.segments().iter().enumerate().flat_map(|(number, segment)| {
        segment.columns.iter().enumerate().map(move |(index, &column)| (number, index, column))
    })
}

/// Copies what `from` reads to its place in `to`, and leaves it unsynced. `count` is told the bytes of each piece.
pub(super) async fn copy(
    driver: &Arc<Driver>,
    object: &Object,
    from: StreamSpec,
    to: &Arc<Allocation>,
    count: impl Fn(usize),
) -> Result<ContentWriter> {
    let writing = StreamSpec { direction: Direction::Write, layout: to.layout(), ..from.clone() };
    let mut writer = ContentWriter::open(driver, writing, Some(Kind::Data), &object.name, to)?;
    let reader = ContentReader::open(driver, object, from)?;
    while let Some(payloads) = reader.next().await? {
        writer.copy(&payloads).await?;
        count(payloads.len());
    }
    Ok(writer)
}
