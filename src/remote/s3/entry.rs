//! An object in the bucket, and the metadata by which it keeps its identity there.

use std::time::SystemTime;

use object_store::{Attribute, Attributes, ObjectMeta};
use serde::{Deserialize, Serialize};
use tierstream_config::Rate;

use crate::digest::digest;
use crate::object::{Arrival, ObjectInfo, PlayRate, Recording, Tiers, Version};
use crate::remote::Entry;
use crate::store::{Name, time_at};

/// It travels as `x-amz-meta-tierstream`.
pub(super) const METADATA_KEY: &str = "tierstream";

/// What S3 has no place of its own for.
#[derive(Serialize, Deserialize)]
struct Metadata {
    version: Version,
    /// Of the name and the size. Other clients carry metadata over when they copy an object.
    seal: Version,
    #[serde(with = "humantime_serde")]
    modified: SystemTime,
    play_rate: Option<Rate>,
    recording: Option<Recording>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    arrival: Option<Arrival>,
}

pub(super) fn seal(name: &str, size: u64) -> Version {
    Version(digest(&[name.as_bytes(), &size.to_le_bytes()]))
}

/// Stores differ in whether a listing, a header and the end of an upload have the quotes.
pub(super) fn quoted(etag: &str) -> String {
    format!("\"{}\"", etag.trim_matches('"'))
}

impl Entry {
    pub(super) fn new(name: &Name, meta: &ObjectMeta, attributes: &Attributes) -> Self {
        let (name, size) = (name.as_str(), meta.size);
        let etag = quoted(meta.e_tag.as_deref().unwrap_or_default());
        let own = attributes.get(&Attribute::Metadata(METADATA_KEY.into()));
        let own = own.and_then(|json| serde_json::from_str::<Metadata>(json).ok());
        let own = own.filter(|own| own.seal == seal(name, size)).unwrap_or_else(|| Metadata {
            version: Version(digest(&[name.as_bytes(), &size.to_le_bytes(), etag.as_bytes()])),
            seal: Version(0),
            modified: time_at(meta.last_modified.timestamp().max(1) as u64 * 1000),
            play_rate: None,
            recording: None,
            arrival: None,
        });
        let content_type = attributes.get(&Attribute::ContentType).map(|it| it.to_string());
        let info = ObjectInfo {
            name: name.to_owned(),
            size,
            modified: own.modified,
            content_type: content_type.filter(|it| !it.ends_with("/octet-stream")),
            version: own.version,
            tiers: Tiers { remote_bytes: size, ..Tiers::default() },
            pinned: false,
            play_rate: own.play_rate.map(PlayRate::own),
            media: None,
            recording: own.recording,
            held: false,
            copy: None,
            arrival: own.arrival,
        };
        Self { info, etag, stored: meta.last_modified.timestamp() }
    }
}

/// What `object` is stored with in the bucket.
pub(super) fn attributes_of(object: &ObjectInfo) -> Attributes {
    let own = Metadata {
        version: object.version,
        seal: seal(&object.name, object.size),
        modified: object.modified,
        play_rate: object.own_rate(),
        recording: object.recording.clone(),
        arrival: object.arrival,
    };
    let own = (
        Attribute::Metadata(METADATA_KEY.into()),
        serde_json::to_string(&own).expect("it is plain data"),
    );
    object
        .content_type
        .clone()
        .map(|it| (Attribute::ContentType, it))
        .into_iter()
        .chain([own])
        .collect()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_time_beyond_the_year_9999_spoils_no_listing() {
        let last_modified = (SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 40)).into();
        let meta =
            ObjectMeta { location: "a".into(), last_modified, size: 1, e_tag: None, version: None };
        let entry = Entry::new(&Name::new("a").unwrap(), &meta, &Attributes::new());
        assert!(serde_json::to_string(&entry.info).unwrap().contains("9999-12-31"));
    }
}
