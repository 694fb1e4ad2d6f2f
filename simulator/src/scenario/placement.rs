//! Where a scenario's objects lie. They have no payload, so they may overlap.
//!
//! The store's own policies choose the places. Titles may be millions, so a few hundred sample extents
//! are placed instead, and each title lies somewhere in the sample extents of its rate class.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::scenario::Workload;
use tierstream_config::settings::{ArrayLayout, Model, Placement};
use tierstream_policies::array::shaping::SegmentRequest;
use tierstream_policies::free_space::FreeSpace;
use tierstream_policies::placement::{self, DiskSpace, Mix, Preference, ZoneMap};
use tierstream_policies::time::Pace;
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::{Layout, Segment};
use tierstream_tiers::{Blocks, Extent};

use super::{DeviceSpec, Machine, Scenario};

/// How many extents stand for all the titles of a disk.
const SAMPLES: u64 = 512;

/// Chooses the places of objects on a scenario's disks.
pub(crate) struct Placer {
    pub(crate) lens: Vec<Blocks>,
    layout: ArrayLayout,
    unit: Blocks,
    placement: Placement,
    /// These have no zones: they are for objects whose place has been chosen.
    zone_maps: Vec<Arc<ZoneMap>>,
    /// For each disk, the sample extents of each rate class. Empty if all titles lie evenly over all of
    /// each disk.
    samples: Vec<Vec<Vec<Extent>>>,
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

impl Placer {
    pub(crate) fn new(scenario: &Scenario, machine: &Machine) -> Self {
        let Scenario { settings, workload, .. } = scenario;
        let mut placer = Self::of_lens(scenario, machine.disks.iter().map(|it| it.len).collect());
        let zone_map = |disk: &DeviceSpec, settings| {
            Arc::new(ZoneMap::new(
                extent_between(Blocks::ZERO, disk.len),
                &disk.own_profile,
                settings,
            ))
        };
        let unzoned = Placement { zones: false, ..settings.placement };
        placer.zone_maps = machine.disks.iter().map(|disk| zone_map(disk, unzoned)).collect();
        if workload.mix.len() > 1 || workload.fill.fraction() < 1.0 {
            let unaligned = Placement { align_to_tracks: false, ..settings.placement };
            let sample_extents =
                |disk| sample_extents(workload, zone_map(disk, unaligned), unaligned);
            placer.samples = machine.disks.iter().map(sample_extents).collect();
        }
        // Only where a seek's length counts is there anything to be had for the further pieces.
        let has_arm = |disk: &DeviceSpec| matches!(disk.model, Model::Disk(_) | Model::Mems(_));
        placer.placement.side_by_side =
            settings.placement.side_by_side && machine.disks.iter().any(has_arm);
        placer
    }

    /// Disks of these `lens`, of which nothing else is known.
    pub(crate) fn of_lens(Scenario { settings, .. }: &Scenario, lens: Vec<Blocks>) -> Self {
        let zone_map = |&len: &Blocks| Arc::new(ZoneMap::flat(extent_between(Blocks::ZERO, len)));
        Self {
            layout: settings.disks.layout,
            unit: Blocks::within(settings.disks.stripe_unit),
            placement: Placement { side_by_side: false, ..settings.placement },
            zone_maps: lens.iter().map(zone_map).collect(),
            samples: Vec::new(),
            lens,
        }
    }

    /// The place on `disk` that is the fraction `part` of the way through the titles of `rate_class`.
    pub(crate) fn place_of(&self, disk: usize, rate_class: usize, part: f64) -> f64 {
        let Some(samples) = self.samples.get(disk).map(|rate_classes| &rate_classes[rate_class])
        else {
            return part;
        };
        let at = part * samples.len() as f64;
        samples.get(at as usize).map_or(part, |sample| {
            (sample.start.0 as f64 + sample.len.0 as f64 * at.fract()) / self.lens[disk].0 as f64
        })
    }

