//! Where a scenario's objects lie. They have no payload, so they may overlap.
//!
//! The store's own policies choose the places. Titles may be millions, so a few hundred lots are stored in
//! their stead, and each title lies somewhere in the lots of its genre.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::scenario::Workload;
use tierstream_config::settings::{ArrayLayout, Model, Placement};
use tierstream_policies::array::shaping::Order;
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::placement::{self, DiskSpace, Mix, Preference, ZoneMap};
use tierstream_policies::time::Pace;
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::{Layout, Segment};
use tierstream_tiers::{Blocks, Extent};

use super::{Machine, Part, Scenario};

const LOTS: u64 = 512;

/// A scenario's disks, as places to put things.
pub(crate) struct Estate {
    pub(crate) lens: Vec<Blocks>,
    layout: ArrayLayout,
    unit: Blocks,
    placement: Placement,
    /// These have no zones: they are for objects whose place has been chosen.
    terrains: Vec<Arc<ZoneMap>>,
    /// For each disk, the lots of each genre. Empty if all titles lie evenly over all of each disk.
    lots: Vec<Vec<Vec<Extent>>>,
}

/// An object that is written at a pace.
#[derive(Clone, Copy)]
pub(crate) struct Recording {
    /// The disk that it is on, or begins on.
    pub(crate) disk: usize,
    pub(crate) pace: Pace,
    pub(crate) len: Blocks,
    pub(crate) begins: Duration,
}

impl Estate {
    pub(crate) fn new(scenario: &Scenario, machine: &Machine) -> Self {
        let Scenario { settings, workload, .. } = scenario;
        let mut estate = Self::bare(scenario, machine.disks.iter().map(|it| it.len).collect());
        let terrain = |disk: &Part, settings| {
            Arc::new(ZoneMap::new(from(Blocks::ZERO, disk.len), &disk.unbound, settings))
        };
        let level = Placement { zones: false, ..settings.placement };
        estate.terrains = machine.disks.iter().map(|disk| terrain(disk, level)).collect();
        if workload.mix.len() > 1 || workload.fill.fraction() < 1.0 {
            let loose = Placement { align_to_tracks: false, ..settings.placement };
            let stock = |disk| stock(workload, terrain(disk, loose), loose);
            estate.lots = machine.disks.iter().map(stock).collect();
        }
        // Only where a seek's length counts is there anything to be had for the further pieces.
        let has_arm = |disk: &Part| matches!(disk.model, Model::Disk(_) | Model::Mems(_));
        estate.placement.side_by_side =
            settings.placement.side_by_side && machine.disks.iter().any(has_arm);
        estate
    }

    /// Disks of these `lens`, of which nothing else is known.
    pub(crate) fn bare(Scenario { settings, .. }: &Scenario, lens: Vec<Blocks>) -> Self {
        let terrain = |&len: &Blocks| Arc::new(ZoneMap::level(from(Blocks::ZERO, len)));
        Self {
            layout: settings.disks.layout,
            unit: Blocks::within(settings.disks.stripe_unit),
            placement: Placement { side_by_side: false, ..settings.placement },
            terrains: lens.iter().map(terrain).collect(),
            lots: Vec::new(),
            lens,
        }
    }

    /// The place on `disk` that is the fraction `part` of the way through the titles of `genre`.
    pub(crate) fn place_of(&self, disk: usize, genre: usize, part: f64) -> f64 {
        let Some(lots) = self.lots.get(disk).map(|genres| &genres[genre]) else { return part };
        let at = part * lots.len() as f64;
        lots.get(at as usize).map_or(part, |lot| {
            (lot.start.0 as f64 + lot.len.0 as f64 * at.fract()) / self.lens[disk].0 as f64
        })
    }

    /// An object of `len` that is on `disk` or begins there. `place` runs from zero at the start of a disk
    /// to one at its end. `None` if it does not fit.
    pub(crate) fn lay_out(&self, disk: usize, place: f64, len: Blocks) -> Option<Layout> {
        let disks = self.disks_of(disk);
        let mut grounds: Vec<_> = disks.map(|disk| self.ground(disk, place, len)).collect();
        let mut layout = Layout::default();
        while layout.len() < len {
            let order = self.order(disk, len - layout.len(), true);
            layout.push(carve(order, Preference::default(), None, &mut grounds)?);
        }
        Some(layout)
    }

