//! Using the time in which a head would wait, at the end of a seek, for its block to come round.
//!
//! That wait follows from where the seek begins and ends, and needs no clock: a transfer that has just
//! ended has left the platter at a known angle.

use std::time::Duration;

use tierstream_tiers::{Blocks, Direction, Extent, Mechanics};

use crate::cost_model::CostModel;

/// How often a stopover is moved along its track before it is taken as it is.
const ADJUSTMENTS: usize = 3;

/// A seek that may begin as soon as the block before `from` has been moved.
#[derive(Clone, Copy, Debug)]
pub struct Seek<'a> {
    /// The disk.
    pub mechanics: &'a Mechanics,
    /// Where the head is.
    pub from: Blocks,
    /// The block that it is wanted at.
    pub to: Blocks,
    /// What it is to do there.
    pub direction: Direction,
}

impl Seek<'_> {
    /// How much later it can begin, and still be on time for the same pass of its block.
    pub fn slack(self) -> Duration {
        self.rotational_wait().saturating_sub(self.mechanics.margin())
    }

    /// How many of the next `most` blocks can be moved first, for nothing.
    pub fn free_blocks(self, most: Blocks, costs: &CostModel) -> Blocks {
        let slack = self.slack();
        let fits = |&len: &Blocks| {
            // The second time includes any change of track, but is only known up to whole rotations.
            costs.transfer(Direction::Read, Extent { start: self.from, len }) <= slack
                && self.mechanics.passes_after(self.from, self.from + len) <= slack
        };
        [most, most / 2].into_iter().find(fits).unwrap_or_default()
    }

    /// A block to read half way, if the seek crosses half of the disk and stopping loses no rotation.
    /// There is no command that only seeks, so it is one that the head does not have to wait for.
    pub fn split_point(self, costs: &CostModel) -> Option<Blocks> {
        let (mechanics, last) = (self.mechanics, costs.device_len() - Blocks::ONE);
        let half = Self { from: Blocks::ZERO, to: mechanics.halfway(Blocks::ZERO, last), ..self };
        if self.travel() <= half.travel() {
            return None;
        }
        let to = mechanics.halfway(self.from, self.to);
        let mut first = Self { to, direction: Direction::Read, ..self };
        for _ in 0..ADJUSTMENTS {
            let block = Extent { start: first.to, len: Blocks::ONE };
            let passing = first.slack().div_duration_f64(costs.transfer(Direction::Read, block));
            first.to = first.to.saturating_sub(Blocks(passing as u64));
        }
        let second = Self { from: first.to + Blocks::ONE, ..self };
        let is_safe = [first, second].iter().all(|it| it.rotational_wait() >= mechanics.margin());
        // The two ways end on the same block, so they differ by whole rotations.
        let is_free = first.time() + second.time() < self.time() + mechanics.rotation() / 2;
        (is_safe && is_free).then_some(first.to)
    }

    fn travel(self) -> Duration {
        self.mechanics.seek(self.from, self.to, self.direction)
    }

    fn rotational_wait(self) -> Duration {
        let nanos = |time: Duration| time.as_nanos() as i64;
        let ahead = nanos(self.mechanics.passes_after(self.from, self.to)) - nanos(self.travel());
        Duration::from_nanos(ahead.rem_euclid(nanos(self.mechanics.rotation())) as u64)
    }

    fn time(self) -> Duration {
        self.travel() + self.rotational_wait()
    }
}

#[cfg(test)]
mod tests {
    use tierstream_config::settings::{AdmissionMode, Model};
    use tierstream_tiers::{Profile, Timing};

    use super::*;

    const LEN: Blocks = Blocks(4_000_000);

    /// Calls `check` with random seeks of a disk that has just read up to their start, and is free at the
    /// time that is given.
    fn for_seeks(mut check: impl FnMut(Seek<'_>, &CostModel, Timing, Duration)) {
        let model = Model::load("st318437lw").unwrap();
        let profile = Profile::from_model(&model, LEN);
        let costs = CostModel::new(profile.clone(), AdmissionMode::Aggressive);
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let [from, to] = [(); 2].map(|()| Blocks(random.u64(1000..LEN.0 - 1000)));
            let mut disk = Timing::new(&model, LEN);
            let free = read(&mut disk, Duration::ZERO, from - Blocks(4), Blocks(4));
            let (mechanics, direction) = (profile.mechanics().unwrap(), Direction::Read);
            check(Seek { mechanics, from, to, direction }, &costs, disk, free);
        }
    }

    fn read(disk: &mut Timing, now: Duration, start: Blocks, len: Blocks) -> Duration {
        disk.serve(now, Direction::Read, Extent { start, len })
    }

    /// Whether the seek's block, asked for at `now`, comes as soon as it would have from `before`.
    fn loses_nothing(seek: Seek<'_>, before: (Timing, Duration), now: (Timing, Duration)) -> bool {
        let [direct, other] =
            [before, now].map(|(mut disk, now)| read(&mut disk, now, seek.to, Blocks::ONE));
        other < direct + Duration::from_micros(10)
    }

    #[test]
    fn a_seek_that_waits_out_its_slack_loses_nothing() {
        let (mut slack, mut losses) = (Duration::ZERO, 0);
        for_seeks(|seek, _, disk, free| {
            slack += seek.slack() / 500;
            let late = (disk.clone(), free + seek.slack());
            losses += u32::from(!loses_nothing(seek, (disk, free), late));
        });
        assert!(slack > Duration::from_millis(3) && losses <= 5, "{slack:?}, {losses} losses");
    }

    #[test]
    fn free_blocks_are_free() {
        let (mut gained, mut losses) = (Blocks::ZERO, 0);
        for_seeks(|seek, costs, disk, free| {
            let (mut on, mut now, mut from) = (disk.clone(), free, seek.from);
            while let len @ Blocks(1..) = (Seek { from, ..seek }).free_blocks(Blocks(4), costs) {
                now = read(&mut on, now, from, len);
                (from, gained) = (from + len, gained + len);
            }
            losses += u32::from(!loses_nothing(seek, (disk, free), (on, now)));
        });
        assert!(gained > Blocks(500 * 20) && losses <= 5, "{gained:?}, {losses} losses");
    }

    #[test]
    fn a_stopover_shortens_the_longest_command_and_loses_nothing() {
        let (mut splits, mut losses) = (0, 0);
        for_seeks(|seek, costs, disk, free| {
            let Some(stop) = seek.split_point(costs) else { return };
            let mut on = disk.clone();
            let halfway = read(&mut on, free, stop, Blocks::ONE);
            splits += u32::from(halfway - free < seek.travel());
            losses += u32::from(!loses_nothing(seek, (disk, free), (on, halfway)));
        });
        assert!(splits > 20 && losses <= 1, "{splits} splits, {losses} losses");
    }
}
