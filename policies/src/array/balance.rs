//! Which title to move from a hot disk to a cool one, where each lies on one disk.
//!
//! A move helps only the viewers who come after it, and costs both disks the whole title. So it goes by
//! what has been watched for minutes, not by who is watching now.

use std::collections::BTreeMap;
use std::time::Duration;

/// When a title is moved. Loads are fractions of a disk's speed.
struct BalanceTuning {
    /// How long viewing counts for.
    memory: Duration,
    /// A disk is worth relieving when streams take this much of it.
    hot: f64,
    /// The disk that takes the title has at least this much less load.
    gap: f64,
    /// Titles that take less than this of a disk are forgotten.
    negligible: f64,
}

const TUNING: BalanceTuning =
    BalanceTuning { memory: Duration::from_secs(300), hot: 0.3, gap: 0.2, negligible: 1e-5 };

/// The bytes a second at which each title has been watched of late.
#[derive(Debug)]
pub struct Heat<T>(BTreeMap<T, f64>);

/// One of the disks.
#[derive(Clone, Copy, Debug)]
pub struct Disk {
    /// What it moves in a second.
    pub bytes_per_second: f64,
    /// What it has room for.
    pub free_bytes: u64,
}

/// A title that has heat.
#[derive(Clone, Copy, Debug)]
pub struct Title {
    /// An index into the disks.
    pub disk: usize,
    /// Its size.
    pub bytes: u64,
    /// Its heat.
    pub bytes_per_second: f64,
}

impl<T> Default for Heat<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Ord> Heat<T> {
    /// Notes that these viewers, each with a title and a rate, have been watching for `span`.
    pub fn note(
        &mut self,
        viewers: impl IntoIterator<Item = (T, f64)>,
        span: Duration,
        disk_speed: f64,
    ) {
        let kept = (-span.div_duration_f64(TUNING.memory)).exp();
        self.0.values_mut().for_each(|heat| *heat *= kept);
        for (title, rate) in viewers {
            *self.0.entry(title).or_default() += rate * (1.0 - kept);
        }
        self.0.retain(|_, heat| *heat > disk_speed * TUNING.negligible);
    }

    /// Every title that has heat, with its heat.
    pub fn titles(&self) -> impl Iterator<Item = (&T, f64)> {
        self.0.iter().map(|(title, &heat)| (title, heat))
    }

    /// Whether all the heat together would make one disk of this speed hot.
    pub fn may_matter(&self, disk_speed: f64) -> bool {
        self.0.values().sum::<f64>() >= disk_speed * TUNING.hot
    }
}

/// The index of a title to move, and of the disk to move it to.
///
/// The title has the most heat for its size among those that leave the cool disk the cooler of the two,
/// so no move is ever undone by the next.
pub fn next_move(disks: &[Disk], titles: &[Title]) -> Option<(usize, usize)> {
    let mut loads = vec![0.0; disks.len()];
    for title in titles {
        loads[title.disk] += title.bytes_per_second / disks[title.disk].bytes_per_second;
    }
    let mut order: Vec<_> = (0..disks.len()).collect();
    order.sort_by(|&a, &b| loads[a].total_cmp(&loads[b]));
    let hot = *order.last().filter(|&&hot| loads[hot] >= TUNING.hot)?;
    order.into_iter().filter(|&cool| loads[hot] - loads[cool] >= TUNING.gap).find_map(|cool| {
        let helps = |title: &Title| {
            let [off, on] =
                [hot, cool].map(|disk| title.bytes_per_second / disks[disk].bytes_per_second);
            title.disk == hot
                && title.bytes < disks[cool].free_bytes
                && loads[cool] + on <= loads[hot] - off
        };
        let value =
            |&index: &usize| titles[index].bytes_per_second / titles[index].bytes.max(1) as f64;
        let candidates = (0..titles.len()).filter(|&index| helps(&titles[index]));
        Some((candidates.max_by(|a, b| value(a).total_cmp(&value(b)))?, cool))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const DISK: Disk = Disk { bytes_per_second: 100.0, free_bytes: 50 };

    fn title(bytes: u64, bytes_per_second: f64) -> Title {
        Title { disk: 0, bytes, bytes_per_second }
    }

    #[test]
    fn moves_level_the_disks_and_then_stop() {
        let (mut titles, mut moves) = ([title(10, 10.0); 9], 0);
        while let Some((title, disk)) = next_move(&[DISK; 3], &titles) {
            (titles[title].disk, moves) = (disk, moves + 1);
        }
        let on = |disk| titles.iter().filter(|title| title.disk == disk).count();
        assert_eq!((moves, [0, 1, 2].map(on)), (6, [3, 3, 3]));
    }

    #[test]
    fn nothing_moves_that_would_not_help_or_not_fit() {
        assert_eq!(next_move(&[DISK; 2], &[title(10, 10.0); 2]), None);
        assert_eq!(next_move(&[DISK; 2], &[title(10, 90.0)]), None);
        assert_eq!(next_move(&[DISK; 2], &[title(60, 30.0); 3]), None);
        assert_eq!(
            next_move(&[DISK; 2], &[title(40, 30.0), title(5, 20.0), title(40, 30.0)]),
            Some((1, 1))
        );
    }

    #[test]
    fn a_short_burst_is_not_heat() {
        let mut heat = Heat::default();
        heat.note([("film", 80.0)], Duration::from_secs(30), 100.0);
        assert!(!heat.may_matter(100.0));
        heat.note([("film", 80.0)], Duration::from_secs(200), 100.0);
        assert!(heat.may_matter(100.0));
        heat.note([], Duration::from_secs(5000), 100.0);
        assert_eq!(heat.titles().count(), 0);
    }
}
