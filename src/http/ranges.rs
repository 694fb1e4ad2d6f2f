//! The `Range` header (RFC 9110, section 14).
//!
//! The `headers` crate has a parser for it, but that one drops a suffix longer than the object and
//! cannot tell a malformed range, which is ignored, from one that cannot be satisfied, which is a 416.

use std::ops::Range;

/// Each range can cost a disk a seek, so a header with more than this is ignored.
const MOST_RANGES: usize = 32;

/// Which bytes of an object a request gets.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Selection {
    /// All of them, as if it had asked for no range.
    Whole,
    /// One range or more. None is empty, and no two touch.
    Parts(Vec<Range<u64>>),
    /// None: every range lies beyond the end.
    Unsatisfiable,
}

pub(super) fn select(header: &str, size: u64) -> Selection {
    // No Content-Range can describe a part of nothing, and a player that opens with `bytes=0-` is
    // better served by an empty 200 than by an error.
    let Some(mut ranges) = parse(header, size).filter(|_| size > 0) else {
        return Selection::Whole;
    };
    ranges.retain(|range| !range.is_empty());
    if ranges.is_empty() { Selection::Unsatisfiable } else { Selection::Parts(merge(ranges)) }
}

/// The ranges, cut to the object's size, or `None` if the header is to be ignored.
fn parse(header: &str, size: u64) -> Option<Vec<Range<u64>>> {
    let (_, list) =
        header.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
    let specs = list.split(',').map(str::trim_ascii).filter(|spec| !spec.is_empty());
    let ranges: Vec<_> =
        specs.take(MOST_RANGES + 1).map(|spec| parse_one(spec, size)).collect::<Option<_>>()?;
    (1..=MOST_RANGES).contains(&ranges.len()).then_some(ranges)
}

fn parse_one(spec: &str, size: u64) -> Option<Range<u64>> {
    match spec.split_once('-')? {
        ("", suffix) => Some(size.saturating_sub(number(suffix)?)..size),
        (first, "") => Some(number(first)?..size),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}

/// A number that is too big for 64 bits is still a number, and lies beyond the end of any object.
fn number(digits: &str) -> Option<u64> {
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| digits.parse().unwrap_or(u64::MAX))
}

/// Joins the ranges that touch, so that no byte is sent twice. If none do, their order is kept.
fn merge(asked: Vec<Range<u64>>) -> Vec<Range<u64>> {
    let mut merged = asked.clone();
    merged.sort_by_key(|range| range.start);
    merged.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    if merged.len() == asked.len() { asked } else { merged }
}
