//! The Prometheus metrics, and the recorder that the server renders them from.
//!
//! The engine keeps its own totals and publishes them before each scrape, so no IO pays for a metric.
//! `docs/reference/metrics.md` lists them all.

mod figures;

use std::sync::OnceLock;
use std::time::Duration;

use metrics::{
    Counter, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};

use self::figures::publish_figures;
use crate::status::Status;

const STARTUP: &str = "tierstream_stream_startup_seconds";
const STARTUP_BUCKETS: [f64; 10] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0];

const CONNECTIONS: &str = "tierstream_http_connections";
const RESPONSES: &str = "tierstream_http_responses_total";
const RESPONSE_CLASSES: [&str; 4] = ["2xx", "3xx", "4xx", "5xx"];

/// How often the histogram's samples are folded into its buckets. Until then each takes up memory.
const FOLD_SAMPLES_EVERY: Duration = Duration::from_secs(10);

/// One for each of [`RESPONSE_CLASSES`]. Looking one up by its name takes a lock that all threads share.
static RESPONSE_COUNTERS: OnceLock<[Counter; 4]> = OnceLock::new();

/// The process's Prometheus recorder.
pub(crate) struct Exporter(PrometheusHandle);

impl Exporter {
    /// Installs it on the first call.
    pub(crate) fn installed() -> &'static Self {
        static EXPORTER: OnceLock<Exporter> = OnceLock::new();
        EXPORTER.get_or_init(|| {
            let recorder = PrometheusBuilder::new()
                .set_buckets_for_metric(Matcher::Full(STARTUP.to_owned()), &STARTUP_BUCKETS)
                .expect("there are buckets")
                .build_recorder();
            let handle = recorder.handle();
            if metrics::set_global_recorder(recorder).is_err() {
                tracing::warn!("/metrics stays empty: the process has another metrics recorder");
            }
            describe_startup();
            describe_gauge!(CONNECTIONS, "Open connections.");
            gauge!(CONNECTIONS).set(0);
            describe_counter!(RESPONSES, "Responses, by the class of their status.");
            let register = || RESPONSE_CLASSES.map(|class| counter!(RESPONSES, "code" => class));
            RESPONSE_COUNTERS.get_or_init(register).iter().for_each(|counter| counter.increment(0));
            Self(handle)
        })
    }

    /// Keeps the recorder's memory bounded when nobody scrapes it, for as long as it is polled.
    pub(crate) async fn fold_samples(&self) {
        loop {
            tokio::time::sleep(FOLD_SAMPLES_EVERY).await;
            self.0.run_upkeep();
        }
    }

    /// Everything, in Prometheus's text format.
    pub(crate) fn render(&self, status: &Status) -> String {
        // A recorder never forgets a series, and those of a disk that has left should end.
        let snapshot = PrometheusBuilder::new().build_recorder();
        metrics::with_local_recorder(&snapshot, || publish_figures(status));
        let page = self.0.render() + &snapshot.handle().render();
        // The `metrics` crate counts in integers only, so a total of seconds is kept as a gauge.
        // Prometheus has no such limit, and is told what it really is.
        page.replace("_seconds_total gauge\n", "_seconds_total counter\n")
    }
}

/// Counts as one of the server's connections until it is dropped.
pub(crate) struct OpenConnection(());

impl OpenConnection {
    pub(crate) fn count() -> Self {
        gauge!(CONNECTIONS).increment(1);
        Self(())
    }
}

impl Drop for OpenConnection {
    fn drop(&mut self) {
        gauge!(CONNECTIONS).decrement(1);
    }
}

pub(crate) fn count_response(status: u16) {
    let index = usize::from(status / 100).checked_sub(2);
    if let Some(counter) = index.and_then(|index| RESPONSE_COUNTERS.get()?.get(index)) {
        counter.increment(1);
    }
}

pub(crate) fn record_startup(took: Duration) {
    histogram!(STARTUP).record(took);
}

/// Hands `status` to the process's metrics recorder.
pub(crate) fn publish(status: &Status) {
    describe_startup();
    publish_figures(status);
}

fn describe_startup() {
    describe_histogram!(STARTUP, "Time from a reader's admission to its first byte.");
    histogram!(STARTUP).record_many(0.0, 0);
}
