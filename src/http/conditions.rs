//! Conditional requests (RFC 9110, section 13), and the validators that they test.

use std::time::{SystemTime, UNIX_EPOCH};

use headers::{
    ETag, HeaderMapExt, IfMatch, IfModifiedSince, IfNoneMatch, IfRange, IfUnmodifiedSince,
    LastModified,
};
use hyper::header::{HeaderMap, IF_RANGE};

use crate::error::Error;
use crate::object::{Condition, ObjectInfo};
use crate::store::Name;

/// What tells one object from another of the same name.
pub(super) struct Validators {
    tag: ETag,
    modified: SystemTime,
}

impl Validators {
    pub(super) fn of(info: &ObjectInfo) -> Self {
        Self {
            tag: format!("\"{}\"", info.version).parse().expect("hex digits make a valid tag"),
            // The clock may have been wrong when the object was stored.
            modified: info.modified.min(SystemTime::now()).max(UNIX_EPOCH),
        }
    }

    pub(super) fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.typed_insert(self.tag.clone());
        headers.typed_insert(LastModified::from(self.modified));
        headers
    }
}

/// What the conditions of a GET or HEAD come to.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Proceed,
    NotModified,
    Failed,
}

pub(super) fn for_read(request: &HeaderMap, object: &Validators) -> Verdict {
    if !is_as_expected(request, Some(object)) {
        return Verdict::Failed;
    }
    let is_news = match (request.typed_get::<IfNoneMatch>(), request.typed_get::<IfModifiedSince>())
    {
        (Some(tags), _) => tags.precondition_passes(&object.tag),
        (None, Some(since)) => since.is_modified(object.modified),
        (None, None) => true,
    };
    if is_news { Verdict::Proceed } else { Verdict::NotModified }
}

/// Whether `If-Range` lets the `Range` header count.
pub(super) fn allows_range(request: &HeaderMap, object: &Validators) -> bool {
    // Only the very same validator will do. `IfRange::is_modified` would let any later date pass.
    let same = [IfRange::etag(object.tag.clone()), IfRange::date(object.modified)];
    !request.contains_key(IF_RANGE)
        || request.typed_get::<IfRange>().is_some_and(|given| same.contains(&given))
}

/// Judges the conditions of a PUT or DELETE on what the name stands for now, and gives what the engine
/// must find at the moment of the change for that judgement to stand.
pub(super) fn for_change(
    request: &HeaderMap,
    name: &Name,
    current: Option<&ObjectInfo>,
) -> Result<Option<Condition>, Error> {
    let object = current.map(Validators::of);
    let unwanted = request.typed_get::<IfNoneMatch>();
    let is_unwanted = (unwanted.as_ref().zip(object.as_ref()))
        .is_some_and(|(tags, object)| !tags.precondition_passes(&object.tag));
    if is_unwanted || !is_as_expected(request, object.as_ref()) {
        return Err(failed(name));
    }
    let as_it_is = current.map_or(Condition::Absent, |info| Condition::Is(info.version));
    Ok(match (request.typed_get::<IfMatch>(), unwanted) {
        (Some(tags), None) if tags.is_any() => Some(Condition::Present),
        (None, None) => request.typed_get::<IfUnmodifiedSince>().map(|_| as_it_is),
        _ => Some(as_it_is),
    })
}

pub(super) fn failed(name: &Name) -> Error {
    Error::ConditionFailed { name: name.as_str().to_owned() }
}

/// `If-Match`, or in its absence `If-Unmodified-Since`.
fn is_as_expected(request: &HeaderMap, object: Option<&Validators>) -> bool {
    match (request.typed_get::<IfMatch>(), request.typed_get::<IfUnmodifiedSince>()) {
        (Some(tags), _) => object.is_some_and(|object| tags.precondition_passes(&object.tag)),
        (None, Some(since)) => {
            object.is_none_or(|object| since.precondition_passes(object.modified))
        }
        (None, None) => true,
    }
}
