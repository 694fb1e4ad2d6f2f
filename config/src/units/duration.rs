//! A length of time.
//!
//! `humantime` knows the units. The numbers go through the same reader as
//! sizes and rates, so that all three take the same spellings.

use std::time::Duration;

use super::UnitError;
use super::number::Quantity;

/// Reads a sum of terms such as `1h30m`.
pub fn parse_duration(text: &str) -> Result<Duration, UnitError> {
    let quantity = Quantity::new(text, "duration", r#""50 ms", "5 min" or "1h30m""#)?;
    let whole = quantity.text.as_str();
    let mut rest = whole;
    let mut nanos = 0u64;
    loop {
        let (number, after) = quantity.number(rest)?;
        let (unit, tail) =
            after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        if after.is_empty() && rest == whole {
            if number.is_zero() {
                return Ok(Duration::ZERO);
            }
            return Err(UnitError::ambiguous(whole, &format!("{whole} s"), &format!("{whole} ms")));
        }
        // A capital M is months to systemd and minutes to anyone writing 1H30M.
        if unit == "M" && rest == whole {
            let digits = whole[..whole.len() - after.len()].trim_end();
            let spelled = |unit| format!("{digits} {unit}{tail}");
            return Err(UnitError::ambiguous(whole, &spelled("min"), &spelled("months")));
        }
        let unit = unit.to_lowercase().replace(['\u{b5}', '\u{3bc}'], "u");
        let unit = match unit.trim_end_matches('s') {
            "millisecond" => "ms",
            "microsecond" => "us",
            "nanosecond" => "ns",
            _ => &unit,
        };
        let one =
            humantime::parse_duration(&format!("1{unit}")).map_err(|_| quantity.malformed())?;
        nanos = number
            .scale(one.as_nanos(), 1)
            .and_then(|term| nanos.checked_add(term))
            .ok_or_else(|| quantity.refuse("is out of range"))?;
        rest = tail.trim_start_matches([' ', ',']);
        if rest.is_empty() {
            return Ok(Duration::from_nanos(nanos));
        }
        // "5 min. 30 s" must not read as five minutes and 0.3 seconds.
        if rest.starts_with('.') {
            return Err(quantity.malformed());
        }
    }
}
