//! Which disk a stream is on.
//!
//! A stream waits for its turns on one disk, its post, until it comes to the end of a unit. The post is
//! the disk that has the unit; for a mirror, the less loaded of the two; and where the unit has to be
//! made good from others, the first of theirs.

use std::ops::Range;

use tierstream_config::settings::ArrayLayout;
use tierstream_policies::array::code::Weight;
use tierstream_policies::time::Time;
use tierstream_tiers::Blocks;

use super::Scheduler;
use super::contract::{Allocator, DeviceId, Purpose, StreamId, StreamSpec};
use super::stream::{Leg, Stream};
use crate::Health;
use crate::layout::{Address, Piece};

#[derive(Clone, Debug)]
pub(super) struct Post {
    pub(super) disk: DeviceId,
    /// The stream's blocks for which this holds.
    pub(super) blocks: Range<Blocks>,
    /// Whether they have to be gathered from several disks.
    pub(super) gathers: bool,
    /// Whether `disk` is a fast device that has them in a cell.
    pub(super) is_cached: bool,
}

/// Pieces whose weighted sum is the one that is wanted.
pub(super) type Recipe = Vec<(Piece, Weight)>;

impl<M: Allocator> Scheduler<M> {
    /// Moves the stream to another post, if it has left the blocks of its present one.
    pub(super) fn repost(&mut self, id: StreamId, now: Time) {
        let stream = &self.streams[id];
        if stream.post.blocks.contains(&stream[Leg::Disk].issued) {
            return;
        }
        let follows_cache = self.follows_cache(stream);
        let cached = follows_cache.then(|| self.cached_post(stream, now)).flatten();
        let Some(mut post) = cached.or_else(|| self.disk_post(stream, now)) else { return };
        if follows_cache && !post.is_cached {
            post.blocks.end = post.blocks.end.min(self.cell_end(stream[Leg::Disk].issued));
        }

        self.move_post(id, post.disk);
        self.streams[id].post = post;
    }

    /// Changes the disk of the stream's post. The stream must be refreshed afterwards.
    pub(super) fn move_post(&mut self, id: StreamId, disk: DeviceId) {
        let stream = &mut self.streams[id];
        let from = std::mem::replace(&mut stream.post.disk, disk);
        if stream.promise.is_some() {
            self.lanes[from.0].load.residents -= 1;
            self.lanes[disk.0].load.residents += 1;
        }
    }

    /// The post among the disks for the stream's next block, if it has one.
    fn disk_post(&self, stream: &Stream<M::Payload>, now: Time) -> Option<Post> {
        let (spec, next) = (&stream.spec, stream[Leg::Disk].issued);
        let address = spec.layout.address(spec.content, next)?;
        let (home, shape) = (spec.piece(address), spec.layout.segments()[address.segment].shape);
        let mut post = Post {
            disk: home.disk,
            blocks: next..next + home.extent.len,
            gathers: false,
            is_cached: false,
        };
        if shape.layout == ArrayLayout::Spread {
            post.blocks = Blocks::ZERO..Blocks(u64::MAX);
        } else if stream.is_reader() && spec.purpose != Purpose::Scrub {
            let sources = self.sources(spec, address, &[]).unwrap_or_default();
            post.disk = sources.iter().map(|(piece, _)| piece.disk).min().unwrap_or(home.disk);
            post.gathers = post.disk != home.disk && !shape.is_mirror();
            if let Some(copies) = self.twins(spec, address) {
                self.choose_copy(stream, copies, &mut post, now);
            }
        }
        Some(post)
    }

    /// The best way to read the piece at `address` without the `avoided` disks: from the healthiest disks
    /// possible, and from its own if possible.
    pub(super) fn sources(
        &self,
        spec: &StreamSpec,
        address: Address,
        avoided: &[DeviceId],
    ) -> Option<Recipe> {
        let home = spec.piece(address);
        // Each is a health, and whether the disk is silent.
        let ranks = [
            (Health::Sound, false),
            (Health::Slow, false),
            (Health::Slow, true),
            (Health::Failed, true),
        ];
        ranks.into_iter().find_map(|worst| {
            let usable = |disk: DeviceId| {
                let vitals = &self.lanes[disk.0].vitals;
                (vitals.health, vitals.is_silent()) <= worst && !avoided.contains(&disk)
            };
            if usable(home.disk) && !home.is_missing {
                return Some(vec![(home, Weight::ONE)]);
            }
            spec.layout.sources(spec.object, address, usable)
        })
    }
}

impl StreamSpec {
    pub(super) fn piece(&self, address: Address) -> Piece {
        self.layout.piece(self.object, address)
    }

    /// # Panics
    /// If the track has no such block.
    pub(super) fn address(&self, block: Blocks) -> Address {
        self.layout.address(self.content, block).expect("a stream keeps within its layout")
    }

    /// The copy on `disk` of the piece at `address`, which is the piece itself unless that is elsewhere.
    pub(super) fn piece_on(&self, disk: DeviceId, address: Address) -> Piece {
        let home = self.piece(address);
        if home.disk == disk {
            return home;
        }
        self.layout.sources(self.object, address, |_| true).map_or(home, |copy| copy[0].0)
    }
}
