//! Which disk a stream is assigned to.
//!
//! It is the disk that has the stream's next unit; for a mirror, the less loaded of the two; and where the
//! unit is lost, the one with a check to substitute, or else the first of those that it is reconstructed from.

use std::time::Duration;

use tierstream_config::Class;
use tierstream_config::settings::{ArrayLayout, MirrorReads};
use tierstream_policies::array::code::Weight;
use tierstream_policies::array::geometry::Cell;
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Extent};

use super::Array;
use crate::devices::{Device, Devices};
use crate::layout::{Address, Content, Piece};
use crate::step::{Leg, Step};
use crate::streams::{Assignment, Source, Stream, Streams};
use crate::{DeviceId, Health, Payload, Purpose, StreamSpec};

impl<P: Payload> Array<P> {
    /// The disk for the next block of a stream of `class`, if it has one. No request is longer than a `chunk`.
    pub(crate) fn assignment(
        &self,
        stream: &Stream<P>,
        class: Class,
        (devices, streams): (&Devices<P>, &Streams<P>),
        chunk: Blocks,
        now: Time,
    ) -> Option<Assignment> {
        let (spec, next) = (stream.spec(), stream[Leg::Disk].issued);
        let address = spec.layout.address(spec.content, next)?;
        let (home, shape) = (spec.piece(address), spec.layout.segments()[address.segment].shape);
        let blocks = next..next + home.extent.len;
        let mut assignment = Assignment { device: home.disk, blocks, source: Source::Stored };
        if shape.layout == ArrayLayout::Spread {
            assignment.blocks = Blocks::ZERO..Blocks(u64::MAX);
        } else if let Some(copies) = copies(spec, address, devices) {
            if class == Class::Interactive {
                assignment.device = nearer(copies, |disk| request_wait(&devices[disk], streams));
                if self.mirror_reads == MirrorReads::Split {
                    split(&mut assignment, stream, copies, devices, chunk);
                }
            } else {
                assignment.device = nearer(copies, |disk| devices[disk].pressure(now));
            }
        } else if stream.is_reader() && spec.purpose != Purpose::Scrub {
            let terms = best_terms(spec, address, &[], devices).unwrap_or_default();
            assignment.device =
                terms.iter().map(|(piece, _)| piece.disk).min().unwrap_or(home.disk);
            if assignment.device != home.disk && !shape.is_mirror() {
                (assignment.device, assignment.source) = substitute(stream, address, devices)
                    .unwrap_or((assignment.device, Source::Reconstructed));
            }
        }
        Some(assignment)
    }
}

/// A check on a sound disk that a reader can stage in place of its next blocks, which are at `address`. Their whole
/// row must pass through the stage.
fn substitute<P: Payload>(
    stream: &Stream<P>,
    address: Address,
    devices: &Devices<P>,
) -> Option<(DeviceId, Source)> {
    let stage = stream.stage().filter(|_| stream.row_lead() > Blocks::ZERO)?;
    let (spec, next) = (stream.spec(), stream[Leg::Disk].issued);
    let (row, shape) = (stream.row_of(next), spec.layout.segments()[address.segment].shape);
    if row.start < stage.first() || row.end > spec.blocks.end {
        return None;
    }
    let unit = next - address.cell.offset..next + shape.rest_of_unit(address.cell);
    (0..shape.layout.tolerance()).find_map(|check| {
        let Piece { disk, is_missing, .. } = stream.check_piece(address, check);
        let is_sound = devices[disk].health() == Health::Sound && !is_missing;
        (is_sound && stream.substitutes().allows(check, unit.clone(), row.clone()))
            .then_some((disk, Source::Substitute(check)))
    })
}

/// Where the blocks lie that a step of a disk reads: at the stream's own place, unless they are a substitute.
pub(super) fn address_of(spec: &StreamSpec, step: &Step) -> Address {
    let own = spec.address(step.first);
    let shape = spec.layout.segments()[own.segment].shape;
    let checks =
        (shape.data..shape.width()).map(|slot| Address { cell: Cell { slot, ..own.cell }, ..own });
    let mut places = std::iter::once(own).chain(checks);
    places.find(|&it| spec.piece(it).tag == step.tag).expect("a step reads from its row")
}

