//! The engine's status as metrics.

use std::time::SystemTime;

use metrics::{Label, counter, describe_counter, describe_gauge, gauge};

use crate::conditions::{ConditionKind, HealthCondition};
use crate::status::{CacheStatus, DeviceStatus, Health, RecordingStatus, Status, Tier};

pub(super) fn publish_figures(status: &Status) {
    publish_conditions(&status.conditions);
    let pool = Series(Vec::new());
    pool.gauge(
        "broken_down",
        "Whether the engine needs a new start.",
        status.breakdown.is_some().into(),
    );
    pool.gauge("objects", "Objects in the pool.", status.objects);
    pool.counter(
        "underruns_total",
        "Times that an admitted stream was kept waiting.",
        status.underruns,
    );
    pool.counter(
        "late_starts_total",
        "Starts and seeks of admitted streams that took longer than admission.start_within.",
        status.late_starts,
    );
    pool.counter(
        "demotions_total",
        "Times that a stream lost its reservation to a slow or failed device.",
        status.demoted,
    );

    let streams = &status.streams;
    pool.gauge("streams_active", "Open streams that have a reservation.", streams.active);
    pool.gauge(
        "streams_direct",
        "Active streams that go straight between disk and DRAM.",
        streams.direct,
    );
    pool.gauge(
        "streams_buffered",
        "Active streams that pass through the fast tier.",
        streams.buffered,
    );
    pool.gauge(
        "streams_cached",
        "Active streams that are served from the fast tier alone.",
        streams.cached,
    );
    pool.gauge(
        "streams_paused",
        "Streams that gave their reservation back in a long pause.",
        streams.paused,
    );
    pool.gauge(
        "streams_waiting",
        "Streams that are waiting to get a reservation back.",
        streams.waiting,
    );
    pool.gauge("streams_unreserved", "Open streams that asked for no rate.", streams.unreserved);

    for (outcome, total) in [("admitted", status.admitted), ("refused", status.refused)] {
        let series = Series(vec![Label::new("outcome", outcome)]);
        series.counter("admissions_total", "Requests for a rate, by outcome.", total);
    }
    for (resource, &total) in &status.refused_for {
        let series = Series(vec![Label::new("resource", resource.clone())]);
        series.counter(
            "refusals_total",
            "Refused requests for a rate, by what had run out.",
            total,
        );
    }

    let dram = &status.dram;
    pool.gauge("dram_size_bytes", "DRAM for all buffers.", dram.size_bytes);
    pool.gauge("dram_reservable_bytes", "DRAM that streams may reserve.", dram.reservable_bytes);
    pool.gauge("dram_reserved_bytes", "DRAM that streams have reserved.", dram.reserved_bytes);
    pool.gauge("dram_used_bytes", "DRAM that holds data.", dram.used_bytes);

    pool.gauge("dram_cached_bytes", "Spare DRAM that holds hot blocks.", dram.cached_bytes);

    publish_cache(&pool, &status.cache);
    publish_maintenance(&pool, status);
    publish_recordings(&pool, &status.recordings);
    pool.counter(
        "retention_removed_bytes_total",
        "Bytes that retention has removed.",
        status.retention_removed_bytes,
    );
    pool.gauge(
        "retention_held_bytes",
        "Bytes that holds keep from retention.",
        status.retention_held_bytes,
    );
    status.devices.iter().for_each(publish_device);
}

fn publish_conditions(conditions: &[HealthCondition]) {
    for &kind in ConditionKind::ALL {
        let severity = Label::new("severity", kind.severity().name());
        let count = conditions.iter().filter(|condition| condition.kind == kind).count();
        Series(vec![Label::new("kind", kind.name()), severity]).gauge(
            "conditions",
            "Conditions that need an operator, by kind.",
            count as u64,
        );
    }
}

fn publish_cache(pool: &Series, cache: &CacheStatus) {
    for (tier, total) in [
        ("dram", cache.from_dram_bytes),
        ("fast", cache.from_fast_bytes),
        ("disk", cache.from_disk_bytes),
    ] {
        let series = Series(vec![Label::new("tier", tier)]);
        series.counter(
            "fetched_bytes_total",
            "Bytes fetched for readers, by where they were found.",
            total,
        );
    }
    pool.counter(
        "cache_promoted_bytes_total",
        "Bytes written for the cache's sake.",
        cache.promoted_bytes,
    );
    pool.gauge("cache_pinned_bytes", "Space claimed by the pinned objects.", cache.pinned_bytes);
}

fn publish_recordings(pool: &Series, recordings: &RecordingStatus) {
    let &RecordingStatus { active, lag_seconds, cut_short } = recordings;
    pool.gauge("recordings_active", "Recordings under way.", active);
    pool.fraction(
        "recordings_lag_seconds",
        "Age of the oldest of their last checkpoints.",
        lag_seconds,
    );
    pool.counter("recordings_cut_short_total", "Recordings that were not finished.", cut_short);
}

