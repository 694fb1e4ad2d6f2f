//! One policy's turn: viewers arrive, play at their rate and check every byte, while it is watched.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::scenario::{Design, RATE, Scenario, Title};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::progress::Gauge;
use crate::engine::{Engine, ReadOptions, Reader};
use crate::error::Error;
use crate::status::{Status, Tier};

const SAMPLE_EVERY: Duration = Duration::from_millis(50);

#[derive(Serialize)]
pub(super) struct Trial {
    pub(super) offered: u64,
    pub(super) admitted: u64,
    pub(super) refused: u64,
    pub(super) refused_for: BTreeMap<String, u64>,
    pub(super) underruns: u64,
    /// The most that streams had reserved. What they borrow beyond that is given back on demand.
    pub(super) dram_peak_bytes: u64,
    pub(super) checked_bytes: u64,
    /// The fraction of the time after the last arrival for which each fast device was at work.
    pub(super) fast_busy: Vec<f64>,
}

pub(super) async fn run(
    engine: &Engine,
    design: Design,
    scenario: &Scenario,
    titles: &[Title],
) -> Outcome<(Design, Trial)> {
    let start = Instant::now();
    let end = start + scenario.duration();
    let mut viewers = JoinSet::new();
    for (after, title) in scenario.timetable() {
        viewers.spawn(view(engine.clone(), titles[title].clone(), start + after, end));
    }

    let (gauge, mut dram_peak_bytes) = (Gauge::new(), 0);
    let mut watch_until = async |until| loop {
        let (now, status) = (Instant::now(), engine.status());
        dram_peak_bytes = status.dram.reserved_bytes.max(dram_peak_bytes);
        if now >= until {
            return (now, status);
        }
        let (playing, refused) = (status.streams.active, status.refused.values().sum::<u64>());
        gauge.show(
            (now - start).div_duration_f64(scenario.duration()),
            format!("{}: {playing} playing, {refused} refused", design.name()),
        );
        sleep(SAMPLE_EVERY).await;
    };
    let (from, before) = watch_until(start + scenario.arrivals).await;
    let (to, after) = watch_until(end).await;
    let busy = fast_busy_seconds(&after).zip(fast_busy_seconds(&before));
    let span = (to - from).max(scenario.steady).as_secs_f64();
    let fast_busy = busy.map(|(after, before)| (after - before) / span).collect();

    let checked_bytes = viewers.join_all().await.into_iter().sum::<Outcome<u64>>()?;
    let Status { admitted, refused, underruns, .. } = engine.status();
    let trial = Trial {
        offered: scenario.offered().into(),
        admitted,
        refused: refused.values().sum(),
        refused_for: refused,
        underruns,
        dram_peak_bytes,
        checked_bytes,
        fast_busy,
    };
    Ok((design, trial))
}

fn fast_busy_seconds(status: &Status) -> impl Iterator<Item = f64> {
    status.devices.iter().filter(|device| device.tier == Tier::Fast).map(|fast| fast.busy_seconds)
}

/// Returns how many bytes the viewer has checked. One that is refused does not ask again.
async fn view(engine: Engine, title: Title, arrival: Instant, end: Instant) -> Outcome<u64> {
    sleep_until(arrival).await;
    let mut reader = match engine.read(&title.name, ReadOptions::new().rate(RATE)).await {
        Err(Error::Refused { .. }) => return Ok(0),
        opened => opened?,
    };
    let mut checked = 0;
    timeout_at(end, play(&mut reader, &title, &mut checked)).await.unwrap_or(Ok(()))?;
    Ok(checked as u64)
}

/// Keeps no buffer of its own, so nothing hides a late byte from the engine's count of underruns.
async fn play(reader: &mut Reader, title: &Title, checked: &mut usize) -> Outcome {
    let mut first_byte = None;
    while let Some(chunk) = reader.next_chunk().await? {
        if !title.bytes[*checked..].starts_with(&chunk) {
            return Err(Failure::new(format!(
                "{} came back wrong after byte {checked}; this is a bug in tierstream",
                title.name
            )));
        }
        *checked += chunk.len();
        drop(chunk);
        let played = Duration::from_secs_f64(*checked as f64 / RATE.bytes_per_second() as f64);
        sleep_until(*first_byte.get_or_insert_with(Instant::now) + played).await;
    }
    Ok(())
}
