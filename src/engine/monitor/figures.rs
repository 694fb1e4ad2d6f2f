//! The scheduler's reports, which count blocks, as the public status, which counts bytes.

use tierstream_config::Size;
use tierstream_scheduler::{DeviceId, DeviceReport, Report, StreamReport};
use tierstream_tiers::Blocks;

use crate::activity::StreamInfo;
use crate::live::bytes_per_second;
use crate::status::{CacheStatus, DeviceStatus, DramStatus, FlowStatus, StreamStatus, Tier};
use crate::store::block::offset_of;
use crate::store::{Member, Name, Store};

pub(super) fn device(
    store: &Store,
    id: DeviceId,
    member: &Member,
    report: &DeviceReport,
    is_leaving: bool,
) -> DeviceStatus {
    let fullness = store.space.fullness(id);
    let used = report.used + fullness.map_or(Blocks::ZERO, |it| it.capacity - it.free);
    let landing =
        fullness.filter(|_| member.tier == Tier::Fast).map_or(Blocks::ZERO, |it| it.capacity);
    DeviceStatus {
        tier: member.tier,
        number: member.number,
        library: member.is_foreign() && member.tier == Tier::Disk,
        path: member.config.path.to_string_lossy().into_owned().into(),
        health: report.health,
        leaving_bytes: is_leaving.then(|| store.usage.of_disk(id).all.bytes()),
        read_around_bytes: report.counters.read_around.bytes(),
        preemptions: report.counters.preemptions,
        expired_reads: report.counters.expired,
        modelled: member.profile.is_modelled(),
        direct_io: member.volume.as_ref().is_none_or(|volume| volume.is_direct()),
        capacity_bytes: (member.area.len + landing).bytes(),
        used_bytes: used.bytes(),
        cached_bytes: report.cached.bytes(),
        evicted_bytes: report.evicted.bytes(),
        wear_bytes: report.wear.bytes(),
        wear_budget_bytes: report.wear_budget.map(Blocks::bytes),
        asleep: report.is_asleep,
        streams: report.streams as u64,
        cycle_seconds: report.cycle.as_secs_f64(),
        slack_seconds: report.slack.as_secs_f64(),
        drift: report.drift,
        read_bytes: report.counters.read.bytes(),
        written_bytes: report.counters.written.bytes(),
        busy_seconds: report.counters.busy.as_secs_f64(),
        errors: report.counters.errors,
    }
}

pub(super) fn streams(report: &Report) -> StreamStatus {
    StreamStatus {
        active: (report.direct + report.buffered + report.cached) as u64,
        direct: report.direct as u64,
        buffered: report.buffered as u64,
        cached: report.cached as u64,
        paused: report.paused as u64,
        waiting: report.waiting as u64,
        unreserved: report.unpaced as u64,
    }
}

pub(super) fn dram(report: &Report, size: Size) -> DramStatus {
    DramStatus {
        size_bytes: size.bytes(),
        reservable_bytes: report.dram_reservable.bytes(),
        reserved_bytes: report.dram_reserved.bytes(),
        used_bytes: report.dram_held.bytes(),
        cached_bytes: report.dram_cached.bytes(),
    }
}

pub(super) fn cache(report: &Report) -> CacheStatus {
    CacheStatus {
        from_dram_bytes: report.cache.from_dram.bytes(),
        from_fast_bytes: report.cache.from_fast.bytes(),
        from_disk_bytes: report.cache.from_disks.bytes(),
        promoted_bytes: report.cache.promoted.bytes(),
        pinned_bytes: report.pinned.bytes(),
    }
}

pub(super) fn flow(report: &Report) -> FlowStatus {
    FlowStatus {
        disk_to_dram_bytes: report.flow.disk_to_dram.bytes(),
        disk_to_fast_bytes: report.flow.disk_to_fast.bytes(),
        fast_to_dram_bytes: report.flow.fast_to_dram.bytes(),
        dram_to_disk_bytes: report.flow.dram_to_disk.bytes(),
        dram_to_fast_bytes: report.flow.dram_to_fast.bytes(),
        fast_to_disk_bytes: report.flow.fast_to_disk.bytes(),
    }
}

pub(super) fn stream(name: &Name, report: &StreamReport) -> StreamInfo {
    StreamInfo {
        name: name.as_str().to_owned(),
        writing: report.end.is_none(),
        state: report.state,
        class: report.class,
        rate_bytes_per_second: bytes_per_second(report.service),
        position_bytes: offset_of(report.position).min(report.end.map_or(u64::MAX, least_end)),
        end_bytes: report.end.map(least_end),
        buffer_bytes: offset_of(report.in_dram + report.on_stage),
        fast_buffer_bytes: offset_of(report.on_stage),
        reserved_bytes: offset_of(report.reserved),
        late: report.is_late,
    }
}

/// The scheduler knows only whole blocks, and of the last no more than one byte need be the object's.
fn least_end(end: Blocks) -> u64 {
    end.0.checked_sub(1).map_or(0, |last| offset_of(Blocks(last)) + 1)
}
