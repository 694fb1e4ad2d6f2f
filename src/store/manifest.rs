//! All that is known of an object. The disks have copies of it, and so has the catalog.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Deserializer, Serialize};
use tierstream_config::settings::ArrayLayout;
use tierstream_config::{Rate, Size};
use tierstream_policies::array::geometry::Geometry;
use tierstream_policies::placement::tracks::Pitch;
use tierstream_scheduler::layout::{Column, Layout, Segment};
use tierstream_scheduler::{DeviceId, ObjectId};
use tierstream_tiers::{Blocks, Extent, Sectors};

use super::block::{self, MAX_OBJECT_BYTES};
use super::label::{BOUNDLESS, DiskNumber, Uid};
use super::name::DERIVED;
use crate::object::RemoteCopy;
use crate::object::{Arrival, ArrivalTime};
use crate::object::{Marks, Recording, RecordingState, TO_YEAR_10000};
use crate::object::{ObjectInfo, PlayRate, Tiers, Version};

const LATEST_MS: u64 = TO_YEAR_10000.as_millis() as u64 - 1;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(super) name: String,
    pub(super) id: u64,
    /// Formatting leaves the manifests of a disk's earlier pool where they are.
    pub(super) pool: Uid,
    /// Orders the manifests of one name, should a crash leave two on the disks.
    pub(super) sequence: u64,
    pub(super) size: Size,
    /// Since the start of 1970.
    pub(super) modified_ms: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) arrival: Option<Arrival>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) play_rate: Option<Rate>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) content_type: Option<String>,
    /// The rate by which it was placed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) rate: Option<Rate>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) recording: Option<StoredRecording>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) held: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) remote: Option<RemoteCopy>,
    pub(super) segments: Vec<StoredSegment>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct StoredRecording {
    began_ms: u64,
    complete: bool,
    #[serde(deserialize_with = "marks_within_an_object")]
    marks: Marks,
}

fn marks_within_an_object<'de, D: Deserializer<'de>>(from: D) -> Result<Marks, D::Error> {
    let mut marks = Marks::default();
    for (ms, bytes) in Vec::<(u64, u64)>::deserialize(from)? {
        marks.add(Duration::from_millis(ms), bytes.min(MAX_OBJECT_BYTES));
    }
    Ok(marks)
}

impl From<&Recording> for StoredRecording {
    fn from(Recording { began, state, marks }: &Recording) -> Self {
        let complete = *state == RecordingState::Complete;
        Self { began_ms: ms_since_1970(*began), complete, marks: marks.clone() }
    }
}

impl From<&StoredRecording> for Recording {
    fn from(StoredRecording { began_ms, complete, marks }: &StoredRecording) -> Self {
        let state = if *complete { RecordingState::Complete } else { RecordingState::CutShort };
        Self { began: time_at(*began_ms), state, marks: marks.clone() }
    }
}

pub(super) fn ms_since_1970(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

pub(crate) fn time_at(ms_since_1970: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(ms_since_1970.min(LATEST_MS))
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct StoredSegment {
    layout: ArrayLayout,
    len: Blocks,
    unit: Blocks,
    columns: Vec<StoredColumn>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct StoredColumn {
    disk: DiskNumber,
    start: Blocks,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pitch: Option<StoredPitch>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    missing: bool,
}

/// In sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct StoredPitch {
    step: u64,
    lag: u64,
}

impl Manifest {
    /// The payload of the manifest's blocks. The last is filled up with zeros.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("a manifest is plain data")
    }

    /// What its blocks carry in place of an object's id. An object that is moved keeps its id, and this changes.
    pub(crate) fn mark(&self) -> ObjectId {
        ObjectId(self.id.wrapping_add(self.sequence))
    }

    /// Whether the object is one of the engine's own.
    pub(super) fn is_derived(&self) -> bool {
        self.name.starts_with(DERIVED)
    }

    pub(super) fn last_came(&self) -> ArrivalTime {
        self.arrival
            .map_or(ArrivalTime::Wall(time_at(self.modified_ms)), |it| ArrivalTime::Steady(it.last))
    }

    pub(crate) fn info(&self) -> ObjectInfo {
        let size = self.size.bytes();
        let on_disks = if self.is_in_landing_zone() { 0 } else { size };
        ObjectInfo {
            name: self.name.clone(),
            size,
            modified: time_at(self.modified_ms),
            content_type: self.content_type.clone(),
            version: Version(self.id),
            tiers: Tiers {
                dram_bytes: 0,
                fast_bytes: size - on_disks,
                disk_bytes: on_disks,
                remote_bytes: self.remote.as_ref().map_or(0, |_| size),
            },
            pinned: false,
            play_rate: self.play_rate.map(PlayRate::own),
            media: None,
            recording: self.recording.as_ref().map(Recording::from),
            held: self.held,
            copy: self.remote.clone(),
            arrival: self.arrival,
        }
    }

    /// The disk of each column.
    pub(super) fn disks(&self) -> impl Iterator<Item = DiskNumber> + '_ {
        self.segments.iter().flat_map(|segment| &segment.columns).map(|column| column.disk)
    }

    /// Where the data lies, if that makes sense and `device` knows every disk.
    pub(super) fn layout(&self, device: impl Fn(DiskNumber) -> Option<DeviceId>) -> Option<Layout> {
        let segments = self.segments.iter().map(|segment| segment.load(&device));
        let layout: Layout = segments.collect::<Option<_>>()?;
        (layout.len() == block::blocks_for(self.size.bytes())).then_some(layout)
    }
}

