//! The metrics, judged by Prometheus's own checker.

use std::fs::{self, File};

use serde_json::{Value, json};
use tierstream_config::settings::Backend;

use crate::support::{Server, noise, on_each_backend};
use crate::{run, shell};

/// The paths become label values, and have every character that needs an escape there.
const TIERS: &str = r#"
    [[fast.devices]]
    path = 'fast "é"'
    size = "16 MB"
    model = "nvme"

    [[disks.devices]]
    path = 'disk\n\"\'
    size = "16 MB"
    model = "disk-2007"
"#;

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_before_and_after_traffic() {
    on_each_backend(|backend| {
        let server = Server::start(backend, TIERS);
        let check = || {
            let page = server.pool.path("metrics.txt");
            fs::write(&page, server.scrape()).unwrap();
            let mut promtool = server.pool.command("promtool");
            assert_eq!(
                run(promtool.args(["check", "metrics"]).stdin(File::open(page).unwrap())),
                ""
            );
        };
        check();
        server.store("film", &noise(1, 1_000_000));
        server.get("film?rate=1MB/s").send().expect(200);
        server.get("film?rate=1GB/s").send().expect(503);
        check();
        assert!(server.scrape().contains(r#"disk\\n\\\"\\"}"#), "{}", server.scrape());
    });
}

const ALERTS: &str = include_str!("../../config/deploy/alerts.yml");
const GRAFANA: &str = include_str!("../../config/deploy/grafana.json");

/// A healthy server for ten minutes, and then one with a failed disk, a passing refusal and little room.
const ALERT_CASES: &str = r#"
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'tierstream_conditions{kind="disk-failed", severity="critical"}', values: '0x10 1x10 0x20' }
      - { series: 'tierstream_conditions{kind="streams-refused", severity="warning"}', values: '0x10 1x1 0x30' }
      - { series: 'tierstream_conditions{kind="pool-nearly-full", severity="warning"}', values: '0x10 1x30' }
    promql_expr_test:
      - { expr: 'count(ALERTS)', eval_time: 10m, exp_samples: [] }
      - expr: 'count by (kind, severity) (ALERTS{alertstate="firing"})'
        eval_time: 12m
        exp_samples: [{ labels: '{kind="disk-failed", severity="critical"}', value: 1 }]
      - expr: 'count by (kind, severity) (ALERTS{alertstate="firing"})'
        eval_time: 30m
        exp_samples: [{ labels: '{kind="pool-nearly-full", severity="warning"}', value: 1 }]
"#;

#[test]
#[ignore = "needs promtool"]
fn the_alerts_and_the_grafana_panels_are_valid_and_use_metrics_that_exist() {
    let server = Server::start(
        Backend::Auto,
        &TIERS.replace("\"nvme\"", "\"nvme\"\ndrive_writes_per_day = 1"),
    );
    let (scrape, both) = (server.scrape(), [ALERTS, GRAFANA].concat());
    let words = both.split(|it: char| !it.is_ascii_alphanumeric() && it != '_');
    for metric in words.filter(|word| word.starts_with("tierstream_")) {
        assert!(
            scrape.lines().any(|line| line.split(['{', ' ']).next() == Some(metric)),
            "{metric}"
        );
    }

    let dashboard: Value = serde_json::from_str(GRAFANA).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let queries = panels.flat_map(|panel| panel["targets"].as_array().unwrap());
    let rule = |(number, query): (usize, &Value)| {
        let expression = query["expr"].as_str().unwrap().replace("$__rate_interval", "1m");
        json!({"record": format!("panel:{number}"), "expr": expression.replace("$__range", "1h")})
    };
    let rules = json!({"groups": [{"name": "panels", "rules": Vec::from_iter(queries.enumerate().map(rule))}]});
    for (file, text) in
        [("alerts.yml", ALERTS), ("cases.yml", ALERT_CASES), ("panels.yml", &rules.to_string())]
    {
        fs::write(server.pool.path(file), text).unwrap();
    }
    shell(&server.pool, "promtool", "check rules alerts.yml panels.yml");
    shell(&server.pool, "promtool", "test rules cases.yml");
}
