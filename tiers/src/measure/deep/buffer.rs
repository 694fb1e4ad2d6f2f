//! The drive's write buffer: the longest write that completes without waiting for the head.
//!
//! The head is sent far away first. A write that fits takes a time that grows evenly with its
//! length, and one that does not takes a seek more.

use super::probe::{Attempt, Probe, largest, unknown};
use crate::Direction::Write;
use crate::measure::bench::LONGEST_COMMAND;
use crate::measure::statistics::median;
use crate::timing::Seconds;
use crate::{Blocks, Extent};

const TRIALS: usize = 3;

pub(super) fn find(probe: &mut Probe) -> Attempt<u64> {
    let access = probe.disk_access()?;
    let Some(scratch) = probe.safe_blocks.scratch(LONGEST_COMMAND) else {
        return unknown("there is no free space to write to");
    };
    // A file system does more for the first write to a block than for later ones.
    probe.prepare([scratch])?;
    let mut time = |len: u64| far_write(probe, Extent { len: Blocks(len), ..scratch });
    let shortest = time(1)?;
    if shortest > access / 3.0 {
        return Ok(0);
    }
    let mut per_block = shortest;
    let blocks = largest(1, scratch.len.0, |len| {
        let more = time(len)? - shortest;
        let fits = more < per_block * (len - 1) as f64 + access / 4.0;
        if fits {
            per_block = more.max(0.0) / (len - 1) as f64;
        }
        Ok(fits)
    })?;
    if blocks == scratch.len.0 {
        return unknown(format!(
            "no write of up to {} waited for the head, so the buffer is larger or the bus is \
             slower than the platters",
            scratch.len.size()
        ));
    }
    Ok(blocks)
}

fn far_write(probe: &mut Probe, extent: Extent) -> Attempt<Seconds> {
    let mut far = probe.landmarks.clone();
    far.sort_by_key(|landmark| landmark.0.abs_diff(extent.start.0));
    let far = &far[far.len() * 3 / 4..];
    let trial = |_| {
        let away = far[probe.random.usize(..far.len())];
        probe.read(away)?;
        let latency = probe.send(Write, extent)?.latency();
        probe.bench()?.settle()?;
        Ok(latency)
    };
    Ok(median(&(0..TRIALS).map(trial).collect::<Attempt<Vec<_>>>()?))
}
