//! The metrics, judged by Prometheus's own checker.

use std::fs::{self, File};

use crate::run;
use crate::support::{Server, noise, on_each_backend};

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
