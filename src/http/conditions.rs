//! Conditional requests (RFC 9110, section 13), and the validators that they test.

use std::time::{SystemTime, UNIX_EPOCH};

use headers::{
    ETag, Header, HeaderMapExt, IfMatch, IfModifiedSince, IfNoneMatch, IfRange, IfUnmodifiedSince,
    LastModified,
};
use hyper::header::{HeaderMap, HeaderValue, IF_RANGE};

use crate::error::Error;
use crate::object::{Condition, ObjectInfo};
use crate::store::Name;

/// Room for all that a response adds to its validators.
const MOST_HEADERS: usize = 12;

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
        let mut headers = HeaderMap::with_capacity(MOST_HEADERS);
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
    let is_news = match (tagged::<IfNoneMatch>(request), request.typed_get::<IfModifiedSince>()) {
        (Some(tags), _) => tags.precondition_passes(&object.tag),
        (None, Some(since)) => since.is_modified(object.modified),
        (None, None) => true,
    };
    if is_news { Verdict::Proceed } else { Verdict::NotModified }
}

/// Whether `If-Range` lets the `Range` header count.
pub(super) fn allows_range(request: &HeaderMap, object: &Validators) -> bool {
    // Only the very same validator will do. `IfRange::is_modified` would let any later date pass.
    let same = || [IfRange::etag(object.tag.clone()), IfRange::date(object.modified)];
    !request.contains_key(IF_RANGE)
        || tagged::<IfRange>(request).is_some_and(|given| same().contains(&given))
}

