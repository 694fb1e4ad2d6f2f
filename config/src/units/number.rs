//! The number in front of a unit.
//!
//! It is kept as an exact decimal, because a float would move a large size by
//! a few bytes and turn 0.45 ms into 449,999 ns.

use super::{UnitError, quoted};

/// No honest quantity is longer, and the bound keeps every later step cheap.
const LONGEST_TEXT: usize = 100;

/// A quantity being read: its cleaned text, and the words to refuse it with.
pub(super) struct Quantity {
    pub(super) text: String,
    kind: &'static str,
    examples: &'static str,
}

/// The value `digits` × 10^`exponent`.
#[derive(Clone, Copy)]
pub(super) struct Number {
    digits: u128,
    exponent: i32,
}

impl Quantity {
    /// Reduces every kind and run of spaces in `text` to one plain space.
    pub(super) fn new(
        text: &str,
        kind: &'static str,
        examples: &'static str,
    ) -> Result<Self, UnitError> {
        let words: Vec<&str> = text.split_whitespace().take(LONGEST_TEXT).collect();
        let quantity = Self { text: words.join(" "), kind, examples };
        if quantity.text.len() > LONGEST_TEXT {
            return Err(quantity.malformed());
        }
        Ok(quantity)
    }

    pub(super) fn malformed(&self) -> UnitError {
        self.refuse(&format!("is not a {}", self.kind))
    }

    pub(super) fn refuse(&self, complaint: &str) -> UnitError {
        UnitError::new(
            format!("{} {complaint}", quoted(&self.text)),
            format!("write a {} such as {}", self.kind, self.examples),
        )
    }

    /// Splits `part`, a tail of the text, into its number and what follows.
    pub(super) fn number<'a>(&self, part: &'a str) -> Result<(Number, &'a str), UnitError> {
        if part.starts_with(['-', '\u{2212}']) {
            return Err(self.refuse("is negative"));
        }
        let part = part.strip_prefix('+').unwrap_or(part);
        let end =
            part.find(|c: char| !c.is_ascii_digit() && !".,_' ".contains(c)).unwrap_or(part.len());
        let (written, rest) = (part[..end].trim_end(), &part[end..]);

        let plain = match written.split_once(',') {
            Some((whole, tail)) if tail.bytes().all(|b| b.is_ascii_digit()) => {
                let whole = ungroup(whole).ok_or_else(|| self.malformed())?;
                let fraction = format!("{whole}.{tail}");
                if tail.len() == 3 && is_grouped(written) {
                    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
                    return Err(UnitError::ambiguous(
                        &self.text,
                        &self.text.replacen(written, &format!("{whole}{tail}"), 1),
                        &self.text.replacen(written, fraction, 1),
                    ));
                }
                Some(fraction)
            }
            _ => match written.split_once('.') {
                Some((whole, tail)) if !tail.contains('.') => {
                    ungroup(whole).map(|whole| format!("{whole}.{tail}"))
                }
                _ => ungroup(written),
            },
        };
        let mut number =
            plain.and_then(|plain| Number::parse(&plain)).ok_or_else(|| self.malformed())?;
        let (exponent, rest) = split_exponent(rest).unwrap_or((0, rest));
        number.exponent += i32::from(exponent);
        Ok((number, rest.trim_start()))
    }
}

impl Number {
    fn parse(plain: &str) -> Option<Self> {
        let (whole, fraction) = plain.split_once('.').unwrap_or((plain, ""));
        Some(Self {
            digits: format!("{whole}{fraction}").parse().ok()?,
            exponent: -i32::try_from(fraction.len()).ok()?,
        })
    }

    pub(super) fn is_zero(self) -> bool {
        self.digits == 0
    }

    pub(super) fn is_whole(self) -> bool {
        self.exponent >= 0
            || 10u128
                .checked_pow(self.exponent.unsigned_abs())
                .is_some_and(|scale| self.digits.is_multiple_of(scale))
    }

    /// The nearest integer to `self` × `multiplier` ÷ `divisor`, if it fits.
    pub(super) fn scale(self, multiplier: u128, divisor: u128) -> Option<u64> {
        let power = 10u128.checked_pow(self.exponent.unsigned_abs())?;
        let product = self.digits.checked_mul(multiplier)?;
        let (above, below) = if self.exponent >= 0 {
            (product.checked_mul(power)?, divisor)
        } else {
            (product, divisor.checked_mul(power)?)
        };
        u64::try_from(above.checked_add(below / 2)? / below).ok()
    }
}

/// Removes the marks between thousands, provided that is what they are.
fn ungroup(whole: &str) -> Option<String> {
    let bare = whole.replace('_', "");
    (bare.bytes().all(|b| b.is_ascii_digit()) || is_grouped(&bare))
        .then(|| bare.chars().filter(char::is_ascii_digit).collect())
}

/// Whether `whole` is digits in threes with one kind of mark between them.
fn is_grouped(whole: &str) -> bool {
    let Some(mark) = whole.chars().find(|c| !c.is_ascii_digit()) else {
        return false;
    };
    !whole.starts_with('0')
        && whole.split(mark).enumerate().all(|(index, group)| {
            let lengths = if index == 0 { 1..=3 } else { 3..=3 };
            lengths.contains(&group.len()) && group.bytes().all(|b| b.is_ascii_digit())
        })
}

fn split_exponent(text: &str) -> Option<(i8, &str)> {
    let text = text.strip_prefix(['e', 'E'])?;
    let end =
        text.find(|c: char| !c.is_ascii_digit() && c != '+' && c != '-').unwrap_or(text.len());
    Some((text[..end].parse().ok()?, &text[end..]))
}
