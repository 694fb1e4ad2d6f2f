//! The argument of `--sweep`: one setting, and a list of values or ranges for it.

use std::str::FromStr;

use tierstream_config::settings::Override;
use tierstream_config::{Rate, Size};

const MOST_POINTS: usize = 100;

/// How many values a range without a step has.
const USUAL_POINTS: u32 = 5;

/// Every design sets these for itself.
const FIXED: [&str; 2] = ["fast.buffer", "fast.policy"];

#[derive(Clone, Debug)]
pub(super) struct Sweep {
    key: String,
    values: Vec<String>,
}

impl Sweep {
    pub(super) fn settings(&self) -> impl Iterator<Item = Override> {
        self.values.iter().map(|value| Override { key: self.key.clone(), value: value.clone() })
    }
}

impl FromStr for Sweep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Ok(Override { key, value }) = text.parse() else {
            return Err("write a setting and its values, as in `workload.streams=200,400`".into());
        };
        if FIXED.contains(&key.as_str()) {
            return Err(format!("each design fixes `{key}`; choose among them with `--design`"));
        }
        let mut values = Vec::new();
        for item in items(&value).map(str::trim) {
            match item.split_once("..").filter(|(from, _)| split_number(from).is_some()) {
                Some((from, rest)) => values.extend(range(from, rest).ok_or_else(|| {
                    format!(
                        "`{item}` is not a range; write a rising one, as in \
                         `200..800`, `200..800:100` or `64MB..1GB:x2`"
                    )
                })?),
                None if item.is_empty() => {
                    return Err("a value is missing; give one on each side of a comma".into());
                }
                None => values.push(item.to_owned()),
            }
            if values.len() > MOST_POINTS {
                return Err(format!("a sweep has at most {MOST_POINTS} values; take longer steps"));
            }
        }
        Ok(Self { key, values })
    }
}

/// Cuts at the commas that are not inside a TOML table, array or string.
fn items(list: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut quote) = (0, None);
    list.split(move |character| {
        match (quote, character) {
            (None, '"' | '\'') => quote = Some(character),
            (None, '{' | '[') => depth += 1,
            (None, '}' | ']') => depth -= 1,
            (Some(open), _) if open == character => quote = None,
            _ => {}
        }
        character == ',' && depth == 0 && quote.is_none()
    })
}

/// The values from `from` on, where `rest` is `TO`, `TO:STEP` or `TO:xFACTOR`. Of a range that is too
/// long it gives one more than a sweep may have.
fn range(from: &str, rest: &str) -> Option<Vec<String>> {
    let (to, step) =
        rest.split_once(':').map_or((rest, None), |(to, step)| (to, Some(step.trim())));
    let (last_unit, (from, first_unit)) = (split_number(to)?.1, split_number(from)?);
    let unit = if first_unit.is_empty() { last_unit } else { first_unit };
    let in_unit = |text| {
        let (number, own) = split_number(text)?;
        let is_same = own.is_empty() || own.trim() == unit.trim();
        Some(if is_same { number } else { number * units_in(own, unit)? })
    };
    let to = in_unit(to).filter(|&to| from <= to)?;
    let nth: Box<dyn Fn(u32) -> f64> = match step.map(|step| (step, step.strip_prefix('x'))) {
        Some((_, Some(factor))) => {
            let factor = factor.parse().ok().filter(|&it: &f64| it > 1.0 && from > 0.0)?;
            Box::new(move |n| from * factor.powf(n.into()))
        }
        Some((step, None)) => {
            let step = in_unit(step).filter(|&step| step > 0.0)?;
            Box::new(move |n| from + step * f64::from(n))
        }
        // Whole ends may belong to a count, which takes no fraction.
        None => Box::new(move |n| {
            let value = from
                + (to - from) * f64::from(n.min(USUAL_POINTS - 1)) / f64::from(USUAL_POINTS - 1);
            if from.fract() == 0.0 && to.fract() == 0.0 { value.round() } else { value }
        }),
    };
    let tidy = |value: f64| (value * 1e9).round() / 1e9;
    let values = (0..=MOST_POINTS as u32).map(|n| tidy(nth(n))).take_while(|&it| it <= tidy(to));
    let mut values: Vec<_> = values.map(|value| format!("{value}{unit}")).collect();
    values.dedup();
    Some(values)
}

/// How many of `unit` make one `other`, if both are units of size or both of rate.
fn units_in(other: &str, unit: &str) -> Option<f64> {
    let size = |unit| Some(format!("1{unit}").parse::<Size>().ok()?.bytes());
    let rate = |unit| Some(format!("8{unit}").parse::<Rate>().ok()?.bytes_per_second());
    let (other, unit) = size(other).zip(size(unit)).or_else(|| rate(other).zip(rate(unit)))?;
    Some(other as f64 / unit as f64)
}

/// The number that `text` begins with, and what follows it.
pub(super) fn split_number(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let end = text.find(|it: char| !it.is_ascii_digit() && it != '.').unwrap_or(text.len());
    Some((text[..end].parse().ok()?, &text[end..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(text: &str) -> Result<String, String> {
        Ok(format!("key={text}").parse::<Sweep>()?.values.join("|"))
    }

    #[test]
    fn lists_and_ranges_give_their_values() {
        for (text, expected) in [
            ("1, 2,10", "1|2|10"),
            ("200..800:200,1500", "200|400|600|800|1500"),
            ("1..10", "1|3|6|8|10"),
            ("1..2", "1|2"),
            ("0.1..0.3 ms:0.1", "0.1 ms|0.2 ms|0.3 ms"),
            ("1GB..9GB:x2", "1GB|2GB|4GB|8GB"),
            ("250MB..1GB:x2", "250MB|500MB|1000MB"),
            ("4Mbit/s..1MB/s:2", "4Mbit/s|6Mbit/s|8Mbit/s"),
            ("10:90,../a.toml", "10:90|../a.toml"),
            ("{ a = 1, b = '}' },nvme", "{ a = 1, b = '}' }|nvme"),
        ] {
            assert_eq!(values(text).as_deref(), Ok(expected));
        }
    }

    #[test]
    fn what_is_no_list_or_range_is_refused() {
        for text in ["9..1", "1..9:0", "0..9:x2", "1..9:x1", "1..9:xnan", "1MB..2s", "1..", "1..9:"]
        {
            assert!(values(text).unwrap_err().contains("not a range"), "{text}");
        }
        assert!(values("1,,2").unwrap_err().contains("missing"));
        assert!(values("1..101:1").unwrap_err().contains("at most 100"));
    }
}
