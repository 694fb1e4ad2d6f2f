//! The fuzzer's way into what a bucket says of an object, once `object_store` has taken the answer apart.

use std::time::{Duration, UNIX_EPOCH};

use object_store::{Attribute, Attributes, ObjectMeta};

use super::entry::{Entry, METADATA_KEY, attributes_of, seal};
use crate::footage::Period;
use crate::store::Name;

/// About the latest time that `object_store` can pass on.
const LATEST_SECONDS: u64 = 8_000_000_000_000;

/// A line each: the size, the store's time in seconds, the ETag, the content type and our own metadata.
/// `SEAL` stands for the right seal, which no mutation would find.
pub(crate) fn entry(input: &[u8]) -> Option<()> {
    let mut lines = str::from_utf8(input).ok()?.splitn(5, '\n');
    let (name, size) = (Name::new("a.ts").unwrap(), lines.next()?.parse().ok()?);
    let stored = Duration::from_secs(LATEST_SECONDS.min(lines.next()?.parse().ok()?));
    let meta = ObjectMeta {
        location: name.as_str().into(),
        last_modified: (UNIX_EPOCH + stored).into(),
        size,
        e_tag: Some(lines.next()?.to_owned()),
        version: None,
    };
    let seal = serde_json::to_string(&seal(name.as_str(), size)).unwrap();
    let attributes = Attributes::from_iter([
        (Attribute::ContentType, lines.next()?.to_owned()),
        (Attribute::Metadata(METADATA_KEY.into()), lines.next()?.replace("SEAL", &seal)),
    ]);

    let Entry { info, .. } = Entry::new(&name, &meta, &attributes);
    serde_json::to_string(&info).unwrap();
    let began = UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    assert!(Period::of(began..began + Duration::from_secs(2)).bytes_of(&info).end <= size);
    // An object keeps its identity when it is sent back.
    assert_eq!(Entry::new(&name, &meta, &attributes_of(&info)).info, info);
    // Without a rate, there is no telling whether our metadata was understood.
    info.play_rate.map(drop)
}
