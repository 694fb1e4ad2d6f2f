//! `demo`: a live comparison of one built-in scenario, with the story told around its table.

use std::collections::BTreeMap;

use serde::Serialize;
use tierstream_config::settings::Model;
use tierstream_config::settings::scenario::DeviceEntry;
use tierstream_config::{DEMO_SCENARIO, Rate, Size};
use tierstream_simulator::compare;
use tierstream_simulator::scenario::{Design, Scenario};

use super::compare::{Mode, Point, play, shortages};
use super::failure::Outcome;
use super::output::{Format, counted, mebibytes, table};

#[derive(Serialize)]
struct Report {
    modelled: bool,
    dram_size_bytes: Size,
    rate_bytes_per_second: Rate,
    viewers_by_disk: Vec<usize>,
    designs: BTreeMap<Design, DesignReport>,
}

#[derive(Serialize)]
struct DesignReport {
    offered: usize,
    /// The engine checks every block's checksum, and that it is the block that was asked for.
    checked_bytes: u64,
    #[serde(flatten)]
    outcome: compare::Outcome,
}

pub(super) async fn run(format: Format) -> Outcome {
    let scenario = Scenario::parse(DEMO_SCENARIO, &[]).map_err(crate::Error::from)?;
    let (viewers, duration) = (scenario.workload.streams, scenario.workload.duration);
    tracing::info!("playing {viewers} viewers for {duration:?} under each policy");
    format.show(&Report::of(&scenario).await?, |report| report.describe(&scenario))
}

impl Report {
    async fn of(scenario: &Scenario) -> Outcome<Self> {
        let mut point = Point::new(scenario.clone(), Mode::Live, &[]);
        let viewers_by_disk = play(&mut point).await?;
        let offered = viewers_by_disk.iter().sum();
        let report = |(design, outcome): (Design, compare::Outcome)| {
            (design, DesignReport { offered, checked_bytes: outcome.played_bytes, outcome })
        };
        Ok(Self {
            modelled: true,
            dram_size_bytes: scenario.settings.dram.size,
            rate_bytes_per_second: scenario.workload.rate,
            viewers_by_disk,
            designs: point.designs.into_iter().map(report).collect(),
        })
    }

    fn describe(&self, scenario: &Scenario) -> String {
        let viewers = Vec::from_iter(self.viewers_by_disk.iter().map(usize::to_string)).join(", ");
        let routes = self.designs.keys().map(|design| {
            let help = clap::ValueEnum::to_possible_value(design);
            let route = help.and_then(|it| it.get_help().cloned()).unwrap_or_default();
            format!("  {:13}{route}\n", design.to_string())
        });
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
            "{}, {} and {} of DRAM.\nViewers of {} on each disk: {viewers}.\n\n{}\n{}\n\n{}\n{}\n\
             The engine and the bytes are real. The devices are files, held to the speed of models.",
            devices(&scenario.disks, "disk"),
            devices(&scenario.fast, "fast device"),
            self.dram_size_bytes,
            self.rate_bytes_per_second,
            String::from_iter(routes),
            table(header, &[0, 4, 7], self.designs.iter().map(row)),
            self.ranking(),
            self.health(),
        )
    }

    fn ranking(&self) -> String {
        let carried = self.designs.iter().map(|(design, report)| (design, report.outcome.admitted));
        let most = carried.clone().map(|(_, streams)| streams).max().unwrap_or(0);
        let (best, rest): (Vec<_>, Vec<_>) = carried.partition(|&(_, streams)| streams == most);
        let streams = counted(most as u64, "stream");
        if rest.is_empty() {
            return format!("Every policy carried {streams}.");
        }
        let best = Vec::from_iter(best.iter().map(|(design, _)| design.to_string())).join(" and ");
        let rest = rest.iter().map(|(design, streams)| format!("{streams} for {design}"));
        let rest = Vec::from_iter(rest).join(" and ");
        format!("On the same devices and DRAM, {best} carried {streams}, against {rest}.")
    }

    fn health(&self) -> String {
        let total = |figure: fn(&DesignReport) -> u64| self.designs.values().map(figure).sum();
        let checked = Size::from_bytes(total(|report| report.checked_bytes));
        let stalls = match total(|report| report.outcome.underruns) {
            0 => "No admitted viewer stalled.".to_owned(),
            count => {
                format!("There were stalls ({}): is this machine busy?", counted(count, "underrun"))
            }
        };
        format!("Viewers played {checked}, and every block passed its checksum. {stalls}")
    }
}

fn devices(entries: &[DeviceEntry], noun: &str) -> String {
    let count = counted(entries.len() as u64, noun);
    let Some(Some(Model::Flat(flat))) = entries.first().map(|entry| &entry.model) else {
        return count;
    };
    format!("{count} ({}, {:?} a seek)", flat.read.bandwidth, flat.read.latency)
}

fn row((design, DesignReport { offered, outcome, .. }): (&Design, &DesignReport)) -> [String; 8] {
    [
        design.to_string(),
        offered.to_string(),
        outcome.admitted.to_string(),
        outcome.refused.to_string(),
        shortages(outcome).unwrap_or_else(|| "nothing".to_owned()),
        outcome.underruns.to_string(),
        mebibytes(outcome.dram_peak_bytes),
        outcome
            .fast_utilization_by_device
            .iter()
            .map(|busy| format!("{:3.0} ", busy * 100.0))
            .collect(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_short_run_accounts_for_every_viewer() {
        let short = ["workload.streams=4", "workload.duration=1s", "workload.length=2s"];
        let scenario = Scenario::parse(DEMO_SCENARIO, &short.map(|it| it.parse().unwrap()));
        let report = serde_json::to_value(Report::of(&scenario.unwrap()).await.unwrap()).unwrap();
        for design in ["direct", "partitioned", "integrated"] {
            let figure = |name: &str| report["designs"][design][name].as_u64().unwrap();
            assert_eq!(figure("admitted") + figure("refused"), figure("offered"), "{design}");
            assert!(figure("checked_bytes") > 0 && figure("dram_peak_bytes") > 0, "{design}");
        }
    }
}
