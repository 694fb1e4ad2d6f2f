//! Refusing at once what would otherwise run for days.

use std::time::Duration;

use tierstream_config::Size;
use tierstream_config::settings::scenario::Workload;
use tierstream_policies::cache::cell_len;
use tierstream_tiers::{Blocks, Direction, Estimate};

use super::history;
use crate::error::{Error, Result};
use crate::scenario::{
    Design, DeviceSpec, Machine, Scenario, title_bytes, title_count, total_size,
};

/// The simulator's work grows with the turns that it gives and with the chunks that it moves.
const MOST_STREAM_HOURS: f64 = 30_000.0;
const MOST_MOVED: Size = Size::from_bytes(200_000_000_000_000);

/// A history's work grows with its cells, and with the devices on which each is looked for.
const MOST_LOOKUPS: f64 = 2e9;

const MOST_LIVE_HOURS: f64 = 12.0;

const HOUR: Duration = Duration::from_secs(60 * 60);
const CURE: &str = "shorten `workload.duration`, or ask for fewer designs or points";

/// A scenario, and a design to run it under.
type Run<'a> = (&'a Scenario, Design);

/// Refuses simulated `runs` that are too much work together. `machine_of` gives a scenario's devices.
pub fn check_simulated<'a, E: From<Error>>(
    runs: impl Iterator<Item = Run<'a>> + Clone,
    machine_of: impl Fn(&Scenario) -> Result<Machine, E>,
) -> Result<(), E> {
    check_histories(runs.clone(), &machine_of)?;
    let (mut hours, mut bytes) = (0.0, 0.0);
    for (scenario, design) in runs {
        let seconds = stream_seconds(&scenario.workload);
        hours += seconds / HOUR.as_secs_f64();
        bytes += most_bytes(&scenario.workload, &machine_of(scenario)?, design, seconds);
    }
    let excess = if hours > MOST_STREAM_HOURS {
        format!("{hours:.0} hours of streams, and the limit is {MOST_STREAM_HOURS}")
    } else if bytes > MOST_MOVED.bytes() as f64 {
        format!("{} of transfers, and the limit is {MOST_MOVED}", Size::from_bytes(bytes as u64))
    } else {
        return Ok(());
    };
    Err(Error::invalid(format!("this would simulate {excess}; {CURE}")).into())
}

/// The same for live runs. Returns how long they play for.
pub fn check_live<'a, E: From<Error>>(
    runs: impl Iterator<Item = Run<'a>> + Clone,
    machine_of: impl Fn(&Scenario) -> Result<Machine, E>,
) -> Result<Duration, E> {
    check_histories(runs.clone(), &machine_of)?;
    if runs.clone().any(|(scenario, _)| scenario.workload.bus.is_some()) {
        return Err(Error::invalid(
            "a shared bus can only be simulated; remove `workload.bus`, or leave out `--live`",
        )
        .into());
    }
    if runs.clone().any(|(scenario, _)| scenario.workload.failed_disks > 0) {
        return Err(Error::invalid(
            "a failing disk can only be simulated; remove `workload.failed_disks`, or leave out \
             `--live`",
        )
        .into());
    }
    let time: Duration = runs.map(|(scenario, _)| scenario.workload.duration).sum();
    let hours = time.div_duration_f64(HOUR);
    if hours > MOST_LIVE_HOURS {
        return Err(Error::invalid(format!(
            "this would play for {hours:.1} hours, and the limit is {MOST_LIVE_HOURS}; {CURE}"
        ))
        .into());
    }
    Ok(time)
}

fn check_histories<'a, E: From<Error>>(
    runs: impl Iterator<Item = Run<'a>>,
    machine_of: impl Fn(&Scenario) -> Result<Machine, E>,
) -> Result<(), E> {
    let mut lookups = 0.0;
    for (scenario, _) in runs.filter(|(_, design)| design.is_cache()) {
        let (workload, machine) = (&scenario.workload, machine_of(scenario)?);
        let titles = title_count(workload, total_size(&machine.disks).bytes() as f64);
        let requests = history::request_count(scenario, &machine) + titles * workload.history.scans;
        let cell = cell_len(Blocks::within(total_size(&machine.fast)));
        let cells = (title_bytes(workload) / cell.bytes() as f64).ceil();
        lookups += requests as f64 * cells * machine.fast.len() as f64;
    }
    if lookups > MOST_LOOKUPS {
        return Err(Error::invalid(format!(
            "warming the caches would take {:.1} times the work that is allowed; lower \
             `workload.history` or `workload.scans`, or ask for fewer designs or points",
            lookups / MOST_LOOKUPS
        ))
        .into());
    }
    Ok(())
}

fn stream_seconds(workload: &Workload) -> f64 {
    let duration = workload.duration.as_secs_f64();
    let arriving = workload.arrivals_per_second.map_or(f64::MAX, |rate| rate * duration);
    // One who seeks may stay for longer than the title lasts.
    let stay = if workload.seek_every.is_some() { duration } else { workload.length.as_secs_f64() };
    arriving.min(workload.streams as f64) * stay.min(duration)
}

fn most_bytes(workload: &Workload, machine: &Machine, design: Design, stream_seconds: f64) -> f64 {
    let duration = workload.duration.as_secs_f64();
    let speed = |disk: &DeviceSpec| {
        let rate = disk.profile().rate_at(Direction::Read, Estimate::Typical, Blocks::ZERO);
        rate.bytes_per_second() as f64
    };
    let Machine { disks, fast } = machine;
    let sources = disks.iter().chain(fast.iter().filter(|_| design.is_cache()));
    let possible = sources.map(speed).sum::<f64>() * duration;
    if workload.best_effort_readers + workload.best_effort_writers > 0 {
        return possible;
    }
    let interactive = workload.interactive.map(|it| it.per_second * it.size.bytes() as f64);
    let streamed = stream_seconds * workload.rate.bytes_per_second() as f64;
    possible.min(streamed + interactive.unwrap_or_default() * duration)
}