/// The best way to read the piece at `address` without the `avoided` disks, as pieces whose weighted sum it
/// is: from the healthiest disks possible, and from its own if possible.
pub(super) fn best_terms<P: Payload>(
    spec: &StreamSpec,
    address: Address,
    avoided: &[DeviceId],
    devices: &Devices<P>,
) -> Option<Vec<(Piece, Weight)>> {
    let home = spec.piece(address);
    // Each is a health, and whether the disk is silent.
    let ranks = [
        (Health::Sound, false),
        (Health::Slow, false),
        (Health::Slow, true),
        (Health::Failed, true),
    ];
    ranks.into_iter().find_map(|worst| {
        let is_usable = |disk: DeviceId| {
            let rank = (devices[disk].health(), devices[disk].monitor().is_silent());
            rank <= worst && !avoided.contains(&disk)
        };
        if is_usable(home.disk) && !home.is_missing {
            return Some(vec![(home, Weight::ONE)]);
        }
        spec.layout.sources(spec.object, address, is_usable)
    })
}

/// The other disk from which a reader could have its next block, if that is mirrored.
pub(crate) fn other_copy<P: Payload>(stream: &Stream<P>, devices: &Devices<P>) -> Option<DeviceId> {
    let (spec, assigned) = (stream.spec(), stream.assignment().device);
    let address = spec.layout.address(spec.content, stream[Leg::Disk].issued)?;
    let copies = copies(spec, address, devices).filter(|copies| copies.contains(&assigned))?;
    copies.into_iter().find(|&disk| disk != assigned)
}

/// The disk that is out of service, if `step` is a last resort for lack of it: a read of a column that has
/// missed some writes.
pub(crate) fn failed_partner<P: Payload>(
    step: &Step,
    streams: &Streams<P>,
    devices: &Devices<P>,
) -> Option<DeviceId> {
    let spec = streams.get(step.stream).filter(|_| step.reads_disk())?.spec();
    let address = spec.layout.address(spec.content, step.first)?;
    let columns = &spec.layout.segments()[address.segment].columns;
    columns.iter().find(|column| column.disk == step.disk && column.is_missing)?;
    let mut others = columns.iter().map(|column| column.disk).filter(|&disk| disk != step.disk);
    others.find(|&disk| devices[disk].health() >= Health::Failed)
}

/// The disks of a mirrored piece, if both are sound and either may be read.
fn copies<P: Payload>(
    spec: &StreamSpec,
    address: Address,
    devices: &Devices<P>,
) -> Option<[DeviceId; 2]> {
    let is_mirror = spec.layout.segments()[address.segment].shape.is_mirror();
    let reads_data = (spec.direction, spec.content) == (Direction::Read, Content::Data);
    if !is_mirror || !reads_data || spec.purpose == Purpose::Scrub {
        return None;
    }
    let is_sound = |disk: DeviceId| devices[disk].health() == Health::Sound;
    let home = Some(spec.piece(address)).filter(|home| is_sound(home.disk) && !home.is_missing)?;
    let copy = spec.layout.sources(spec.object, address, is_sound)?;
    Some([home.disk, copy[0].0.disk])
}

fn nearer([first, second]: [DeviceId; 2], wait: impl Fn(DeviceId) -> Duration) -> DeviceId {
    std::cmp::min_by_key(first, second, |&disk| wait(disk))
}

/// About how long a further interactive request would wait for `disk`.
fn request_wait<P: Payload>(disk: &Device<P>, streams: &Streams<P>) -> Duration {
    let queue = disk.timing().step_cost * disk.queue().count(Class::Interactive) as u32;
    disk.pipeline().cost() + disk.committed_cost(streams) + queue
}

/// Has an interactive read alternate between the `copies`, so that both disks work on it at once.
fn split<P: Payload>(
    assignment: &mut Assignment,
    stream: &Stream<P>,
    copies: [DeviceId; 2],
    devices: &Devices<P>,
    chunk: Blocks,
) {
    let (blocks, next) = (&stream.spec().blocks, assignment.blocks.start);
    if next > blocks.start {
        assignment.device = copies[usize::from(copies[0] == stream.assignment().device)];
        return;
    }
    // Each half takes an access, and the later of two is later than one.
    let (costs, half) = (devices[assignment.device].costs(), (blocks.end - next) / 2);
    let saved = costs.transfer(Direction::Read, Extent { start: Blocks::ZERO, len: half });
    if saved * 2 >= costs.access(Direction::Read) {
        assignment.blocks.end = assignment.blocks.end.min(next + half.clamp(Blocks::ONE, chunk));
    }
}
