//! Fuzz targets for the records on the disks and in the catalog.
//!
//! The input is a record's body. It is given a right checksum here, or no mutation would get past that.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use tierstream_policies::free_space::FreeSpace;
use tierstream_scheduler::ObjectId;
use tierstream_scheduler::layout::Content;
use tierstream_tiers::faults::PowerSupply;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Volume};

use super::block::{self, Kind, PAYLOAD_BYTES};
use super::check::found::{FoundManifest, ManifestBlocks};
use super::label::{self, DiskNumber, Label};
use super::manifest::{Manifest, Record};
use super::roster::Registry;
use super::sort::Scratch;
use super::usage::{Counter, Totals};
use crate::footage::Period;
use crate::fuzzing::accepted;

pub(crate) fn label(input: &[u8]) -> Option<()> {
    let mut block = [b' '; BLOCK_BYTES];
    let label = [&b"tierstream\0\0\x01\0\0\0"[..], input].concat();
    block.get_mut(..label.len())?.copy_from_slice(&label);
    block::stamp_checksum(&mut block);
    Label::is_torn(&block);

    let medium = PowerSupply::new(0).medium(Blocks(300).bytes());
    let volume = Volume::on_medium(&medium, Path::new("volume")).unwrap();
    volume.write_block(Blocks::ZERO, &block).unwrap();
    let label = accepted(Label::read(&volume, None))??;
    // As when a pool is opened.
    if label.blocks <= volume.len() && label.write(&volume).is_ok() {
        assert!(!label.has_damaged_copy(&volume) && label.data_area().end() < volume.len());
        assert_eq!(Label::read(&volume, None).unwrap(), Some(label));
    }
    Some(())
}

/// A manifest as a rebuild finds it, in blocks that lie in the wrong order.
pub(crate) fn manifest(input: &[u8]) -> Option<()> {
    let said: Option<Manifest> = serde_json::from_slice(input).ok();
    let mark = said.map_or(ObjectId(0), |it| it.mark());
    let manifest_blocks = ManifestBlocks::new(&Scratch::in_folder(&std::env::temp_dir()));
    for (payload, number) in input.chunks(PAYLOAD_BYTES / 16).zip(0..100) {
        let mut block = [0; BLOCK_BYTES];
        block[..payload.len()].copy_from_slice(payload);
        block::seal(&mut block, mark, Blocks(number), Kind::Manifest);
        manifest_blocks.add(DiskNumber(0), Blocks(400 - number), &block).unwrap();
    }
    let FoundManifest { manifest, site } =
        manifest_blocks.assemble().unwrap().next()?.unwrap().1.pop()?;
    enter(&Record { manifest, sites: vec![site] })
}

pub(crate) fn record(input: &[u8]) -> Option<()> {
    enter(&accepted(serde_json::from_slice(input))?)
}

pub(crate) fn is_register(json: &[u8]) -> bool {
    serde_json::from_slice::<Registry>(json).is_ok()
}

pub(crate) fn is_tally(json: &serde_json::Value) -> bool {
    serde_json::from_value::<Counter>(json.clone()).is_ok()
}

/// Does what opening a pool, listing an object and reading it do.
fn enter(record: &Record) -> Option<()> {
    let info = record.manifest.info();
    serde_json::to_string(&info).unwrap();
    let began = UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    assert!(Period::of(began..began + Duration::from_secs(2)).bytes_of(&info).end <= info.size);

    let mut disks = vec![FreeSpace::new(label::data_area(label::BOUNDLESS)); 8];
    for (disk, extent) in record.extents()? {
        disks.get_mut(disk.0 as usize)?.take_exactly(extent).then_some(())?;
    }
    let layout = record.numbered_layout()?;
    Totals::default().count(record, &layout);
    let len = layout.len();
    for block in [Blocks::ZERO, len / 2, len.saturating_sub(Blocks::ONE)] {
        let Some(spot) = layout.address(Content::Data, block) else { continue };
        let piece = layout.piece(record.id(), spot);
        let holds = |(disk, run): (_, tierstream_tiers::Extent)| {
            disk == piece.disk && run.start <= piece.extent.start && piece.extent.end() <= run.end()
        };
        assert!(piece.extent.len > Blocks::ZERO && layout.extents().any(holds));
        layout.sources(record.id(), spot, |disk| disk != piece.disk);
        assert_eq!(layout.cut_to(block).len(), block);
    }
    Some(())
}
