//! The boundaries of a disk's tracks.

use std::ops::Range;
use std::sync::Arc;

use tierstream_config::settings::model::TrackZone;

use crate::Sectors;

/// The tracks of one device, in its own addresses.
#[derive(Clone, Debug, PartialEq)]
pub struct Tracks {
    /// By rising start. Never empty. The last goes on past the end of the device.
    zones: Arc<[TrackZone]>,
}

impl Tracks {
    /// The tracks in `zones`, which rise. What lies before the first is the end of a track.
    ///
    /// # Panics
    ///
    /// If there is no zone.
    pub fn new(zones: impl Into<Arc<[TrackZone]>>) -> Self {
        let zones = zones.into();
        assert!(!zones.is_empty(), "tracks need at least one zone");
        Self { zones }
    }

    /// The runs of equal tracks.
    pub fn zones(&self) -> &[TrackZone] {
        &self.zones
    }

    /// The track that holds a sector. The last track may reach past the end of the device.
    pub fn holding(&self, at: Sectors) -> Range<Sectors> {
        let (index, zone) = self.zone_of(at);
        if at.0 < zone.first_sector {
            return Sectors(0)..Sectors(zone.first_sector);
        }
        let track = zone.track_of(at.0);
        let limit = self.zones.get(index + 1).map_or(u64::MAX, |next| next.first_sector);
        Sectors(zone.start_of(track))..Sectors(zone.start_of(track + 1).min(limit))
    }

    pub(crate) fn zone_of(&self, at: Sectors) -> (usize, &TrackZone) {
        let index = self.zones.partition_point(|zone| zone.first_sector <= at.0).saturating_sub(1);
        (index, &self.zones[index])
    }
}