    /// An object of `len` that is on `disk` or begins there. `place` runs from zero at the start of a disk
    /// to one at its end. `None` if it does not fit.
    pub(crate) fn lay_out(&self, disk: usize, place: f64, len: Blocks) -> Option<Layout> {
        let disks = self.disks_of(disk);
        let mut spaces: Vec<_> = disks.map(|disk| self.space_from(disk, place, len)).collect();
        let mut layout = Layout::default();
        while layout.len() < len {
            let request = self.request(disk, len - layout.len(), true);
            layout.push(carve(request, Preference::default(), None, &mut spaces)?);
        }
        Some(layout)
    }

    /// The layouts of `recordings` that lie side by side, or `None` if they are not to. They take their
    /// pieces as they come to need them, about the middle of each disk: there they have the mean rate of
    /// those that lie anywhere. What they would write after the run has `ended` is laid out at once.
    pub(crate) fn lay_out_recordings(
        &self,
        recordings: &[Recording],
        ended: Duration,
    ) -> Option<Vec<Layout>> {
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
        let middle = |disk: usize| self.space_from(disk, 0.5, shares[disk]);
        let mut spaces: Vec<_> = (0..self.lens.len()).map(middle).collect();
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
            let preference = Preference::new(self.placement, None, Some(pace));
            let piece = placement::growth(layout.len(), self.lens[disk], preference).min(left);
            let request = self.request(disk, piece, piece == left);
            let after = layout.extents().last().map(|(_, extent)| extent.end());
            let segment =
                carve(request, preference, after, &mut spaces[disks.clone()]).or_else(|| {
                    // The disk has been filled, and its oldest recordings are overwritten.
                    disks.clone().for_each(|disk| spaces[disk] = self.space_from(disk, 0.0, len));
                    carve(request, preference, None, &mut spaces[disks])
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
    fn space_from(&self, disk: usize, place: f64, len: Blocks) -> (DeviceId, DiskSpace) {
        let start = Blocks((self.lens[disk].saturating_sub(len).0 as f64 * place) as u64);
        let free = FreeSpace::new(extent_between(start, self.lens[disk]));
        (DeviceId(disk), DiskSpace::new(free, self.zone_maps[disk].clone()))
    }

    fn request(&self, stagger: usize, len: Blocks, is_last: bool) -> SegmentRequest {
        SegmentRequest {
            layout: self.layout,
            unit: self.unit,
            most_data: usize::MAX,
            len,
            is_last,
            stagger,
        }
    }
}

fn extent_between(start: Blocks, end: Blocks) -> Extent {
    Extent { start, len: end - start }
}

fn carve(
    request: SegmentRequest,
    preference: Preference,
    after: Option<Blocks>,
    spaces: &mut [(DeviceId, DiskSpace)],
) -> Option<Segment> {
    let mut spaces: Vec<_> = spaces.iter_mut().map(|(disk, space)| (*disk, space)).collect();
    Segment::place(request, preference, after, &mut spaces)
}

/// The sample extents of each rate class, when they have come in turn to an empty disk.
fn sample_extents(
    workload: &Workload,
    zone_map: Arc<ZoneMap>,
    settings: Placement,
) -> Vec<Vec<Extent>> {
    let (area, rate_classes) = (zone_map.area(), &workload.mix);
    let len =
        Blocks((area.len.0 as f64 * workload.fill.fraction()) as u64 / SAMPLES).max(Blocks::ONE);
    let (mut space, mut mix) = (DiskSpace::new(FreeSpace::new(area), zone_map), Mix::default());
    let mut samples = vec![Vec::new(); rate_classes.len()];
    for _ in 0..SAMPLES {
        let progress =
            |&rate_class: &usize| samples[rate_class].len() as f64 / rate_classes[rate_class].space;
        let next = (0..rate_classes.len()).min_by(|a, b| progress(a).total_cmp(&progress(b)));
        let (next, rate) = next.map(|it| (it, Some(rate_classes[it].rate))).unwrap_or_default();
        samples[next].extend(space.take(
            len,
            Preference::new(settings, mix.depth(rate), None),
            None,
        ));
        mix.record(rate, len);
    }
    samples
}
