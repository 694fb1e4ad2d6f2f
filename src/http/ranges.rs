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

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(header: &str) -> Vec<(u64, u64)> {
        let Selection::Parts(parts) = select(header, 10) else { panic!("{header}") };
        parts.iter().map(|part| (part.start, part.end)).collect()
    }

    #[test]
    fn loose_spellings_and_huge_numbers_are_understood() {
        assert_eq!(parts("BYTES=007-8"), [(7, 9)]);
        assert_eq!(parts("bytes= ,8-8 ,\t0-0,"), [(8, 9), (0, 1)]);
        assert_eq!(parts("bytes=2-18446744073709551615"), [(2, 10)]);
        assert_eq!(parts("bytes=-99999999999999999999999"), [(0, 10)]);
        assert_eq!(select("bytes=99999999999999999999999-", 10), Selection::Unsatisfiable);
    }

    #[test]
    fn one_bad_range_spoils_the_header() {
        for bad in ["-", "1", "2-1", "+1-2", "1-+2", "--1", "1-2-3", "1 -2", "0x1-", "١-"] {
            assert_eq!(select(&format!("bytes=0-0,{bad}"), 10), Selection::Whole, "{bad}");
        }
    }

    #[test]
    fn ranges_are_counted_before_they_are_merged() {
        let header = |count| format!("bytes={}", vec!["1-"; count].join(","));
        assert_eq!(parts(&header(MOST_RANGES)), [(1, 10)]);
        assert_eq!(select(&header(MOST_RANGES + 1), 10), Selection::Whole);
    }

    #[test]
    fn each_byte_that_is_asked_for_is_sent_exactly_once() {
        for seed in 0..5000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let size = random.u64(1..40);
            let (mut specs, mut wanted) = (Vec::new(), Vec::new());
            for _ in 0..random.usize(1..6) {
                let (at, more) = (random.u64(..50), random.u64(..8));
                let (spec, bytes) = match random.u8(..4) {
                    0 => (format!("{at}-"), at..size),
                    1 => (format!("-{more}"), size.saturating_sub(more)..size),
                    _ => (format!("{at}-{}", at + more), at..at + more + 1),
                };
                specs.push(spec);
                wanted.extend(bytes.filter(|&byte| byte < size));
            }
            wanted.sort_unstable();
            wanted.dedup();

            let header = format!("bytes={}", specs.join(","));
            let mut sent: Vec<_> = match select(&header, size) {
                Selection::Parts(parts) if parts.iter().all(|part| !part.is_empty()) => {
                    parts.into_iter().flatten().collect()
                }
                Selection::Unsatisfiable => Vec::new(),
                other => panic!("{header} of {size}: {other:?}"),
            };
            sent.sort_unstable();
            assert_eq!(sent, wanted, "{header} of {size}");
        }
    }

    #[test]
    fn no_text_selects_anything_outside_the_object() {
        let words = ["-", "-", ",", " ", "0", "1", "9", "18446744073709551615", "=", "é"];
        for seed in 0..20_000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let list: String = (0..seed % 9).filter_map(|_| random.choice(words)).collect();
            let size = random.choice([0, 1, 10, u64::MAX]).unwrap();
            if let Selection::Parts(parts) = select(&format!("bytes={list}"), size) {
                assert!(
                    parts.iter().all(|part| part.start < part.end && part.end <= size),
                    "{list}"
                );
            }
        }
    }
}
