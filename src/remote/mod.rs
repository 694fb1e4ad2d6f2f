//! The remote tier's client, and the plain types that go with it. `docs/reference/remote.md` is the manual.
//!
//! [`Remote`] and [`Upload`] come from `s3` with the cargo feature `remote`, and otherwise from `disabled`,
//! where no value of them can be made. No other code asks which.

#![cfg_attr(not(feature = "remote"), allow(dead_code, reason = "only the S3 client makes these"))]

#[cfg_attr(feature = "remote", path = "s3/mod.rs")]
#[cfg_attr(not(feature = "remote"), path = "disabled.rs")]
mod client;
mod tuning;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tierstream_tiers::Blocks;

#[cfg(any(test, fuzzing))]
pub(crate) use self::client::fuzzing;
pub(crate) use self::client::{Remote, Upload};
pub(crate) use self::tuning::REQUESTS;
use crate::object::ObjectInfo;

/// The length of the device on which the scheduler takes the bucket's objects to lie. The longest object fits
/// anywhere in its first half.
pub(crate) const LEN: Blocks = Blocks(1 << 32);

/// Where to ask for the bytes of an object that is in the bucket.
pub(crate) type Source = (Arc<Remote>, Entry);

/// One version of an object in the bucket.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) info: ObjectInfo,
    /// The store's, with its quotes.
    pub(crate) etag: String,
    /// The store's time, in seconds. It tells apart two uploads of the same bytes.
    stored: i64,
}

/// A multipart upload that has been begun. Its parts cost money until it is completed or aborted.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Unfinished {
    name: String,
    id: String,
}

/// Which keys to list.
#[derive(Clone, Copy)]
pub(crate) struct KeyRange<'a> {
    pub(crate) prefix: &'a str,
    pub(crate) after: Option<&'a str>,
    pub(crate) limit: usize,
}

impl KeyRange<'_> {
    fn contains(&self, key: &str) -> bool {
        key.starts_with(self.prefix) && self.after.is_none_or(|after| key > after)
    }
}
