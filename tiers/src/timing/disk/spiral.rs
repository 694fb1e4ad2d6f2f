//! Where each sector lies on the platters, and when it passes the head.
//!
//! Picture one transfer of the whole disk, begun at time zero: it reaches every sector at a known
//! time. Any other transfer is a piece of that one, a whole number of rotations earlier or later.
//! So this one function gives both the angle of a sector and the length of a transfer, with all
//! its track switches, skews and spares.

use std::time::Duration;

use tierstream_config::settings::model::{Cylinders, Disk, Spares, TrackZone, Zone};

use crate::geometry::ZoneAngles;
use crate::timing::Seconds;

/// Where the head must be for a sector.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Track {
    pub(super) cylinder: u64,
    pub(super) surface: u64,
}

/// A sector's place in space and time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spot {
    pub(super) track: Track,
    /// The sectors before it on its track.
    pub(super) index: u64,
    /// When the transfer of the whole disk enters it, and leaves it.
    pub(super) enters: Seconds,
    pub(super) leaves: Seconds,
}

#[derive(Clone, Debug)]
pub(super) struct Spiral {
    /// Never empty. The last goes on past the end of the device.
    bands: Vec<ScaledZone>,
    surfaces: u64,
    /// The model's cylinders for each cylinder's worth of this device.
    stretch: f64,
}

/// A zone, holding its share of the device.
#[derive(Clone, Debug)]
struct ScaledZone {
    zone: Zone,
    first_sector: u64,
    starts: Seconds,
    sector_time: Seconds,
    /// From the start of one track to the start of the next, and likewise for cylinders.
    track_time: Seconds,
    cylinder_time: Seconds,
}

impl Spiral {
    /// The spiral of a device of `len` sectors, whose head needs `settle` after every switch.
    pub(super) fn new(disk: &Disk, len: u64, settle: Duration) -> Self {
        let stretch = disk.sectors as f64 / len as f64;
        let mut spiral = Self { bands: Vec::new(), surfaces: disk.surfaces, stretch };
        let rotation = disk.rotation.as_secs_f64();
        let mut sectors_before = 0;
        for &zone in &disk.zones {
            let sector_time = rotation / zone.sectors_per_track as f64;
            // A skew shorter than the switch costs a rotation. Spares at the end of a track give
            // the switch a head start.
            let step = |skew: Duration, switch: Duration, tracks: u64| {
                let spares = if tracks.is_multiple_of(zone.group_tracks) { zone.spares } else { 0 };
                let late = (switch + settle).saturating_sub(skew).as_secs_f64();
                let late = (late - spares as f64 * sector_time).max(0.0);
                rotation * (1.0 + (late / rotation).ceil()) + skew.as_secs_f64()
            };
            let track_time = step(zone.track_skew, disk.head_switch, 1);
            let next_cylinder = disk.seek[0].1.max(disk.head_switch);
            let cylinder_time = track_time * (disk.surfaces - 1) as f64
                + step(zone.cylinder_skew, next_cylinder, disk.surfaces);
            let first_sector = (sectors_before as f64 / stretch) as u64;
            // A zone takes over with no gap of its own: a small device crosses zones far more
            // often than the disk does, and must keep its rate.
            let starts =
                if spiral.bands.is_empty() { 0.0 } else { spiral.spot(first_sector).enters };
            spiral.bands.push(ScaledZone {
                zone,
                first_sector,
                starts,
                sector_time,
                track_time,
                cylinder_time,
            });
            sectors_before += zone.sectors(disk.surfaces);
        }
        spiral
    }

    pub(super) fn spot(&self, sector: u64) -> Spot {
        let band = &self.bands[self.bands.partition_point(|it| it.first_sector <= sector) - 1];
        let (zone, within) = (&band.zone, sector - band.first_sector);
        let slot = within + within / zone.group_sectors() * zone.spares;
        let (track, index) = (slot / zone.sectors_per_track, slot % zone.sectors_per_track);
        let (cylinder, surface) = (track / self.surfaces, track % self.surfaces);
        let enters = band.starts
            + cylinder as f64 * band.cylinder_time
            + surface as f64 * band.track_time
            + index as f64 * band.sector_time;
        let inwards = slot as f64 * self.stretch / (zone.sectors_per_track * self.surfaces) as f64;
        let cylinder = zone.first_cylinder + (inwards as u64).min(zone.cylinders - 1);
        Spot {
            track: Track { cylinder, surface },
            index,
            enters,
            leaves: enters + band.sector_time,
        }
    }

    /// The zones that hold any of the device.
    pub(super) fn zones(&self) -> impl Iterator<Item = (TrackZone, ZoneAngles)> {
        let bands = self.bands.chunk_by(|one, next| one.first_sector == next.first_sector);
        bands.filter_map(<[ScaledZone]>::last).map(|band| {
            let ScaledZone { zone, first_sector, starts, track_time, cylinder_time, .. } = *band;
            let spares = Spares { sectors: zone.spares, every_tracks: zone.group_tracks };
            let tracks = TrackZone {
                first_sector,
                sectors_per_track: zone.sectors_per_track,
                cylinders: Some(Cylinders { surfaces: self.surfaces, first_surface: 0 }),
                spares: (zone.spares > 0).then_some(spares),
            };
            let angles = ZoneAngles {
                starts,
                track_time,
                cylinder_time,
                first_step: zone.first_cylinder,
                steps: zone.cylinders,
                steps_per_cylinder: self.stretch,
            };
            (tracks, angles)
        })
    }

    /// How many sectors the transfer of the whole disk has left behind at `time`.
    pub(super) fn passed(&self, time: Seconds) -> u64 {
        let band = &self.bands[self.bands.partition_point(|it| it.starts <= time).max(1) - 1];
        let zone = &band.zone;
        let mut rest = time - band.starts;
        let mut take = |each: Seconds, most: u64| {
            let count = ((rest / each) as u64).min(most);
            rest -= count as f64 * each;
            count
        };
        let cylinder_slots = zone.sectors_per_track * self.surfaces;
        let slot = take(band.cylinder_time, u64::MAX / 4 / cylinder_slots) * cylinder_slots
            + take(band.track_time, self.surfaces - 1) * zone.sectors_per_track
            + take(band.sector_time, zone.sectors_per_track);
        let (data, group) = (zone.group_sectors(), zone.group_sectors() + zone.spares);
        band.first_sector + slot / group * data + (slot % group).min(data)
    }
}

#[cfg(test)]
mod tests {
    use tierstream_config::settings::Model;

    use super::*;

    #[test]
    fn time_leads_back_to_the_sector_through_zones_skews_and_spares() {
        for name in ["st32171w", "st39102lw", "hdd-7200"] {
            let Ok(Model::Disk(disk)) = Model::load(name) else { panic!("{name} is a disk") };
            for len in [disk.sectors, 20_000] {
                let spiral = Spiral::new(&disk, len, Duration::ZERO);
                for sector in (0..len).step_by(len as usize / 9973) {
                    let Spot { enters, leaves, .. } = spiral.spot(sector);
                    assert_eq!(spiral.passed(enters.midpoint(leaves)), sector, "{name}");
                }
            }
        }
    }
}
