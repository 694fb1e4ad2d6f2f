//! Following the work that a pool does in the background, and putting it in words.

use std::time::Duration;

use humantime_serde::re::humantime::format_rfc3339_seconds;
use indicatif::HumanDuration;
use tierstream_config::Size;

use super::failure::Outcome;
use super::output::{counted, printable};
use super::pool::Pool;
use super::progress::Gauge;
use super::tuning::TUNING;
use crate::status::{RebuildStatus, ScrubStatus, Status};

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Waiting {
    /// Return once the work has begun; the server carries it out, now or when it next runs
    #[arg(long)]
    pub(super) no_wait: bool,
}

/// Shows a bar with the fraction and the words of `progress`, until that gives none.
pub(super) async fn follow(
    pool: &Pool,
    mut progress: impl FnMut(&Status) -> Outcome<Option<(f64, String)>>,
) -> Outcome<Status> {
    let (gauge, mut pause) = (Gauge::new(), TUNING.first_poll_pause);
    loop {
        let status = pool.status().await?;
        let Some((done, words)) = progress(&status)? else { return Ok(status) };
        gauge.show(done, words);
        tokio::time::sleep(pause).await;
        pause = TUNING.longest_poll_pause.min(pause * 2);
    }
}

/// What becomes of work that a command has begun and does not wait for.
pub(super) fn what_comes_next(pool: &Pool) -> &'static str {
    match pool.server() {
        Some(_) => "`tierstream status` shows how far it is",
        None => "it goes on when the server runs, or this command without `--no-wait`",
    }
}

pub(super) fn of_rebuild(rebuild: &RebuildStatus) -> (f64, String) {
    let RebuildStatus { running, done_bytes, remaining_bytes, .. } = *rebuild;
    let left = Size::from_bytes(remaining_bytes);
    let (done, words) = so_far(done_bytes, done_bytes + remaining_bytes, rebuild.remaining_seconds);
    let words = match &rebuild.obstacle {
        _ if running => words,
        Some(obstacle) => format!("held up with {left} to go; {}", printable(obstacle)),
        None if remaining_bytes > 0 => format!("{left} to go, which the server sees to"),
        None => "none under way".to_owned(),
    };
    (done, words)
}

pub(super) fn of_scrub(scrub: &ScrubStatus) -> (f64, String) {
    let (done, words) = so_far(scrub.checked_bytes, scrub.total_bytes, scrub.remaining_seconds);
    let found = format!(
        "{} repaired, {} damaged beyond repair",
        Size::from_bytes(scrub.repaired_bytes),
        counted(scrub.damaged_objects, "object")
    );
    let words = match scrub.finished_at {
        _ if scrub.running => format!("{words}; {found}"),
        Some(at) => format!("finished {}; {found}", format_rfc3339_seconds(at)),
        None => "none yet".to_owned(),
    };
    (done, words)
}

fn so_far(done_bytes: u64, total_bytes: u64, remaining_seconds: Option<f64>) -> (f64, String) {
    let [done, total] = [done_bytes, total_bytes].map(Size::from_bytes);
    let left = remaining_seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let left = left.map(|left| format!(", about {} left", HumanDuration(left))).unwrap_or_default();
    (done_bytes as f64 / total_bytes.max(1) as f64, format!("{done} of {total}{left}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rebuild_gives_its_estimate_or_what_holds_it_up() {
        let mut rebuild = RebuildStatus {
            running: true,
            done_bytes: 1_000_000_000_000,
            remaining_bytes: 3_000_000_000_000,
            remaining_seconds: Some(18_000.0),
            obstacle: None,
            moved_bytes: 0,
        };
        assert_eq!(of_rebuild(&rebuild), (0.25, "1 TB of 4 TB, about 5 hours left".to_owned()));
        (rebuild.running, rebuild.obstacle) = (false, Some("full".to_owned()));
        assert_eq!(of_rebuild(&rebuild).1, "held up with 3 TB to go; full");
    }
}
