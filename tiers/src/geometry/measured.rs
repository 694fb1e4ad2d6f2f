//! Mechanics from what the deep profiler found. The arm's way is counted in tracks.

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::model::{Findings, Rotation, Seeks, Skews, TrackZone};

use super::{Arm, Mechanics, Tracks, ZoneAngles};
use crate::timing::Seconds;
use crate::{Blocks, Sectors};

const PICOS_PER_SECOND: f64 = 1e12;

impl Mechanics {
    /// `None` unless seeking just in time was seen to work.
    pub(crate) fn verified(findings: &Findings) -> Option<Self> {
        let Findings { rotation, tracks, skews, seeks, margin_nanos, .. } = findings;
        let margin = Duration::from_nanos(*margin_nanos.found()?);
        let measured =
            Self::measured(rotation.found()?, tracks.found()?, skews.found()?, seeks.found()?);
        Some(Self { margin, ..measured })
    }

    pub(crate) fn measured(
        rotation: &Rotation,
        zones: &[TrackZone],
        skews: &[Skews],
        seeks: &Seeks,
    ) -> Self {
        let ends = zones.iter().skip(1).map(|next| next.first_sector).chain([Sectors::MAX.0]);
        let mut first_step = 0;
        let angles = |((zone, skews), end): ((&TrackZone, &Skews), u64)| {
            let seconds = |picos: u64| picos as f64 / PICOS_PER_SECOND;
            let (surfaces, steps) = (surfaces(zone), zone.track_of(end - 1) + 1);
            let track_time = seconds(skews.track_picos);
            first_step += steps;
            ZoneAngles {
                starts: seconds(skews.start_picos),
                track_time,
                cylinder_time: track_time * (surfaces - 1.0) + seconds(skews.cylinder_picos),
                first_step: first_step - steps,
                steps,
                steps_per_cylinder: surfaces,
            }
        };
        let mut mechanics = Self {
            tracks: Tracks::new(zones),
            zone_angles: zones.iter().zip(skews).zip(ends).map(angles).collect(),
            rotation: Duration::from_nanos(rotation.nanos),
            arm: Arc::default(),
            lag: Duration::ZERO,
            margin: Duration::ZERO,
        };
        mechanics.arm = Arc::new(mechanics.arm_of(seeks));
        mechanics
    }

    /// Overheads cannot be told from the shortest seek, so even no move at all is given its time.
    fn arm_of(&self, seeks: &Seeks) -> Arm {
        let least = seeks.points.iter().map(|it| it.nanos).min().unwrap_or_default();
        let points = seeks.points.iter();
        Arm {
            seek: points
                .map(|it| (self.step_of(Blocks(it.blocks)), Duration::from_nanos(it.nanos - least)))
                .collect(),
            read_overhead: Duration::from_nanos(least),
            write_overhead: Duration::from_nanos(least + seeks.write_extra_nanos),
            ..Arm::default()
        }
    }
}

impl ZoneAngles {
    /// Its angles as they are saved.
    pub(crate) fn skews(&self, zone: &TrackZone, rotation: Seconds) -> Skews {
        let turn = (rotation * PICOS_PER_SECOND).round() as i64;
        let picos =
            |time: Seconds| ((time * PICOS_PER_SECOND).round() as i64).rem_euclid(turn) as u64;
        let cylinder_picos = picos(self.cylinder_time - self.track_time * (surfaces(zone) - 1.0));
        let track_picos =
            if zone.cylinders.is_some() { picos(self.track_time) } else { cylinder_picos };
        Skews { start_picos: picos(self.starts), track_picos, cylinder_picos }
    }
}

fn surfaces(zone: &TrackZone) -> f64 {
    zone.cylinders.map_or(1.0, |it| it.surfaces as f64)
}
