//! `scrub`: has every object read and what is damaged repaired, and waits for the outcome.

use tierstream_config::{Config, Size};

use super::background::{self, Waiting};
use super::failure::{Failure, Kind, Outcome};
use super::output::{Format, counted, printable};
use super::pool::Pool;
use crate::status::{ScrubStatus, Status};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    waiting: Waiting,

    #[command(flatten)]
    format: Format,
}

pub(super) async fn run(config: &Config, Arguments { waiting, format }: Arguments) -> Outcome {
    let pool = Pool::open(config).await?;
    let begun = pool.begin_scrub().await?;
    if waiting.no_wait {
        return format.show(&begun, |_| {
            format!("The scrub has begun; {}.", background::what_comes_next(&pool))
        });
    }
    let work = async {
        if let Pool::Local(engine) = &pool {
            engine.rebuild().await?;
            engine.scrub().await?;
        }
        Ok(())
    };
    let progress =
        |Status { scrub, .. }: &Status| Ok(scrub.running.then(|| background::of_scrub(scrub)));
    let ((), status) = tokio::try_join!(work, background::follow(&pool, progress))?;

    format.show(&status.scrub, describe)?;
    if status.degraded_objects > 0 {
        let degraded = counted(status.degraded_objects, "object");
        tracing::warn!("{degraded} degraded; `tierstream status` shows the disks and the rebuild");
    }
    match status.scrub.damaged_objects {
        0 => Ok(()),
        count => Err(Failure::of_kind(
            Kind::Findings,
            format!(
                "{} damaged beyond repair; store each again from another copy, or remove it",
                counted(count, "object")
            ),
        )),
    }
}

fn describe(scrub: &ScrubStatus) -> String {
    let [checked, repaired] = [scrub.checked_bytes, scrub.repaired_bytes].map(Size::from_bytes);
    let mut summary = match (scrub.repaired_bytes, scrub.damaged_objects, scrub.skipped_bytes) {
        (0, 0, 0) => format!("Read {checked}: no data is damaged."),
        _ => format!("Read {checked}, and repaired {repaired}."),
    };
    if scrub.skipped_bytes > 0 {
        let skipped = Size::from_bytes(scrub.skipped_bytes);
        summary += &format!(
            "\nSkipped {skipped}, on disks that are out of service or in objects that are beyond repair."
        );
    }
    let damaged = scrub.damaged.iter().map(|name| format!("\ndamaged: {}", printable(name)));
    summary + &damaged.collect::<String>()
}
