//! The figures as CSV: the fields of the JSON, with a row for each run.

use serde_json::{Value, json};

use super::Point;
use crate::cli::failure::{Failure, Outcome};

/// Paths in a run's JSON. A column's name has `_` for each `/`. New ones go at the end.
const COLUMNS: [&str; 41] = [
    "setting",
    "value",
    "design",
    "mode",
    "admitted",
    "refused",
    "underruns",
    "stalled",
    "dram_peak_bytes",
    "dram_held_peak_bytes",
    "transit_peak_bytes",
    "fast_peak_bytes",
    "fast_device_peak_bytes",
    "fast_written_bytes_per_day",
    "disk_cycle_seconds",
    "fast_cycle_seconds",
    "disk_utilization",
    "fast_utilization",
    "played_bytes",
    "recorded_bytes",
    "best_effort_bytes_per_second",
    "refused_for/disk_time",
    "refused_for/fast_time",
    "refused_for/fast_space",
    "refused_for/fast_wear",
    "refused_for/dram",
    "startup/mean_seconds",
    "startup/p50_seconds",
    "startup/p95_seconds",
    "startup/max_seconds",
    "interactive/mean_seconds",
    "interactive/p50_seconds",
    "interactive/p95_seconds",
    "interactive/max_seconds",
    "wear_budget_used",
    "hit_rate",
    "promoted_bytes",
    "cached_streams",
    "preemptions",
    "expected_wait_seconds",
    "failed",
];

pub(super) fn render(points: &[Point]) -> Outcome<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(COLUMNS.map(|path| path.replace('/', "_"))).map_err(Failure::new)?;
    for point in points {
        let common = json!(point);
        for (design, outcome) in &point.designs {
            let mut run = json!(outcome);
            run["design"] = json!(design);
            let field = |path| {
                let pointer = format!("/{path}");
                cell(run.pointer(&pointer).or(common.pointer(&pointer)))
            };
            writer.write_record(COLUMNS.map(field)).map_err(Failure::new)?;
        }
    }
    String::from_utf8(writer.into_inner().map_err(Failure::new)?).map_err(Failure::new)
}

fn cell(value: Option<&Value>) -> String {
    match value {
        None | Some(Value::Null) => String::new(),
        // A spreadsheet would run it as a formula.
        Some(Value::String(text)) if text.starts_with(['=', '+', '-', '@']) => format!("'{text}"),
        Some(Value::String(text)) => text.clone(),
        Some(number) => number.to_string(),
    }
}
