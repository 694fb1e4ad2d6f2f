//! What is known of a stored object, and conditions on it.

use std::fmt;
use std::str::FromStr;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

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
}

/// How much of an object is on each tier. The same bytes may be on several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tiers {
    /// In spare DRAM.
    pub dram_bytes: u64,
    /// On the fast devices, counted once however many copies there are.
    pub fast_bytes: u64,
    /// On the disks: all of it, unless it is of `fast` durability and has yet to reach them.
    pub disk_bytes: u64,
}

/// Identifies one stored object. As text it is sixteen hex digits, which HTTP uses as the ETag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
