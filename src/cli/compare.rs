//! `compare`: runs a scenario under each design, and sets the results side by side.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Serialize;
use tierstream_config::Size;
use tierstream_config::settings::Override;
use tierstream_config::settings::scenario::Scenario;

use super::failure::Outcome;
use super::output::{Format, printable, table};
use crate::compare;
use crate::scenario::{Design, Machine};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A configuration with a [workload]
    file: PathBuf,

    /// Use this in place of what the file says, as in workload.streams=800
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<Override>,

    /// Run only these designs
    #[arg(long = "design", value_name = "DESIGN", value_delimiter = ',')]
    designs: Vec<Design>,

    #[command(flatten)]
    output: Format,
}

#[derive(Serialize)]
struct Comparison {
    designs: BTreeMap<Design, compare::Outcome>,
}

pub(super) fn run(arguments: Arguments) -> Outcome {
    let scenario =
        Scenario::load(&arguments.file, &arguments.overrides).map_err(crate::Error::from)?;
    for warning in &scenario.warnings {
        tracing::warn!("{}", printable(warning));
    }
    let machine = Machine::new(&scenario)?;
    let mut designs = BTreeMap::new();
    for design in Design::ALL {
        let is_wanted = arguments.designs.is_empty() || arguments.designs.contains(&design);
        if is_wanted && !(design.uses_fast_tier() && machine.fast.is_empty()) {
            designs.insert(design, compare::simulate(&scenario, &machine, design, &|_| {})?);
        }
    }
    arguments.output.show(&Comparison { designs }, describe)
}

fn describe(Comparison { designs }: &Comparison) -> String {
    let row = |(design, outcome): (&Design, &compare::Outcome)| {
        [
            design.to_string(),
            outcome.admitted.to_string(),
            outcome.refused.to_string(),
            outcome.underruns.to_string(),
            Size::from_bytes(outcome.dram_peak_bytes).to_string(),
        ]
    };
    table(["design", "admitted", "refused", "underruns", "DRAM"], &[0], designs.iter().map(row))
}
