//! Decimal and binary prefixes, for reading and for display.
//!
//! Sizes and rates share them, so `M` cannot come to mean two things.

/// Symbol, decimal word and binary word, in rising powers from the first.
const PREFIXES: [(&str, &str, &str); 6] = [
    ("k", "kilo", "kibi"),
    ("M", "mega", "mebi"),
    ("G", "giga", "gibi"),
    ("T", "tera", "tebi"),
    ("P", "peta", "pebi"),
    ("E", "exa", "exbi"),
];

/// A prefix found at the front of a unit.
pub(super) struct Prefix {
    /// Its standard spelling, such as `Mi`; empty where the unit has none.
    pub(super) symbol: String,
    pub(super) factor: u128,
}

impl Prefix {
    /// Splits `unit` into its prefix, in any case, and the rest.
    pub(super) fn split(unit: &str) -> (Self, &str) {
        let lower = unit.to_ascii_lowercase();
        for (power, (symbol, decimal, binary)) in (1..).zip(PREFIXES) {
            let letter = symbol.to_ascii_lowercase();
            let spellings =
                [(decimal, false), (binary, true), (&format!("{letter}i"), true), (&letter, false)];
            if let Some((spelling, binary)) =
                spellings.into_iter().find(|(spelling, _)| lower.starts_with(spelling))
            {
                return (Self::new(power, binary), &unit[spelling.len()..]);
            }
        }
        (Self::new(0, false), unit)
    }

    fn new(power: u32, binary: bool) -> Self {
        let symbol = match power.checked_sub(1).map(|index| PREFIXES[index as usize].0) {
            None => String::new(),
            Some(letter) if binary => format!("{}i", letter.to_ascii_uppercase()),
            Some(letter) => letter.to_owned(),
        };
        let base: u128 = if binary { 1024 } else { 1000 };
        Self { symbol, factor: base.pow(power) }
    }
}

/// Writes `bytes` with two decimals at most: in a binary unit if only that is
/// exact, so that "256 MiB" comes back as it was written.
pub(super) fn readable(bytes: u64) -> String {
    let hundredfold = u128::from(bytes) * 100;
    let largest = |binary| {
        (1..=PREFIXES.len() as u32)
            .rev()
            .map(|power| Prefix::new(power, binary))
            // The margin lets 999,999 round to "1 MB" and not to "1000 kB".
            .find(|prefix| hundredfold * 2000 >= prefix.factor * 199_999)
            .unwrap_or_else(|| Prefix::new(0, binary))
    };
    let exact = |prefix: &Prefix| hundredfold.is_multiple_of(prefix.factor);
    let (decimal, binary) = (largest(false), largest(true));
    let prefix =
        if !exact(&decimal) && exact(&binary) && binary.factor > 1 { binary } else { decimal };
    let hundredths = (hundredfold + prefix.factor / 2) / prefix.factor;
    format!("{} {}B", hundredths as f64 / 100.0, prefix.symbol)
}
