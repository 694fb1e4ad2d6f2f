//! `demo`: one uneven load under each policy, with real bytes through the live engine.
//!
//! The devices are files in a temporary folder, held to the speed of models. `scenario` chooses the
//! devices and the load; every figure in the report is observed.

mod report;
mod scenario;
mod trial;

use tokio::io::AsyncWriteExt;

use self::report::Report;
use self::scenario::{DISK, Design, QUICK, Scenario, Title};
use super::failure::{Failure, Outcome};
use super::output::Format;
use crate::Config;
use crate::engine::{Engine, WriteOptions};
use crate::error::{Error, Result};
use crate::store::{self, Measure};

pub(super) async fn run(format: Format) -> Outcome {
    let scenario = Scenario::STANDARD;
    tracing::info!(
        "playing {} viewers for {:?} under each of {} policies",
        scenario.offered(),
        scenario.duration(),
        Design::ALL.len()
    );
    format.show(&play(&scenario).await?, Report::describe)
}

async fn play(scenario: &Scenario) -> Outcome<Report> {
    let folder = tempfile::Builder::new().prefix("tierstream-demo-").tempdir();
    let folder = folder.map_err(no_room)?;
    let titles = scenario.titles();
    let loading = scenario::config(Design::Direct, QUICK, folder.path())?;
    // Not `Engine::init`: its thread would outlive a Ctrl-C, and make the folder anew.
    store::format(loading.settings()).map_err(no_room)?;
    stock(&open(&loading)?, &titles).await?;

    let mut trials = Vec::new();
    for design in Design::ALL {
        let engine = open(&scenario::config(design, DISK, folder.path())?)?;
        trials.push(trial::run(&engine, design, scenario, &titles).await?);
    }
    Ok(Report::new(scenario, trials))
}

fn open(config: &Config) -> Result<Engine> {
    Engine::start(config.settings().clone(), Measure::Unprofiled, &mut |_, _| {})
}

/// Each object goes to the emptiest disk, so every disk gets one title.
async fn stock(engine: &Engine, titles: &[Title]) -> Result<()> {
    for title in titles {
        let options = WriteOptions::new().size(title.bytes.len() as u64);
        let mut writer = engine.write(&title.name, options).await?;
        writer.write_all(&title.bytes).await.map_err(Error::from)?;
        writer.finish().await?;
    }
    Ok(())
}

fn no_room(cause: impl std::fmt::Display) -> Failure {
    Failure::new(format!(
        "cannot make the demo's devices ({cause}); set TMPDIR to a folder with 400 MB free"
    ))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_short_run_accounts_for_every_viewer() {
        let moment = Duration::from_millis(300);
        let scenario = Scenario { viewers: [3, 1, 1, 1], arrivals: moment, steady: moment };
        let report = serde_json::to_value(play(&scenario).await.unwrap()).unwrap();
        for design in ["direct", "partitioned", "integrated"] {
            let figure = |name: &str| report["designs"][design][name].as_u64().unwrap();
            assert_eq!(figure("admitted") + figure("refused"), 6, "{design}");
            assert!(figure("checked_bytes") > 0 && figure("dram_peak_bytes") > 0, "{design}");
        }
    }
}
