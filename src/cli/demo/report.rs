//! What the demo found, as JSON and as a table. The closing sentences are worked out from the figures.

use std::collections::BTreeMap;

use serde::Serialize;
use tierstream_config::{Rate, Size};

use super::scenario::{DISK, DISKS, DRAM, Design, FAST, RATE, Scenario, Speed};
use super::trial::Trial;
use crate::cli::output::{counted, mebibytes, table};
use crate::error::Resource;

#[derive(Serialize)]
pub(super) struct Report {
    modelled: bool,
    dram_size_bytes: Size,
    stream_bytes_per_second: Rate,
    viewers_by_disk: [u32; DISKS],
    designs: BTreeMap<Design, Trial>,
}

impl Report {
    pub(super) fn new(scenario: &Scenario, trials: Vec<(Design, Trial)>) -> Self {
        Self {
            modelled: true,
            dram_size_bytes: DRAM,
            stream_bytes_per_second: RATE,
            viewers_by_disk: scenario.viewers,
            designs: trials.into_iter().collect(),
        }
    }

    pub(super) fn describe(&self) -> String {
        let speed = |Speed { bandwidth, latency }| format!("{bandwidth}, {latency:?} a seek");
        let viewers = self.viewers_by_disk.map(|count| count.to_string()).join(", ");
        let routes = Design::ALL.map(|it| format!("  {:13}{}", it.name(), it.route())).join("\n");
        let header = [
            "policy",
            "offered",
            "carried",
            "refused",
            "what ran out",
            "underruns",
            "DRAM reserved",
            "fast devices, % busy",
        ];
        format!(
            "{DISKS} disks ({}), {DISKS} fast devices ({}) and {DRAM} of DRAM.\n\
             Viewers of {RATE} on each disk: {viewers}.\n\n{routes}\n\n{}\n\n{}\n{}\n\
             The engine and the bytes are real. The devices are files, held to the speed of models.",
            speed(DISK),
            speed(FAST),
            table(header, &[0, 4, 7], self.designs.iter().map(row)),
            self.ranking(),
            self.health(),
        )
    }

    fn ranking(&self) -> String {
        let most = self.designs.values().map(|trial| trial.admitted).max().unwrap_or(0);
        let (best, rest): (Vec<_>, Vec<_>) =
            self.designs.iter().partition(|(_, trial)| trial.admitted == most);
        let streams = counted(most, "stream");
        if rest.is_empty() {
            return format!("Every policy carried {streams}.");
        }
        let best = Vec::from_iter(best.iter().map(|(design, _)| design.name())).join(" and ");
        let rest = rest.iter().map(|(it, trial)| format!("{} for {}", trial.admitted, it.name()));
        let rest = Vec::from_iter(rest).join(" and ");
        format!("On the same devices and DRAM, {best} carried {streams}, against {rest}.")
    }

    fn health(&self) -> String {
        let total = |figure: fn(&Trial) -> u64| self.designs.values().map(figure).sum();
        let checked = Size::from_bytes(total(|trial| trial.checked_bytes));
        let stalls = match total(|trial| trial.underruns) {
            0 => "No admitted viewer stalled.".to_owned(),
            count => {
                format!("There were stalls ({}): is this machine busy?", counted(count, "underrun"))
            }
        };
        format!("Viewers checked {checked}, and every byte was right. {stalls}")
    }
}

fn row((design, trial): (&Design, &Trial)) -> [String; 8] {
    let shortages = Resource::ALL
        .into_iter()
        .filter(|resource| trial.refused_for.get(resource.name()).is_some_and(|&count| count > 0));
    let shortages = Vec::from_iter(shortages.map(|resource| resource.to_string()));
    [
        design.name().to_owned(),
        trial.offered.to_string(),
        trial.admitted.to_string(),
        trial.refused.to_string(),
        if shortages.is_empty() { "nothing".to_owned() } else { shortages.join(", ") },
        trial.underruns.to_string(),
        mebibytes(trial.dram_peak_bytes),
        trial.fast_busy.iter().map(|busy| format!("{:3.0} ", busy * 100.0)).collect(),
    ]
}
