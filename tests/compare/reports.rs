//! The table, sweeps, the CSV and the page.

use std::fs;

use serde_json::Value;

use crate::{Desk, SMALL, figure};

#[test]
fn the_table_says_that_it_is_simulated_and_what_ran_out() {
    let text = Desk::new(SMALL).text(&["--set=dram.size=16MB", "--set=workload.streams=150"]);
    assert!(text.starts_with("Simulated: 150 streams"), "{text}");
    let line = text.lines().find(|line| line.starts_with("what ran out")).unwrap();
    assert!(line.contains("DRAM"), "{text}");
}

#[test]
fn a_sweep_is_a_list_of_the_points_that_single_runs_give() {
    let desk = Desk::new(SMALL);
    let points = desk.json(&["--sweep=workload.streams=10..30:10"]);
    let values = Vec::from_iter(points.as_array().unwrap().iter().map(|point| &point["value"]));
    assert_eq!(values, ["10", "20", "30"]);
    assert_eq!(points[2]["setting"], "workload.streams");
    assert_eq!(figure(&points[2], "direct", "admitted"), 30.0);
    assert_eq!(points[1]["designs"], desk.json(&[])["designs"]);
}

#[test]
fn a_point_without_a_fast_tier_has_only_the_direct_design() {
    let desk = Desk::new(SMALL);
    let points = desk.json(&["--sweep=fast.devices.count=0,2", "--html=a.html"]);
    let designs = |point: usize| points[point]["designs"].as_object().unwrap().len();
    assert_eq!([designs(0), designs(1)], [1, 3]);
}

#[test]
fn the_csv_has_every_single_figure_of_the_json() {
    let desk = Desk::new(SMALL);
    let flags = ["--design=integrated", "--set=workload.interactive_per_second=5", "--csv=a.csv"];
    let point = desk.json(&flags);
    let mut csv = csv::Reader::from_path(desk.path("a.csv")).unwrap();
    let row = csv.records().next().unwrap().unwrap();
    let mut check = |name: &str, value: &Value| {
        let column = csv.headers().unwrap().iter().position(|column| column == name).expect(name);
        let cell = serde_json::from_str(&row[column]).unwrap_or(Value::Null);
        assert_eq!(cell, *value, "{name}");
    };
    for (name, value) in point["designs"]["integrated"].as_object().unwrap() {
        match value {
            Value::Array(_) => {}
            Value::Object(parts) => {
                parts.iter().for_each(|(part, value)| check(&format!("{name}_{part}"), value))
            }
            _ => check(name, value),
        }
    }
}

#[test]
fn a_value_is_neither_a_formula_in_the_csv_nor_markup_in_the_page() {
    let desk = Desk::new(SMALL);
    for name in ["=1+1.toml", "<b>.toml"] {
        let model = "bandwidth = '100 MB/s'\nlatency = '5 ms'\ncapacity = '1 TB'";
        fs::write(desk.path(name), model).unwrap();
    }
    desk.text(&["--sweep=disks.devices.model==1+1.toml,<b>.toml", "--csv=a.csv", "--html=a.html"]);
    assert!(desk.read("a.csv").contains(",'=1+1.toml,direct,"));
    let page = desk.read("a.html");
    assert!(page.contains("&lt;b&gt;.toml") && !page.contains("<b>"));
}

#[test]
fn the_page_has_its_charts_without_a_sweep_and_refers_to_nothing() {
    let desk = Desk::new(SMALL);
    desk.text(&["--html=a.html"]);
    let page = desk.read("a.html");
    for words in ["DRAM against streams", "against imbalance", "Busiest disk", "Busiest fast"] {
        assert!(page.contains(words), "{words}");
    }
    assert_eq!(page.matches("<svg").count(), 4);
    assert!(["<script", "src=", "href=", "url("].iter().all(|link| !page.contains(link)));

    desk.text(&["--html=a.html", "--sweep=workload.rate=1..2MB/s"]);
    assert!(desk.read("a.html").contains("DRAM against workload.rate"));
}

#[test]
fn a_run_that_admits_nobody_still_has_a_page() {
    let desk = Desk::new(SMALL);
    let point = desk.json(&["--set=workload.rate=1GB/s", "--html=a.html"]);
    assert_eq!(figure(&point, "integrated", "refused"), 20.0);
    assert!(desk.read("a.html").contains("No device was at work"));
}
