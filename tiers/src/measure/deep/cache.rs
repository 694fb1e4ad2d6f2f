//! The drive's read cache: how many places it remembers, and how far it reads ahead.

use tierstream_config::settings::model::ReadCache;

use super::probe::{Attempt, LANDMARK_LEN, Probe, block, largest, unknown};
use crate::Blocks;
use crate::Direction::Read;
use crate::measure::statistics::median;
use crate::measure::survey::Findings;
use crate::timing::Seconds;

/// How the drive's cache is looked for.
struct CacheTuning {
    /// The most segments that are counted.
    most_segments: u64,
    /// The longest read-ahead that is looked for, in blocks: 8 MiB.
    most_read_ahead: u64,
    /// Enough for a drive to read a landmark to its end, across a change of track.
    pause: Seconds,
    /// That of the slowest platters, at 2,400 rpm. The real one is not known yet.
    longest_rotation: Seconds,
    /// A miss looks like a hit if its block happens to be just before the head, and a hit like a miss
    /// if the host is late. So a hit is one in all these trials but one.
    trials: usize,
}

const TUNING: CacheTuning = CacheTuning {
    most_segments: 64,
    most_read_ahead: 2048,
    pause: 0.004,
    longest_rotation: 0.025,
    trials: 6,
};

/// A landmark's first and last block. One lies between them, since even a device with no cache may
/// favour a read that continues another.
const FIRST: Blocks = Blocks::ZERO;
const LAST: Blocks = Blocks(LANDMARK_LEN.0 - 1);

pub(super) fn find(probe: &mut Probe, survey: &Findings) -> Attempt<ReadCache> {
    probe.set_landmarks()?;
    let access = probe.disk_access()?;
    let mut quickest = None;
    for then in [LAST, FIRST] {
        let latency = typical(|| revisit(probe, then, 0))?;
        let hit = latency + access / 12.0;
        if latency < access / 4.0 && hits(hit, || revisit(probe, then, 0))? {
            quickest = Some((then, hit));
            break;
        }
    }
    let Some((then, hit)) = quickest else {
        return unknown("a read just after another of the same place is no quicker than any other");
    };

    // Until the segments are counted, nothing is sure to push a block out.
    probe.cache_is_boundless = true;
    let remembers = |places| hits(hit, || revisit(probe, then, places - 1));
    let segments = largest(1, TUNING.most_segments + 1, remembers)?;
    if segments > TUNING.most_segments {
        return unknown(format!("it remembers more than {} places", TUNING.most_segments));
    }
    probe.cache_is_boundless = false;
    let reads_behind = typical(|| look_behind(probe))? < hit;
    let mut cache = ReadCache { segments: segments as usize, read_ahead_blocks: 0, reads_behind };

    if then == LAST {
        let pace = survey.read.baselines.iter().map(|&(_, pace)| pace).fold(0.0, f64::max);
        let most = TUNING.most_read_ahead.min(probe.safe_blocks.span().len.0 / 4);
        cache.read_ahead_blocks = largest(LAST.0, most, |ahead| {
            probe.know_cache(Some(ReadCache { read_ahead_blocks: ahead, ..cache }));
            hits(hit, || look_ahead(probe, Blocks(ahead), pace))
        })?;
    }
    probe.know_cache(Some(cache));
    Ok(cache)
}

fn typical(mut latency: impl FnMut() -> Attempt<Seconds>) -> Attempt<Seconds> {
    Ok(median(&(0..2 * TUNING.trials).map(|_| latency()).collect::<Attempt<Vec<_>>>()?))
}

fn hits(limit: Seconds, mut latency: impl FnMut() -> Attempt<Seconds>) -> Attempt<bool> {
    let mut misses = 0;
    for _ in 0..TUNING.trials {
        misses += usize::from(latency()? > limit);
        if misses > 1 {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Reads the start of a landmark, then so many `others`, and times a block of the first.
fn revisit(probe: &mut Probe, then: Blocks, others: u64) -> Attempt<Seconds> {
    let landmark = probe.next_landmark();
    probe.send(Read, block(landmark))?;
    for _ in 0..others {
        probe.idle(TUNING.pause);
        let other = probe.next_landmark();
        probe.send(Read, block(other))?;
    }
    probe.idle_at_random(TUNING.longest_rotation / 2.0);
    Ok(probe.send(Read, block(landmark + then))?.latency())
}

/// Times the start of a landmark straight after its end, before reading ahead can push it out.
fn look_behind(probe: &mut Probe) -> Attempt<Seconds> {
    let landmark = probe.next_landmark();
    probe.send(Read, block(landmark + LAST))?;
    Ok(probe.send(Read, block(landmark))?.latency())
}

/// Reads a block, leaves the drive time to get so far `ahead`, and times the block there.
fn look_ahead(probe: &mut Probe, ahead: Blocks, pace: f64) -> Attempt<Seconds> {
    let near = probe.anywhere(ahead + Blocks::ONE);
    let both = [near, near + ahead];
    probe.prepare(both.map(block))?;
    probe.evict(&both)?;
    probe.send(Read, block(near))?;
    probe.idle_at_random(TUNING.longest_rotation + ahead.bytes() as f64 * pace);
    Ok(probe.send(Read, block(near + ahead))?.latency())
}
