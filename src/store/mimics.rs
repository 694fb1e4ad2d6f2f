//! The disks' tables of positioning times, for `smtf`: probing them, and keeping them beside the profiles.
//! One can always be learned again, so nothing here is an error.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use fastrand::Rng;
use tierstream_config::settings::Settings;
use tierstream_policies::ordering::{DirectionPair, Effort, Mimic, Ruler, TimedCommand};
use tierstream_scheduler::DeviceId;
use tierstream_tiers::{Blocks, Extent, Timing, Volume};

use super::profiles::{self, Measure, Progress};
use super::tuning::TUNING;
use super::{Member, Space};

/// The table with which `disk` begins: the saved one, or one that is probed if the disk is being measured
/// anew or is not to learn.
pub(crate) fn obtain(
    space: &Space,
    (disk, member): (DeviceId, &Member),
    settings: &Settings,
    measure: Measure,
    progress: Progress<'_>,
) -> Option<Mimic> {
    let saved = load(&member.mimic_file(settings)?).filter(|it| it.matches(&member.profile));
    if measure == Measure::Unprofiled && (saved.is_some() || settings.scheduling.learn) {
        return saved;
    }
    let (path, profile) = (&member.config.path, &member.profile);
    let mimic = match &member.config.model {
        Some(model) => Mimic::of_model(profile, &Timing::new(model, profile.len())),
        None => {
            let stored = Stored::new(space.used(disk, member.area));
            if stored.len.size() < TUNING.mimic_least_stored {
                tracing::warn!(
                    device = ?path,
                    "it holds too little to probe for `smtf`; run `tierstream profile` once it has {}",
                        TUNING.mimic_least_stored
                );
                return saved;
            }
            let mut mimic =
                saved.unwrap_or_else(|| Mimic::new(profile.len(), Ruler::for_disk(profile)));
            let (volume, began) = (member.volume.as_ref()?, Instant::now());
            let mut random = Rng::with_seed(mimic.samples_learned());
            mimic.probe(profile, DirectionPair::READS, Effort::DEVICE, &mut |distance| {
                let done = began.elapsed().div_duration_f64(TUNING.mimic_probing_time);
                let pair = (done < 1.0).then(|| stored.pair(distance, &mut random))??;
                progress(path, done);
                time(volume, pair).ok()
            });
            mimic
        }
    };
    member.save_mimic(&mimic, settings);
    Some(mimic)
}

impl Member {
    pub(crate) fn save_mimic(&self, mimic: &Mimic, settings: &Settings) {
        let Some(file) = self.mimic_file(settings) else { return };
        let json = serde_json::to_vec(mimic).map_err(io::Error::from);
        if let Err(error) = json.and_then(|json| profiles::replace(&file, &json)) {
            tracing::warn!(?file, "what `smtf` has learned cannot be saved: {error}");
        }
    }

    fn mimic_file(&self, settings: &Settings) -> Option<PathBuf> {
        Some(settings.state_dir.join("mimics").join(format!("{}.json", self.id?)))
    }
}

fn load(file: &Path) -> Option<Mimic> {
    profiles::read(file).unwrap_or_else(|error| {
        tracing::warn!(?file, "the table for `smtf` cannot be read ({error}); beginning a new one");
        None
    })
}

/// The blocks that hold objects. A file system answers reads of the others without asking the disk.
struct Stored {
    /// In order, each with the blocks of those before it.
    runs: Vec<(Blocks, Extent)>,
    len: Blocks,
}

impl Stored {
    fn new(runs: Vec<Extent>) -> Self {
        let mut len = Blocks::ZERO;
        let count = |run: Extent| {
            len += run.len;
            (len - run.len, run)
        };
        let runs = runs.into_iter().map(count).collect();
        Self { runs, len }
    }

    /// Two blocks at random, of which the second lies `distance` from the end of the first.
    fn pair(&self, distance: i64, random: &mut Rng) -> Option<[Blocks; 2]> {
        (0..TUNING.mimic_tries).find_map(|_| {
            let nth = Blocks(random.u64(..self.len.0));
            let (before, run) = self.runs[self.runs.partition_point(|it| it.0 <= nth) - 1];
            let first = run.start + (nth - before);
            let second = Blocks(first.0.checked_add_signed(distance + 1)?);
            let (_, run) = self.runs.get(self.runs.partition_point(|it| it.1.end() <= second))?;
            (run.start <= second).then_some([first, second])
        })
    }
}

fn time(volume: &Volume, [first, second]: [Blocks; 2]) -> io::Result<TimedCommand> {
    volume.read_block(first)?;
    let began = Instant::now();
    volume.read_block(second)?;
    Ok(TimedCommand { from: first + Blocks::ONE, to: second, took: began.elapsed() })
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use tierstream_policies::ordering::MOST_POINTS;

    use super::*;

    #[test]
    fn the_fullest_table_is_within_the_limit_on_files() {
        let point = |index| (index - 2_000_000_000, 0.000_012_345_678, u8::MAX, false);
        let points = Vec::from_iter((0..MOST_POINTS as i32).map(point));
        let curve = json!({"bands": [], "points": points});
        let table = json!({
            "format": 1, "len_blocks": 1_u64 << 32, "ruler": "blocks", "lessons": 0,
            "read_after_read": curve, "write_after_read": curve,
            "read_after_write": curve, "write_after_write": curve
        });
        let mut json = serde_json::to_vec(&table).unwrap();
        let (_folder, file) = crate::fuzzing::folder_with(&json);
        assert_eq!(load(&file).unwrap().points(), 4 * MOST_POINTS);

        json.resize(17 << 20, b' ');
        std::fs::write(&file, json).unwrap();
        assert!(load(&file).is_none());
    }

    #[test]
    fn only_stored_blocks_are_probed() {
        let run = |start| Extent { start: Blocks(start), len: Blocks(10) };
        let (stored, mut random) = (Stored::new(vec![run(5), run(100)]), Rng::with_seed(1));
        for distance in [0, -1, 3, -6, 94, -96] {
            let pair @ [first, second] = stored.pair(distance, &mut random).unwrap().map(|it| it.0);
            assert_eq!(second as i64 - first as i64, distance + 1);
            assert!(pair.iter().all(|it| (5..15).contains(it) || (100..110).contains(it)));
        }
        for distance in [40, -40, 200, -200] {
            assert_eq!(stored.pair(distance, &mut random), None);
        }
    }
}
