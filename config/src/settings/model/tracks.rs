//! Where a disk's tracks begin, as runs of equal tracks.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// Equal tracks, from one sector up to the next zone. The last of them may be cut short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrackZone {
    /// Where the first track begins.
    pub first_sector: u64,
    /// The sectors on a track, spares included.
    pub sectors_per_track: u64,
    /// How the tracks make up cylinders, if that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cylinders: Option<Cylinders>,
    /// Sectors that have no address, if they recur.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spares: Option<Spares>,
}

/// The tracks that lie one above the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cylinders {
    /// The tracks in a cylinder.
    pub surfaces: u64,
    /// Which of them the zone's first track is, from 0.
    pub first_surface: u64,
}

/// Sectors left unused at the end of each group of tracks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spares {
    /// How many. At most half of the group.
    pub sectors: u64,
    /// The tracks in a group.
    pub every_tracks: u64,
}

impl TrackZone {
    /// Tracks of which nothing is known but their size.
    pub const fn plain(first_sector: u64, sectors_per_track: u64) -> Self {
        Self { first_sector, sectors_per_track, cylinders: None, spares: None }
    }

    /// How many sectors, spares included, lie between the zone's start and `sector`.
    pub fn slot_of(&self, sector: u64) -> u64 {
        let within = sector.saturating_sub(self.first_sector);
        let skipped = |spares: Spares| {
            within / (spares.every_tracks * self.sectors_per_track - spares.sectors)
                * spares.sectors
        };
        within + self.spares.map_or(0, skipped)
    }

    /// The number within the zone of the track that holds `sector`.
    pub fn track_of(&self, sector: u64) -> u64 {
        self.slot_of(sector) / self.sectors_per_track
    }

    /// Where the zone's track of this number begins, were the zone to go on so far.
    pub fn start_of(&self, track: u64) -> u64 {
        let size = self.sectors_per_track;
        let Some(Spares { sectors, every_tracks }) = self.spares else {
            return self.first_sector + track * size;
        };
        let group = every_tracks * size - sectors;
        self.first_sector + track / every_tracks * group + (track % every_tracks * size).min(group)
    }
}

/// The limits keep every product of a zone's figures within 64 bits.
impl TrackZone {
    pub(crate) const MOST_ZONES: usize = 100_000;
    pub(crate) const FIRST_SECTOR: RangeInclusive<u64> = 0..=1 << 48;
    pub(crate) const SECTORS_PER_TRACK: RangeInclusive<u64> = 1..=100_000;
    pub(crate) const SURFACES: RangeInclusive<u64> = 1..=256;
    pub(crate) const GROUP_TRACKS: RangeInclusive<u64> = 1..=1 << 32;

    fn is_in_range(&self) -> bool {
        let cylinders =
            |it: Cylinders| Self::SURFACES.contains(&it.surfaces) && it.first_surface < it.surfaces;
        let spares = |it: Spares| {
            Self::GROUP_TRACKS.contains(&it.every_tracks)
                && it.sectors <= it.every_tracks * self.sectors_per_track / 2
        };
        Self::FIRST_SECTOR.contains(&self.first_sector)
            && Self::SECTORS_PER_TRACK.contains(&self.sectors_per_track)
            && self.cylinders.is_none_or(cylinders)
            && self.spares.is_none_or(spares)
    }
}

pub(super) fn check_zones(zones: &[TrackZone]) -> Result<(), String> {
    if !(1..=TrackZone::MOST_ZONES).contains(&zones.len()) {
        Err(format!("the tracks do not have from 1 to {} zones", TrackZone::MOST_ZONES))
    } else if let Some(index) = zones.iter().position(|zone| !zone.is_in_range()) {
        Err(format!("a figure of the tracks' zone {index} is out of range"))
    } else if !zones.is_sorted_by(|one, next| one.first_sector < next.first_sector) {
        Err("the tracks' zones are out of order".to_owned())
    } else {
        Ok(())
    }
}
