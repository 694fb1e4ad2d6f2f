//! A modelled disk's geometry, in the form in which a profile has it.

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::model::Disk;

use super::spiral::Spiral;
use crate::geometry::Arm;
use crate::timing::{duration, sector_time};
use crate::{Blocks, Mechanics, Sectors, Tracks};

/// The mechanics of a device of `len` blocks that is laid over `disk`.
pub(crate) fn mechanics(disk: &Disk, len: Blocks) -> Mechanics {
    let len = Sectors::from(len).0.clamp(1, Sectors::MAX.0);
    let (zones, zone_angles): (Vec<_>, Vec<_>) =
        Spiral::new(disk, len, Duration::ZERO).zones().unzip();
    let (overheads, bus) = (disk.overheads, sector_time(disk.bus));
    let write =
        if disk.cache.write_segments > 0 { overheads.write_hit } else { overheads.write_miss };
    // Behind a bus that is slower than the platters, a completion says little about their angle.
    let keeps_up = |sectors: u64| bus * sectors as f64 <= disk.rotation.as_secs_f64();
    let is_predictable = disk.zones.iter().all(|zone| keeps_up(zone.sectors_per_track));
    Mechanics {
        tracks: Tracks::new(zones),
        zone_angles: zone_angles.into(),
        rotation: disk.rotation,
        arm: Arc::new(Arm {
            seek: disk.seek.clone(),
            head_switch: disk.head_switch,
            read_overhead: overheads.read_miss.read,
            write_overhead: write.read,
            write_settle: disk.write_settle,
        }),
        lag: duration(bus) + overheads.read_completion,
        margin: if is_predictable { Mechanics::LEAST_MARGIN } else { disk.rotation },
    }
}
