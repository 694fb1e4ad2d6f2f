//! `init`: formats the devices that need it, and measures those that have no profile.

use serde::Serialize;
use tierstream_config::Config;

use super::failure::{Failure, Outcome};
use super::output::{Format, counted};
use super::profile::Profiles;
use super::{pool_lock, progress};
use crate::store::{self, Measure, System};

#[derive(Serialize)]
struct Report {
    formatted_devices: usize,
    #[serde(flatten)]
    profiles: Profiles,
}

pub(super) async fn run(config: &Config, format: Format) -> Outcome {
    let settings = config.settings();
    let formatted_devices =
        pool_lock::exclusively(settings, || store::format(&System, settings)).await?;
    let start = || progress::start_engine(settings, Measure::Unprofiled);
    let engine = pool_lock::exclusively(settings, start).await?;
    let has_disks = engine.members().iter().any(|member| member.number.is_some());
    if let Some(first) = settings.disks.devices.first().filter(|_| !has_disks) {
        return Err(Failure::new(format!(
            "no disk was formatted, since this pool was begun without any; run \
             `tierstream disk add {:?}`, and the same for each other disk",
            first.path
        )));
    }
    let profiles = Profiles::of(&engine);

    let (disks, fast) = (settings.disks.devices.len(), settings.fast.devices.len());
    let fast_devices = |count: usize| counted(count as u64, "fast device");
    let summary = match formatted_devices {
        0 if disks + fast == 0 => "There are only libraries, which need no formatting.".to_owned(),
        0 => "The pool exists already; nothing changed.".to_owned(),
        all if all == disks + fast => {
            let tier = if fast == 0 { "no fast tier".to_owned() } else { fast_devices(fast) };
            format!("Formatted a pool of {} and {tier}.", counted(disks as u64, "disk"))
        }
        blank => format!("The pool exists already; formatted {} for it.", fast_devices(blank)),
    };
    let report = Report { formatted_devices, profiles };
    format.show(&report, |report| format!("{summary}\n\n{}", report.profiles.describe()))
}
