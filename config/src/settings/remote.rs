//! The settings for an S3 store as the tier below.

use std::time::Duration;

use super::{Model, Token};
use crate::choice::named_enum;

/// The `[remote]` section. What it leaves out is taken from the environment when the pool is opened.
#[derive(Clone, Debug, PartialEq)]
pub struct Remote {
    /// The bucket's name.
    pub bucket: String,
    /// The store's URL, unless it is AWS.
    pub endpoint: Option<String>,
    /// The region for which requests are signed.
    pub region: Option<String>,
    /// An access key's id, and its secret.
    pub key: Option<(Token, Token)>,
    /// Whether credentials may be fetched from the machine's or the container's metadata service.
    pub instance_metadata: bool,
    /// The checksum that goes with each upload.
    pub checksum: Option<Checksum>,
    /// The longest pause of the store that a stream is to play through.
    pub ride_out: Duration,
    /// A speed to assume, in place of measuring it.
    pub model: Option<Model>,
}

named_enum! {
    /// A checksum that S3 verifies an upload by. A bucket with Object Lock demands one, and some stores
    /// refuse any.
    Checksum {
        /// The one that most stores know.
        Sha256 = "sha256",
        /// A cheaper one.
        Crc64Nvme = "crc64nvme",
    }
}

named_enum! {
    /// What the bucket is to a rule's objects.
    RemoteUse {
        /// They are the bucket's, and cannot be changed from here.
        ReadOnly = "read-only",
        /// They are the bucket's, and a write is acknowledged once it is there.
        WriteThrough = "write-through",
        /// They are the pool's, and are copied there as soon as may be.
        Backup = "backup",
        /// They are the pool's until they are old enough to move there.
        Archive = "archive",
    }
}

impl RemoteUse {
    /// Whether the bucket decides what exists, so that the pool has only copies.
    pub fn is_authority(self) -> bool {
        matches!(self, Self::ReadOnly | Self::WriteThrough)
    }
}
