//! Keeping a failure that repeats from flooding the log.

use std::time::{Duration, Instant};

/// So many failures are logged in each window, and the rest are not.
const LINES_PER_WINDOW: u64 = 5;
const WINDOW: Duration = Duration::from_secs(60);

/// When the present window began, and the failures since.
#[derive(Default)]
pub(crate) struct Throttle(Option<(Instant, u64)>);

impl Throttle {
    pub(crate) const fn new() -> Self {
        Self(None)
    }

    /// If a line may be logged, the words to end it with.
    pub(crate) fn allow(&mut self, now: Instant) -> Option<&'static str> {
        self.0.take_if(|(began, _)| now >= *began + WINDOW);
        let (_, count) = self.0.get_or_insert((now, 0));
        *count += 1;
        match *count {
            ..LINES_PER_WINDOW => Some(""),
            LINES_PER_WINDOW => Some("; the next minute's are not logged"),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_has_five_lines_and_the_last_says_so() {
        let (mut throttle, start) = (Throttle::new(), Instant::now());
        let allow = |at| throttle.allow(start + Duration::from_secs(at)).map(str::is_empty);
        let (plain, last) = (Some(true), Some(false));
        assert_eq!(
            [0, 1, 2, 3, 4, 59, 60].map(allow),
            [plain, plain, plain, plain, last, None, plain]
        );
    }
}
