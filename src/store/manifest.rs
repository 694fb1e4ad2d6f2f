//! All that is known of an object. One copy follows its data on the disk and one is in the catalog.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tierstream_config::Size;
use tierstream_tiers::Extent;

use super::label::{DiskNumber, Stamp};
use crate::object::{ObjectInfo, Version};
use crate::scheduler::ObjectId;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(super) name: String,
    pub(super) id: u64,
    /// Formatting leaves the manifests of a disk's earlier pool where they are.
    pub(super) pool: Stamp,
    /// Orders the manifests of one name, should a crash leave two on the disks.
    pub(super) sequence: u64,
    pub(super) size: Size,
    /// Since the start of 1970.
    pub(super) modified_ms: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) content_type: Option<String>,
    pub(super) disk: DiskNumber,
    /// Where the data lies.
    pub(super) extents: Vec<Extent>,
}

impl Manifest {
    /// The payload of the manifest's blocks. The last is filled up with zeros.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("a manifest is plain data")
    }

    pub(crate) fn info(&self) -> ObjectInfo {
        ObjectInfo {
            name: self.name.clone(),
            size: self.size.bytes(),
            modified: SystemTime::UNIX_EPOCH + Duration::from_millis(self.modified_ms),
            content_type: self.content_type.clone(),
            version: Version(self.id),
        }
    }
}

/// Where a manifest lies on its disk.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Site {
    pub(super) disk: DiskNumber,
    pub(super) extents: Vec<Extent>,
}

/// An object's entry in the catalog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) manifest: Manifest,
    pub(super) site: Site,
}

impl Record {
    pub(super) fn id(&self) -> ObjectId {
        ObjectId(self.manifest.id)
    }

    /// All of the object's blocks: its data, then its manifest.
    pub(super) fn extents(&self) -> impl Iterator<Item = Extent> + '_ {
        self.manifest.extents.iter().chain(&self.site.extents).copied()
    }
}
