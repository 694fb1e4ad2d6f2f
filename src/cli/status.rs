//! `status`: the engine's state, for a person or as the JSON that `/api/status` gives.

use std::net::SocketAddr;

use tierstream_config::{Config, Size};

use super::background;
use super::failure::Outcome;
use super::output::{Format, mebibytes, printable, table};
use super::pool::Pool;
use crate::conditions::HealthCondition;
use crate::error::Resource;
use crate::status::{DeviceStatus, DramStatus, Health, Status, StreamStatus};

pub(super) async fn run(config: &Config, format: Format) -> Outcome {
    let pool = Pool::open(config).await?;
    format.show(&pool.status().await?, |status| describe(status, pool.server()))
}

fn describe(status: &Status, server: Option<SocketAddr>) -> String {
    let server =
        server.map_or_else(|| "none running".to_owned(), |address| format!("http://{address}"));
    let Status {
        objects,
        degraded_objects,
        io_backend,
        admitted,
        underruns,
        late_starts,
        demoted,
        ..
    } = status;
    let StreamStatus { active, direct, buffered, cached, paused, waiting, unreserved } =
        status.streams;
    let DramStatus { size_bytes, reservable_bytes, reserved_bytes, used_bytes, .. } = status.dram;
    let [size, reservable, reserved, used] =
        [size_bytes, reservable_bytes, reserved_bytes, used_bytes].map(mebibytes);
    let refused = Resource::ALL.map(|resource| {
        format!("{} for {resource}", status.refused_for.get(resource.name()).unwrap_or(&0))
    });
    let degraded = match degraded_objects {
        0 => String::new(),
        count => format!(", {count} of them degraded"),
    };
    let recording = match status.recordings.active {
        0 => String::new(),
        count => format!(", and {count} being recorded"),
    };
    let held = match status.retention_held_bytes {
        0 => String::new(),
        bytes => format!("; {} held from retention", Size::from_bytes(bytes)),
    };
    let header = [
        "device", "tier", "used", "capacity", "streams", "cycle", "slack", "drift", "read",
        "written", "errors", "notes",
    ];
    format!(
        "{}\
         server     {server}\n\
         objects    {objects}{degraded}{recording}{held}\n\
         streams    {active} active ({direct} direct, {buffered} buffered, {cached} cached), \
         {paused} paused, {waiting} waiting, {unreserved} without a rate\n\
         admitted   {admitted}\n\
         refused    {}\n\
         underruns  {underruns}\n\
         late       {late_starts} starts or seeks\n\
         demoted    {demoted}\n\
         DRAM       {used} of {size} in use, {reserved} of {reservable} reserved\n\
         cache      {}\n\
         IO         {}\n\
         rebuild    {}\n\
         scrub      {}\n\n{}",
        describe_conditions(&status.conditions),
        refused.join(", "),
        describe_cache(status),
        printable(io_backend),
        background::of_rebuild(&status.rebuild).1,
        background::of_scrub(&status.scrub).1,
        table(header, &[0, 1, 11], status.devices.iter().map(row)),
    )
}

/// They come first, since they are what an operator has to see.
fn describe_conditions(conditions: &[HealthCondition]) -> String {
    let describe = |condition: &HealthCondition| {
        let HealthCondition { kind, severity, subject, cause, cure } = condition;
        let subject = subject.as_ref().map_or_else(String::new, |subject| format!(", {subject}"));
        let [subject, cause, cure] = [&subject, cause, cure].map(printable);
        let (severity, kind) = (severity.name().to_uppercase(), kind.name());
        format!("{severity:11}{kind}{subject}\n  cause    {cause}\n  cure     {cure}\n\n")
    };
    conditions.iter().map(describe).collect()
}

fn describe_cache(Status { cache, dram, devices, .. }: &Status) -> String {
    let on_fast = devices.iter().map(|device| device.cached_bytes).sum();
    let hits = cache.from_dram_bytes + cache.from_fast_bytes;
    let [in_dram, on_fast, pinned, hits, all] =
        [dram.cached_bytes, on_fast, cache.pinned_bytes, hits, hits + cache.from_disk_bytes]
            .map(Size::from_bytes);
    format!(
        "{in_dram} in DRAM, {on_fast} on the fast tier, {pinned} pinned; it had {hits} of {all} read"
    )
}

fn row(device: &DeviceStatus) -> [String; 12] {
    let size = |bytes| Size::from_bytes(bytes).to_string();
    let budget = device.wear_budget_bytes.filter(|_| device.wear_bytes > 0);
    let wear =
        budget.map(|budget| format!("{}% of wear budget", device.wear_bytes * 100 / budget.max(1)));
    let role = if device.library { "library" } else { device.tier.name() };
    let notes = [
        (device.health != Health::Sound).then_some(device.health.name()),
        device.leaving_bytes.map(|_| "leaving"),
        device.asleep.then_some("asleep"),
        wear.as_deref(),
        device.modelled.then_some("modelled"),
        (!device.direct_io).then_some("page cache"),
    ];
    [
        printable(device.path.display()),
        device.number.map_or_else(|| role.to_owned(), |number| format!("disk {number}")),
        size(device.used_bytes),
        size(device.capacity_bytes),
        device.streams.to_string(),
        format!("{:.2} s", device.cycle_seconds),
        format!("{:.2} s", device.slack_seconds),
        format!("{:.2}", device.drift),
        size(device.read_bytes),
        size(device.written_bytes),
        device.errors.to_string(),
        Vec::from_iter(notes.into_iter().flatten()).join(", "),
    ]
}