fn publish_maintenance(pool: &Series, status: &Status) {
    let Status { degraded_objects, repaired_bytes, rebuild, scrub, .. } = status;
    pool.gauge(
        "degraded_objects",
        "Objects with a part that is missing or on a failed disk.",
        *degraded_objects,
    );
    pool.counter(
        "repaired_bytes_total",
        "Damaged blocks written anew from other disks.",
        *repaired_bytes,
    );
    pool.counter(
        "rebuild_moved_bytes_total",
        "Bytes that rebuilds and moves have copied.",
        rebuild.moved_bytes,
    );
    pool.gauge(
        "rebuild_running",
        "Whether objects are being rebuilt or moved.",
        rebuild.running.into(),
    );
    pool.gauge(
        "rebuild_remaining_bytes",
        "What is left to rebuild, or to move off leaving disks.",
        rebuild.remaining_bytes,
    );

    let finished = scrub.finished_at.and_then(|at| at.duration_since(SystemTime::UNIX_EPOCH).ok());
    let remaining = scrub.total_bytes.saturating_sub(scrub.checked_bytes);
    pool.gauge("scrub_running", "Whether a scrub is under way.", scrub.running.into());
    pool.gauge("scrub_remaining_bytes", "What the scrub has yet to read.", remaining);
    pool.gauge(
        "scrub_damaged_objects",
        "Objects that a scrub has found beyond repair, and that are still there.",
        scrub.damaged_objects,
    );
    pool.gauge(
        "scrub_finished_timestamp_seconds",
        "When a scrub last came to its end.",
        finished.unwrap_or_default().as_secs(),
    );
}

fn publish_device(status: &DeviceStatus) {
    // The exporter takes a backslash for the start of an escape that it should leave alone.
    let path = status.path.to_string_lossy().replace('\\', r"\\");
    let device = Series(vec![Label::new("tier", status.tier.name()), Label::new("device", path)]);
    device.gauge("device_capacity_bytes", "Room for data.", status.capacity_bytes);
    device.gauge(
        "device_used_bytes",
        "Space taken by objects, or by buffers and the cache.",
        status.used_bytes,
    );
    device.gauge(
        "device_in_service",
        "Whether the device is sound, and is not being read around.",
        (status.health == Health::Sound).into(),
    );
    device.counter(
        "device_read_around_bytes_total",
        "Bytes of the disk that were made good from others.",
        status.read_around_bytes,
    );
    device.counter(
        "device_preemptions_total",
        "Long IOs that were interrupted for interactive requests.",
        status.preemptions,
    );
    device.counter(
        "device_expired_reads_total",
        "Reads that were not begun before their deadlines.",
        status.expired_reads,
    );
    if status.tier == Tier::Fast {
        device.gauge("device_cached_bytes", "Space taken by the cache.", status.cached_bytes);
        device.counter(
            "device_evicted_bytes_total",
            "Bytes evicted from the cache.",
            status.evicted_bytes,
        );
        device.gauge(
            "device_wear_bytes",
            "Bytes written in the last seven days.",
            status.wear_bytes,
        );
    } else {
        device.gauge(
            "device_asleep",
            "Whether the disk has been idle for its time to sleep.",
            status.asleep.into(),
        );
    }
    if let Some(budget) = status.wear_budget_bytes {
        device.gauge(
            "device_wear_budget_bytes",
            "Bytes that may be written in seven days.",
            budget,
        );
    }
    device.gauge("device_streams", "Streams with a reservation on the device.", status.streams);
    device.fraction("device_cycle_seconds", "Length of the device's cycle.", status.cycle_seconds);
    device.fraction(
        "device_slack_seconds",
        "Time in each cycle that no reservation claims.",
        status.slack_seconds,
    );
    device.fraction(
        "device_drift_ratio",
        "Recent real time over the profile's prediction.",
        status.drift,
    );
    device.counter("device_read_bytes_total", "Bytes read.", status.read_bytes);
    device.counter("device_written_bytes_total", "Bytes written.", status.written_bytes);
    device.fraction(
        "device_busy_seconds_total",
        "Time spent on reads and writes.",
        status.busy_seconds,
    );
    device.counter(
        "device_errors_total",
        "Commands that failed or returned wrong data.",
        status.errors,
    );
}

/// The metrics that share a set of labels.
struct Series(Vec<Label>);

impl Series {
    fn counter(&self, name: &str, help: &'static str, total: u64) {
        let name = format!("tierstream_{name}");
        describe_counter!(name.clone(), help);
        counter!(name, self.0.clone()).absolute(total);
    }

    fn gauge(&self, name: &str, help: &'static str, value: u64) {
        self.fraction(name, help, value as f64);
    }

    fn fraction(&self, name: &str, help: &'static str, value: f64) {
        let name = format!("tierstream_{name}");
        describe_gauge!(name.clone(), help);
        gauge!(name, self.0.clone()).set(value);
    }
}