impl StoredSegment {
    pub(super) fn new(
        Segment { shape, columns }: &Segment,
        number: impl Fn(DeviceId) -> DiskNumber,
    ) -> Self {
        let store = |it: &Column| StoredColumn {
            disk: number(it.disk),
            start: it.start,
            pitch: it
                .pitch
                .map(Pitch::parts)
                .map(|(step, lag)| StoredPitch { step: step.0, lag: lag.0 }),
            missing: it.is_missing,
        };
        Self {
            layout: shape.layout,
            len: shape.len,
            unit: shape.unit,
            columns: columns.iter().map(store).collect(),
        }
    }

    pub(super) fn load(&self, device: impl Fn(DiskNumber) -> Option<DeviceId>) -> Option<Segment> {
        let Self { layout, len, unit, ref columns } = *self;
        let data = match layout {
            ArrayLayout::Mirror => columns.len() / 2,
            _ => columns.len().checked_sub(layout.tolerance())?,
        };
        let (shape, sane) = (
            Geometry { layout, data, unit, len },
            Blocks::ONE..=block::blocks_for(MAX_OBJECT_BYTES),
        );
        if data == 0
            || shape.width() != columns.len()
            || !sane.contains(&len)
            || !sane.contains(&unit)
            || (layout == ArrayLayout::Spread && data > 1)
            || columns.iter().any(|column| column.start > BOUNDLESS)
        {
            return None;
        }
        let load = |it: &StoredColumn| {
            let pitch = match it.pitch {
                Some(_) if layout == ArrayLayout::Spread => return None,
                Some(it) => Some(Pitch::new(Sectors(it.step), Sectors(it.lag), unit)?),
                None => None,
            };
            Some(Column { disk: device(it.disk)?, start: it.start, pitch, is_missing: it.missing })
        };
        Some(Segment { shape, columns: columns.iter().map(load).collect::<Option<_>>()? })
    }
}

/// Where one copy of a manifest lies.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Site {
    pub(super) disk: DiskNumber,
    pub(super) extents: Vec<Extent>,
    /// Whether writing it failed. It may be there all the same, and so has to be erased like the others.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) missing: bool,
}

/// An object's entry in the catalog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) manifest: Manifest,
    pub(super) sites: Vec<Site>,
}

impl Record {
    pub(super) fn id(&self) -> ObjectId {
        ObjectId(self.manifest.id)
    }

    /// Its layout, with each disk's number standing in for its device. `None` if that makes no sense.
    pub(super) fn numbered_layout(&self) -> Option<Layout> {
        self.manifest.layout(|number| Some(DeviceId(number.0 as usize)))
    }

    /// All of the object's blocks: its columns, then its manifests.
    pub(super) fn extents(&self) -> Option<Vec<(DiskNumber, Extent)>> {
        let layout = self.numbered_layout()?;
        let columns = layout.extents().map(|(disk, extent)| (DiskNumber(disk.0 as u32), extent));
        let manifests =
            self.sites.iter().flat_map(|site| site.extents.iter().map(|&at| (site.disk, at)));
        Some(columns.chain(manifests).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::footage::Period;

    const SOUND: &str = r#"{"name":"a.ts","id":7,"pool":1,"sequence":9,"size":8000,"modified_ms":3000,
        "recording":{"began_ms":1000,"complete":true,"marks":[[500,1880]]},
        "segments":[{"layout":"spread","len":2,"unit":1,"columns":[{"disk":0,"start":300}]}]}"#;

    fn altered(old: &str, new: &str) -> Manifest {
        assert!(SOUND.contains(old));
        serde_json::from_str(&SOUND.replace(old, &new.replace("MAX", &u64::MAX.to_string())))
            .unwrap()
    }

    #[test]
    fn absurd_times_and_marks_spoil_no_listing() {
        for (old, new) in [(":3000", ":MAX"), (":1000", ":MAX")] {
            let listed = serde_json::to_string(&altered(old, new).info()).unwrap();
            assert!(listed.contains("9999-12-31"), "{listed}");
        }
        assert_eq!(Period::of(..time_at(1200)).bytes_of(&altered("1880", "MAX").info()), 0..8000);
    }

    #[test]
    fn columns_that_no_pool_can_have_give_no_layout() {
        let has_layout = |old, new| altered(old, new).layout(|_| Some(DeviceId(0))).is_some();
        assert!(has_layout("300}", "301}"));
        assert!(!has_layout("300}", "MAX}"));
        assert!(!has_layout("300}", r#"300},{"disk":1,"start":300}"#));
    }
}