    /// The layouts of `recordings` that lie side by side, or `None` if they are not to. They take their
    /// pieces as they come to need them, about the middle of each disk: there they have the mean rate of
    /// those that lie anywhere. What they would write after the run has `ended` is laid out at once.
    pub(crate) fn record(&self, recordings: &[Recording], ended: Duration) -> Option<Vec<Layout>> {
        if !self.placement.side_by_side {
            return None;
        }
        let mut shares = vec![Blocks::ZERO; self.lens.len()];
        for it in recordings {
            let disks = self.disks_of(it.disk);
            let data = disks.len().saturating_sub(self.layout.tolerance()).max(1) as u64;
            let len = it.len.min(it.pace.blocks_in(ended));
            disks.for_each(|disk| shares[disk] += len / data);
        }
        let middle = |disk: usize| self.ground(disk, 0.5, shares[disk]);
        let mut grounds: Vec<_> = (0..self.lens.len()).map(middle).collect();
        let mut layouts = vec![Layout::default(); recordings.len()];
        let mut waiting: BinaryHeap<_> =
            recordings.iter().enumerate().map(|(index, it)| Reverse((it.begins, index))).collect();
        while let Some(Reverse((now, index))) = waiting.pop() {
            let (Recording { disk, pace, len, begins }, layout) =
                (recordings[index], &mut layouts[index]);
            let (left, disks) = (len - layout.len(), self.disks_of(disk));
            if now >= ended {
                self.lay_out(disk, 0.5, left)?
                    .segments()
                    .iter()
                    .for_each(|it| layout.push(it.clone()));
                continue;
            }
            let aim = Preference::new(self.placement, None, Some(pace));
            let piece = placement::growth(layout.len(), self.lens[disk], aim).min(left);
            let order = self.order(disk, piece, piece == left);
            let after = layout.extents().last().map(|(_, extent)| extent.end());
            let segment = carve(order, aim, after, &mut grounds[disks.clone()]).or_else(|| {
                // The disk has been filled, and its oldest recordings make way.
                disks.clone().for_each(|disk| grounds[disk] = self.ground(disk, 0.0, len));
                carve(order, aim, None, &mut grounds[disks])
            });
            layout.push(segment?);
            if layout.len() < len {
                waiting.push(Reverse((begins + pace.time_for(layout.len()), index)));
            }
        }
        Some(layouts.iter().zip(recordings).map(|(layout, it)| layout.cut_to(it.len)).collect())
    }

    /// The disks of an object that begins on `disk`.
    fn disks_of(&self, disk: usize) -> Range<usize> {
        if self.layout == ArrayLayout::Spread { disk..disk + 1 } else { 0..self.lens.len() }
    }

    /// A disk that is free from where an object of `len` begins, if that lies at `place`.
    fn ground(&self, disk: usize, place: f64, len: Blocks) -> (DeviceId, DiskSpace) {
        let start = Blocks((self.lens[disk].saturating_sub(len).0 as f64 * place) as u64);
        let free = FreeSpace::new(from(start, self.lens[disk]));
        (DeviceId(disk), DiskSpace::new(free, self.terrains[disk].clone()))
    }

    fn order(&self, stagger: usize, len: Blocks, is_last: bool) -> Order {
        Order { layout: self.layout, unit: self.unit, most_data: usize::MAX, len, is_last, stagger }
    }
}

fn from(start: Blocks, end: Blocks) -> Extent {
    Extent { start, len: end - start }
}

fn carve(
    order: Order,
    aim: Preference,
    after: Option<Blocks>,
    grounds: &mut [(DeviceId, DiskSpace)],
) -> Option<Segment> {
    let mut grounds: Vec<_> = grounds.iter_mut().map(|(disk, ground)| (*disk, ground)).collect();
    Segment::place(order, aim, after, &mut grounds)
}

/// The lots of each genre, when they have come in turn to an empty disk.
fn stock(workload: &Workload, terrain: Arc<ZoneMap>, settings: Placement) -> Vec<Vec<Extent>> {
    let (area, genres) = (terrain.area(), &workload.mix);
    let len = Blocks((area.len.0 as f64 * workload.fill.fraction()) as u64 / LOTS).max(Blocks::ONE);
    let (mut ground, mut mix) = (DiskSpace::new(FreeSpace::new(area), terrain), Mix::default());
    let mut lots = vec![Vec::new(); genres.len()];
    for _ in 0..LOTS {
        let progress = |&genre: &usize| lots[genre].len() as f64 / genres[genre].space;
        let next = (0..genres.len()).min_by(|a, b| progress(a).total_cmp(&progress(b)));
        let (next, rate) = next.map(|it| (it, Some(genres[it].rate))).unwrap_or_default();
        lots[next].extend(ground.take(len, Preference::new(settings, mix.depth(rate), None), None));
        mix.enter(rate, len);
    }
    lots
}
