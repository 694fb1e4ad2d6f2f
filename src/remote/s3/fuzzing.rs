//! The fuzzer's way into what a bucket says of an object, once `object_store` has taken the answer apart.

use std::time::{Duration, UNIX_EPOCH};

use object_store::{Attribute, Attributes, ObjectMeta};

use super::entry::{METADATA_KEY, attributes_of, seal};
use crate::object::ObjectInfo;
use crate::remote::Entry;
use crate::store::Name;

/// About the latest time that `object_store` can pass on.
const LATEST_SECONDS: u64 = 8_000_000_000_000;

/// A line each: the size, the store's time in seconds, the ETag, the content type and our own metadata.
/// `SEAL` stands for the right seal, which no mutation would find.
pub(crate) fn object(input: &[u8]) -> Option<ObjectInfo> {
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
    // An object keeps its identity when it is sent back.
    assert_eq!(Entry::new(&name, &meta, &attributes_of(&info)).info, info);
    assert_eq!(info.size, size);
    Some(info)
}
