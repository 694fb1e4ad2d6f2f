//! Cutting a long IO into commands between which it can be interrupted.

use std::time::Duration;

use tierstream_config::Size;
use tierstream_tiers::{Blocks, Direction, Estimate, Profile};

/// The shortest chunk, as a part of the time of one access.
struct ChunkTuning {
    /// A chunk takes at least this part of an access. Shorter ones would cost commands, and save a
    /// request nothing that it could notice beside its own access.
    chunks_per_access: u32,
    /// The same where the profile does not say which chunks keep the full rate.
    chunks_per_access_unmeasured: u32,
}

const TUNING: ChunkTuning = ChunkTuning { chunks_per_access: 32, chunks_per_access_unmeasured: 8 };

/// The length of the commands of a long IO that may be interrupted.
pub fn chunk(profile: &Profile) -> Blocks {
    let (direction, estimate) = (Direction::Read, Estimate::Typical);
    let rate = profile.rate_at(direction, estimate, profile.len() / 2).bytes_per_second() as f64;
    let part_of_access = |parts| {
        let time = profile.access(direction, estimate) / parts;
        Blocks::covering(Size::from_bytes((time.as_secs_f64() * rate) as u64)).max(Blocks::ONE)
    };
    match profile.best_chunk() {
        Some(best) => best.max(part_of_access(TUNING.chunks_per_access)),
        None => part_of_access(TUNING.chunks_per_access_unmeasured),
    }
}

/// How long a request that comes at a random moment waits for the command in progress to end
/// (Dimitrijević, equation 4.2).
#[derive(Clone, Copy, Debug, Default)]
pub struct ExpectedWait {
    squared_seconds: f64,
}

impl ExpectedWait {
    /// Notes a command that kept its device for `took`.
    pub fn record(&mut self, took: Duration) {
        self.squared_seconds += took.as_secs_f64().powi(2);
    }

    /// The wait, if the commands and the idle time between them have taken `span`.
    pub fn over(self, span: Duration) -> Duration {
        Duration::try_from_secs_f64(self.squared_seconds / span.as_secs_f64() / 2.0)
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use super::*;

    fn wait_in_micros(commands: impl IntoIterator<Item = u64>, idle: u64) -> u128 {
        let (mut wait, mut span) = (ExpectedWait::default(), Duration::from_millis(idle));
        for took in commands.into_iter().map(Duration::from_millis) {
            wait.record(took);
            span += took;
        }
        wait.over(span).as_micros()
    }

    #[test]
    fn the_published_example() {
        assert_eq!(wait_in_micros([14 + 7 + 25], 0), 23_000);
        assert_eq!(wait_in_micros(repeat_n(9, 2).chain(repeat_n(1, 25)), 3), 2_032);
    }
}
