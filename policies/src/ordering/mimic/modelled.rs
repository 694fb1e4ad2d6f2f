//! Probing a device model, in virtual time.

use std::time::Duration;

use fastrand::Rng;
use tierstream_tiers::{Blocks, Extent, Profile, Timing};

use super::{DirectionPair, Effort, Mimic, Ruler, TimedCommand};

impl Mimic {
    /// A table of all that `timing` shows of the disk that has `profile`.
    pub fn of_model(profile: &Profile, timing: &Timing) -> Self {
        let mut mimic = Self::new(profile.len(), Ruler::for_disk(profile));
        DirectionPair::ALL
            .into_iter()
            .for_each(|pair| mimic.probe_model(profile, pair, timing.clone()));
        mimic
    }

    /// Fills the table for `pair` with what `timing` shows of the disk that has `profile`.
    pub fn probe_model(&mut self, profile: &Profile, pair: DirectionPair, mut timing: Timing) {
        let (len, mut random) = (self.len, Rng::with_seed(0));
        self.probe(profile, pair, Effort::MODEL, &mut |distance| {
            let blocks @ [first, second] = places(len, distance, &mut random)?;
            Some(TimedCommand {
                from: first.end(),
                to: second.start,
                took: time(&mut timing, pair, blocks),
            })
        });
    }
}

/// Two blocks at random, of which the second lies `distance` from the end of the first.
fn places(len: Blocks, distance: i64, random: &mut Rng) -> Option<[Extent; 2]> {
    let step = distance + 1;
    let room = len.0.checked_sub(step.unsigned_abs()).filter(|&room| room > 0)?;
    let first = random.u64(..room) + step.min(0).unsigned_abs();
    let block = |at| Extent { start: Blocks(at), len: Blocks::ONE };
    Some([first, first.checked_add_signed(step)?].map(block))
}

/// Both are handed in at once, as they would be from a queue.
fn time(timing: &mut Timing, pair: DirectionPair, [first, second]: [Extent; 2]) -> Duration {
    let now = timing.sync(Duration::ZERO);
    let between = timing.serve(now, pair.before, first);
    timing.serve(now, pair.now, second) - between
}
