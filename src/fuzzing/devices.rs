//! What is written down about a device: its model, its profile and its table for `smtf`.

use std::sync::Arc;
use std::time::Duration;

use tierstream_config::settings::{Model, Ordering};
use tierstream_policies::ordering::{Candidate, Mimic, Sequencer};
use tierstream_policies::time::Time;
use tierstream_tiers::{Blocks, Direction, Estimate, Extent, Profile, Sectors, Timing};

use super::config::confined;
use super::{accepted, folder_with};

pub(super) fn model(input: &[u8]) -> Option<()> {
    let (_folder, file) = folder_with(&confined(input));
    let model = accepted(Model::load(&file))?;
    let len = Sectors::in_model(&model).map_or(Blocks(1 << 20), |it| Blocks::within(it.size()));
    let (mut timing, mut now) = (Timing::native(&model), Duration::ZERO);
    for Candidate { direction, extent, .. } in commands(len) {
        let done = timing.serve(now, direction, extent);
        assert!(done >= now);
        now = done;
    }
    assert!(timing.sync(now) >= now);
    Some(())
}

pub(super) fn profile(input: &[u8]) -> Option<()> {
    let profile: Profile = accepted(serde_json::from_slice(input))?;
    for Candidate { direction, extent, .. } in commands(profile.len()) {
        let slowest = |estimate| profile.slowest_rate(direction, estimate, extent);
        assert!(slowest(Estimate::Slow) <= slowest(Estimate::Typical));
    }
    serve_all(Sequencer::new(Ordering::Greedy, false, &profile), profile.len());
    serve_all(Sequencer::new(Ordering::Smtf, true, &profile), profile.len());
    Some(())
}

pub(super) fn mimic(input: &[u8]) -> Option<()> {
    let mimic: Mimic = accepted(serde_json::from_slice(input))?;
    assert!(mimic.distances() >= mimic.points() as u64);
    let (len, rate) = (Blocks(1 << 31), "100 MB/s".parse().unwrap());
    let profile = Profile::zoned(len, Duration::from_millis(10), &[rate]);
    let mut sequencer = Sequencer::new(Ordering::Smtf, true, &profile);
    sequencer.restore_mimic(Arc::new(mimic));
    serve_all(sequencer, len);
    Some(())
}

/// Reads and writes, near each other and far apart, up to both ends of a device of `len`.
fn commands(len: Blocks) -> Vec<Candidate> {
    let starts = [0, 1, 9, 300, len.0 / 2, len.0.saturating_sub(1), 2, len.0 / 3].map(Blocks);
    let directions = [Direction::Read, Direction::Read, Direction::Write].into_iter().cycle();
    let command = |(start, direction)| Candidate {
        direction,
        extent: Extent { start, len: Blocks(4).min(len - start) },
        since: Time(Duration::ZERO),
    };
    starts.into_iter().filter(|&start| start < len).zip(directions).map(command).collect()
}

fn serve_all(mut sequencer: Sequencer, len: Blocks) {
    let (mut waiting, mut now, took) = (commands(len), Duration::ZERO, Duration::from_millis(3));
    while !waiting.is_empty() {
        let next = sequencer.choose(waiting.iter().copied().enumerate()).unwrap();
        let Candidate { direction, extent, .. } = waiting.remove(next);
        sequencer.sent(direction, extent, Time(now));
        now += took;
        sequencer.served(direction, extent, took, Time(now));
    }
}