/// Judges the conditions of a PUT or DELETE on what the name stands for now, and gives what the engine
/// must find at the moment of the change for that judgement to stand.
pub(super) fn for_change(
    request: &HeaderMap,
    name: &Name,
    current: Option<&ObjectInfo>,
) -> Result<Option<Condition>, Error> {
    let object = current.map(Validators::of);
    let unwanted = tagged::<IfNoneMatch>(request);
    let is_unwanted = (unwanted.as_ref().zip(object.as_ref()))
        .is_some_and(|(tags, object)| !tags.precondition_passes(&object.tag));
    if is_unwanted || !is_as_expected(request, object.as_ref()) {
        return Err(failed(name));
    }
    let as_it_is = current.map_or(Condition::Absent, |info| Condition::Is(info.version));
    Ok(match (tagged::<IfMatch>(request), unwanted) {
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
    match (tagged::<IfMatch>(request), request.typed_get::<IfUnmodifiedSince>()) {
        (Some(tags), _) => object.is_some_and(|object| tags.precondition_passes(&object.tag)),
        (None, Some(since)) => {
            object.is_none_or(|object| since.precondition_passes(object.modified))
        }
        (None, None) => true,
    }
}

/// A header that may hold tags. A blank within one fails a debug assertion of the `headers` crate, so it is
/// replaced by a sign that none of our tags has either.
fn tagged<H: Header>(request: &HeaderMap) -> Option<H> {
    let lines = Vec::from_iter(request.get_all(H::name()).iter().map(HeaderValue::as_bytes));
    if lines.is_empty() {
        return None;
    }
    let (mut list, mut is_quoted) = (lines.join(&b','), false);
    for byte in &mut list {
        is_quoted ^= *byte == b'"';
        if is_quoted && byte.is_ascii_whitespace() {
            *byte = b'_';
        }
    }
    H::decode(&mut [HeaderValue::from_bytes(&list).ok()?].iter()).ok()
}

#[cfg(test)]
mod tests {
    use hyper::header::HeaderName;

    use super::*;
    use crate::object::example as object;

    /// Lists of tags, and whether each has the object's by strong and by weak comparison.
    const TAGS: [(&str, bool, bool); 9] = [
        ("*", true, true),
        (r#""000000000000002a""#, true, true),
        (r#""a,b", "000000000000002a""#, true, true),
        (r#"W/"000000000000002a""#, false, true),
        (r#""other""#, false, false),
        ("000000000000002a", false, false),
        ("\"", false, false),
        (r#""a b""#, false, false),
        ("\"a\tb\", \"000000000000002a\"", true, true),
    ];

    /// Dates, and whether the object has been modified since each, if it is a date at all.
    const DATES: [(&str, Option<bool>); 6] = [
        ("Sun, 09 Sep 2001 01:46:39 GMT", Some(true)),
        ("Sun, 09 Sep 2001 01:46:40 GMT", Some(false)),
        ("Sunday, 09-Sep-01 01:46:40 GMT", Some(false)),
        ("Sun Sep  9 01:46:41 2001", Some(false)),
        ("Sun, 31 Feb 0000 25:00:00 GMT", None),
        ("yesterday", None),
    ];

    fn request(headers: &[(&'static str, Option<&str>)]) -> HeaderMap {
        let given = headers.iter().filter_map(|&(name, value)| Some((name, value?)));
        given.map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap())).collect()
    }

    #[test]
    fn any_mix_of_conditions_is_judged_in_the_order_of_the_standard() {
        let (info, name) = (object(), Name::new("a").unwrap());
        for seed in 0..5000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let [wanted, unwanted] =
                [(); 2].map(|()| random.choice(TAGS).filter(|_| random.bool()));
            let [until, since] = [(); 2].map(|()| random.choice(DATES).filter(|_| random.bool()));
            let request = request(&[
                ("if-match", wanted.map(|tags| tags.0)),
                ("if-none-match", unwanted.map(|tags| tags.0)),
                ("if-unmodified-since", until.map(|date| date.0)),
                ("if-modified-since", since.map(|date| date.0)),
            ]);
            let fails = wanted.map_or(until.is_some_and(|date| date.1 == Some(true)), |it| !it.1);
            let is_known =
                unwanted.map_or(since.is_some_and(|date| date.1 == Some(false)), |it| it.2);
            let verdict = match (fails, is_known) {
                (true, _) => Verdict::Failed,
                (false, true) => Verdict::NotModified,
                (false, false) => Verdict::Proceed,
            };
            assert_eq!(for_read(&request, &Validators::of(&info)), verdict, "{request:?}");

            let forbids_change = fails || unwanted.is_some_and(|tags| tags.2);
            assert_eq!(for_change(&request, &name, Some(&info)).is_err(), forbids_change);
            assert_eq!(for_change(&request, &name, None).is_err(), wanted.is_some());
        }
    }

    #[test]
    fn a_change_is_tied_to_what_its_conditions_were_judged_on() {
        let (info, name) = (object(), Name::new("a").unwrap());
        let is_it = Some(Condition::Is(info.version));
        for (header, value, current, condition) in [
            ("if-match", "*", Some(&info), Some(Condition::Present)),
            ("if-match", TAGS[1].0, Some(&info), is_it.clone()),
            ("if-none-match", "*", None, Some(Condition::Absent)),
            ("if-unmodified-since", DATES[1].0, Some(&info), is_it),
            ("if-unmodified-since", "yesterday", Some(&info), None),
            ("if-modified-since", DATES[1].0, Some(&info), None),
        ] {
            let request = request(&[(header, Some(value))]);
            assert_eq!(for_change(&request, &name, current).unwrap(), condition, "{request:?}");
        }
    }

    #[test]
    fn a_range_needs_the_very_same_validator() {
        let validators = Validators::of(&object());
        let allows = |value| allows_range(&request(&[("if-range", value)]), &validators);
        assert!([None, Some(TAGS[1].0), Some(DATES[1].0)].into_iter().all(allows));
        for other in ["*", TAGS[3].0, TAGS[4].0, TAGS[7].0, DATES[0].0, DATES[3].0, "yesterday"] {
            assert!(!allows(Some(other)), "{other}");
        }
    }
}
