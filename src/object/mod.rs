//! What is known of a stored object, and conditions on it. These are plain types, which every layer uses.

mod arrival;
mod recording;

use std::fmt;
use std::str::FromStr;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use tierstream_config::Rate;
use tierstream_media::container::Media;

pub(crate) use self::arrival::{Arrival, ArrivalTime, SteadyTime};
pub(crate) use self::recording::{Marks, TO_YEAR_10000, TS_PACKET_BYTES};
pub use self::recording::{Recording, RecordingState};
use crate::error::Error;

/// A stored object, without its data.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// Its name: up to 1,024 bytes of UTF-8, in which `/` has no special meaning to the store.
    pub name: String,
    /// Its length in bytes.
    #[serde(rename = "size_bytes")]
    pub size: u64,
    /// When it was stored.
    #[serde(with = "humantime_serde")]
    pub modified: SystemTime,
    /// The media type that it was stored with, if any.
    pub content_type: Option<String>,
    /// Tells it from every other object that has had, or will have, this name.
    pub version: Version,
    /// How much of it is on each tier.
    pub tiers: Tiers,
    /// Whether it is kept on the fast tier until it is [unpinned](crate::Engine::unpin).
    pub pinned: bool,
    /// What a reader reserves that names no rate or class. A container's rate is known only once the object
    /// has been played or [examined](crate::Engine::examine).
    pub play_rate: Option<PlayRate>,
    /// What its container says, if that has been read.
    pub media: Option<Media>,
    /// Its time and its state, if it is a recording.
    pub recording: Option<Recording>,
    /// Whether it is [held](crate::Engine::hold).
    pub held: bool,
    #[serde(skip)]
    pub(crate) copy: Option<RemoteCopy>,
    #[serde(skip)]
    pub(crate) arrival: Option<Arrival>,
}

/// The rate at which an object is played.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlayRate {
    /// What is reserved.
    #[serde(rename = "bytes_per_second")]
    pub rate: Rate,
    /// Who says so.
    pub source: RateSource,
}

/// Where a rate comes from. The first that has one counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RateSource {
    /// The reader has asked for it.
    Request,
    /// It was [stored with the object](crate::WriteOptions::play_rate).
    Object,
    /// One of the configuration's `[[rules]]`.
    Rule,
    /// It is the [peak](Media::peak_rate) that the container shows.
    Container,
}

impl PlayRate {
    pub(crate) fn own(rate: Rate) -> Self {
        Self { rate, source: RateSource::Object }
    }
}

impl ObjectInfo {
    /// The rate that is stored with it.
    pub(crate) fn own_rate(&self) -> Option<Rate> {
        self.play_rate.filter(|it| it.source == RateSource::Object).map(|it| it.rate)
    }
}

/// What an object of the pool knows of its copy in the bucket.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RemoteCopy {
    pub(crate) etag: String,
    /// When the object was copied from there by the steady clock, unless it went the other way.
    #[serde(default, with = "humantime_serde", skip_serializing_if = "Option::is_none")]
    pub(crate) pulled: Option<SystemTime>,
}

/// One page of a listing.
#[derive(Serialize, Deserialize)]
pub(crate) struct Listing {
    /// In the byte order of their names.
    pub(crate) objects: Vec<ObjectInfo>,
    /// In a listing by folders: those beside them, each with its prefix and its closing slash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) folders: Option<Vec<String>>,
    /// What to give as `after` for the next page, unless this is the last.
    pub(crate) next: Option<String>,
}

/// How much of an object is on each tier. The same bytes may be on several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tiers {
    /// In spare DRAM.
    pub dram_bytes: u64,
    /// On the fast devices, counted once however many copies there are.
    pub fast_bytes: u64,
    /// On the disks: all of it, unless it has yet to reach them or is only in the bucket.
    pub disk_bytes: u64,
    /// In the remote store's bucket: all of it, or nothing.
    pub remote_bytes: u64,
}

/// Identifies one stored object. As text it is sixteen hex digits, which HTTP uses as the ETag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Version(pub(crate) u64);

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl FromStr for Version {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let version = u64::from_str_radix(text, 16).ok().map(Self);
        let exact = version.filter(|version| version.to_string() == text);
        exact.ok_or_else(|| Error::invalid("a version is sixteen lower-case hex digits"))
    }
}

impl From<Version> for String {
    fn from(version: Version) -> Self {
        version.to_string()
    }
}

impl TryFrom<String> for Version {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

/// What a name must stand for if it is to be written or removed. It is checked at the moment of the
/// change, so of two writers with the same condition only one succeeds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// No object.
    Absent,
    /// Any object.
    Present,
    /// This object.
    Is(Version),
}

impl Condition {
    pub(crate) fn holds_for(self, current: Option<&ObjectInfo>) -> bool {
        match self {
            Self::Absent => current.is_none(),
            Self::Present => current.is_some(),
            Self::Is(version) => current.is_some_and(|info| info.version == version),
        }
    }
}

/// Any object, whose time lies between two seconds.
#[cfg(any(test, fuzzing))]
pub(crate) fn example() -> ObjectInfo {
    ObjectInfo {
        name: "a".to_owned(),
        size: 1000,
        modified: std::time::UNIX_EPOCH + std::time::Duration::from_millis(1_000_000_000_500),
        content_type: None,
        version: Version(42),
        tiers: Default::default(),
        pinned: false,
        play_rate: None,
        media: None,
        recording: None,
        held: false,
        copy: None,
        arrival: None,
    }
}
