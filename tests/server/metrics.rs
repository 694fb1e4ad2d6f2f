//! `/metrics`, and its page in the manual.

use std::collections::BTreeSet;

use crate::support::{ONE_STREAM_DISK, QUICK_DISK, Server, noise, on_each_backend, wait_until};

fn series(page: &str) -> BTreeSet<&str> {
    let samples = page.lines().filter(|line| line.starts_with("tierstream_"));
    samples.map(|line| line.rsplit_once(' ').unwrap().0).collect()
}

#[test]
fn every_series_is_there_from_the_start_and_follows_the_traffic() {
    on_each_backend(|backend| {
        let server = Server::start(backend, ONE_STREAM_DISK);
        let first = server.scrape();
        assert_eq!(server.metric("stream_startup_seconds_count"), 0.0);

        let film = noise(1, 1_000_000);
        server.store("secret-title", &film);
        server.get("secret-title?rate=1MB/s").send().expect_body(&film);
        server.get("secret-title?rate=1GB/s").send().expect(503);
        let last = server.scrape();
        assert_eq!(series(&first), series(&last));
        assert!(!last.contains("secret-title"));

        for series in [
            "objects",
            "admissions_total{outcome=\"admitted\"}",
            "admissions_total{outcome=\"refused\"}",
            "refusals_total{resource=\"disk_time\"}",
            "stream_startup_seconds_bucket{le=\"+Inf\"}",
            "http_responses_total{code=\"5xx\"}",
        ] {
            assert_eq!(server.metric(series), 1.0, "{series}");
        }
        let disk = &server.status().devices[0];
        let of_disk = |name: &str| {
            let labels = format!("tier=\"disk\",device=\"{}\"", disk.path.display());
            server.metric(&format!("device_{name}{{{labels}}}"))
        };
        assert!(of_disk("read_bytes_total") >= 1e6 && of_disk("written_bytes_total") >= 1e6);
        assert!(of_disk("busy_seconds_total").fract() > 0.0);
        wait_until("only the scraper is connected", || server.metric("http_connections") == 1.0);
    });
}

#[test]
fn the_manual_lists_exactly_the_metrics_and_their_types() {
    let rows = include_str!("../../docs/reference/metrics.md").lines();
    let rows = rows.filter(|row| row.starts_with("| `tierstream_")).map(|row| {
        let cells: Vec<_> = row.split('|').map(|cell| cell.trim().trim_matches('`')).collect();
        format!("{} {}", cells[1], cells[2])
    });
    let documented: BTreeSet<_> = rows.collect();
    on_each_backend(|backend| {
        let fast = "[[fast.devices]]\npath = 'fast'\nsize = '16 MB'\nmodel = 'nvme'";
        let devices = format!("{QUICK_DISK}{fast}\ndrive_writes_per_day = 1");
        let page = Server::start(backend, &devices).scrape();
        let types = page.lines().filter_map(|line| line.strip_prefix("# TYPE "));
        assert_eq!(types.map(str::to_owned).collect::<BTreeSet<_>>(), documented);
    });
}
