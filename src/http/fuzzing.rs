//! Fuzz targets for what we read of a request, once hyper has taken it apart.

use hyper::Uri;
use hyper::header::{HeaderMap, HeaderName, HeaderValue, RANGE};

use super::conditions::{self, Validators, Verdict};
use super::download::options_in;
use super::ranges::{self, Selection};
use super::target::{Query, name_in};
use crate::object::example;
use crate::speed::Speed;
use crate::store::Name;

/// Lines of `name:value`.
pub(crate) fn headers(input: &[u8]) -> Option<()> {
    let header = |line: &[u8]| {
        let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
        let value = HeaderValue::from_bytes(value[1..].trim_ascii()).ok()?;
        Some((HeaderName::from_bytes(name).ok()?, value))
    };
    let request = HeaderMap::from_iter(input.split(|&it| it == b'\n').filter_map(header).take(100));
    let (object, name) = (example(), Name::new("a").unwrap());
    let validators = Validators::of(&object);
    let may_change = conditions::for_change(&request, &name, Some(&object)).is_ok();
    assert!(!may_change || conditions::for_read(&request, &validators) != Verdict::Failed);
    conditions::allows_range(&request, &validators);

    let range = request.get(RANGE)?.to_str().ok()?;
    for size in [0, 1, 1000, u64::MAX] {
        let Selection::Parts(mut parts) = ranges::select(range, size) else { continue };
        parts.sort_by_key(|part| part.start);
        assert!(parts.iter().all(|part| part.start < part.end && part.end <= size));
        assert!(parts.windows(2).all(|two| two[0].end < two[1].start));
    }
    Some(())
}

pub(crate) fn url(input: &[u8]) -> Option<()> {
    let uri = Uri::try_from(input.trim_ascii()).ok()?;
    let query = Query::of(&uri);
    drop((query.parsed::<Speed>("speed"), query.duration("start"), options_in(query)));
    if let Ok(period) = query.period() {
        // The command line sends a period on as JSON.
        serde_json::to_string(&period).unwrap();
    }
    let name = name_in(&uri).ok()?;
    assert!(name.as_str().split('/').all(|part| !["", ".", ".."].contains(&part)));
    Some(())
}
