//! What came of one design. The names of the fields are those of the JSON and the CSV.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use serde::Serialize;
use tierstream_config::Class;
use tierstream_policies::payload::offset_of;
use tierstream_scheduler::Resource;
use tierstream_scheduler::layout;
use tierstream_scheduler::{DeviceReport, Report, Service};
use tierstream_tiers::Blocks;

use super::timeline::DeviceTimeline;
use crate::scenario::{Design, Scenario};
use crate::{ClientSpec, ClientStats};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// The figures of one run.
#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    /// The streams that were admitted.
    pub admitted: usize,
    /// The streams that were refused.
    pub refused: usize,
    /// The refusals by what had run out.
    pub refused_for: BTreeMap<&'static str, usize>,
    /// Waits beyond a reserved stream's deadline, as the engine counts them.
    pub underruns: u64,
    /// Streams whose client had to stop playing or recording. One that goes faster than it reserved
    /// can do so without an underrun.
    pub stalled: usize,
    /// Streams that ended in an error, or were dropped, because a disk failed.
    pub failed: usize,
    /// The most DRAM that streams had reserved at one time.
    pub dram_peak_bytes: u64,
    /// The most that their buffers held.
    pub dram_held_peak_bytes: u64,
    /// The most that was on its way between the disks and the fast tier.
    pub transit_peak_bytes: u64,
    /// The most that streams had reserved on the fast tier.
    pub fast_peak_bytes: u64,
    /// The same for the fullest fast device.
    pub fast_device_peak_bytes: u64,
    /// The writes to the fast tier, scaled to a day.
    pub fast_written_bytes_per_day: u64,
    /// The same over a day's wear budget, on the device for which that is highest.
    pub wear_budget_used: Option<f64>,
    /// Under a cache design, the part of the viewers' bytes that came from the cache.
    pub hit_rate: Option<f64>,
    /// What was written to the cache, in all copies.
    pub promoted_bytes: Option<u64>,
    /// The most streams that had no need of a disk at one time.
    pub cached_streams: Option<usize>,
    /// The longest cycle of any disk.
    pub disk_cycle_seconds: f64,
    /// The longest cycle of any fast device.
    pub fast_cycle_seconds: Option<f64>,
    /// The fraction of the run for which the busiest disk was busy.
    pub disk_utilization: f64,
    /// The same for the busiest fast device.
    pub fast_utilization: Option<f64>,
    /// The same for each fast device.
    pub fast_utilization_by_device: Vec<f64>,
    /// What the admitted streams played.
    pub played_bytes: u64,
    /// What they recorded.
    pub recorded_bytes: u64,
    /// Each viewer's longest wait for a first byte, on arriving or after a seek.
    pub startup: Option<Distribution>,
    /// The time that interactive reads took.
    pub interactive: Option<Distribution>,
    /// The long IOs that they interrupted.
    pub preemptions: u64,
    /// In a simulation: the mean wait, from a random moment, for the end of a disk's command in progress.
    /// It is given for the disk where that is longest.
    pub expected_wait_seconds: Option<f64>,
    /// The throughput of all best-effort clients together.
    pub best_effort_bytes_per_second: Option<u64>,
    /// In a simulation, the transfers of the busiest device of each tier.
    #[serde(skip)]
    pub timeline: Vec<DeviceTimeline>,
}

/// How some times are distributed.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Distribution {
    /// The mean.
    pub mean_seconds: f64,
    /// The median.
    pub p50_seconds: f64,
    /// The 95th percentile.
    pub p95_seconds: f64,
    /// The longest.
    pub max_seconds: f64,
}

impl Distribution {
    fn of(times: impl Iterator<Item = Duration>) -> Option<Self> {
        let mut times: Vec<_> = times.map(|time| time.as_secs_f64()).collect();
        times.sort_by(f64::total_cmp);
        let last = times.len().checked_sub(1)?;
        let at = |fraction: f64| times[(last as f64 * fraction).round() as usize];
        Some(Self {
            mean_seconds: times.iter().sum::<f64>() / times.len() as f64,
            p50_seconds: at(0.5),
            p95_seconds: at(0.95),
            max_seconds: at(1.0),
        })
    }
}

impl Outcome {
    /// Sums a run up. `reports` were taken all through the run, and the last at its end.
    pub fn new<'a>(
        clients: impl Iterator<Item = (&'a ClientSpec, &'a ClientStats)>,
        underruns: u64,
        reports: &[Report],
        scenario: &Scenario,
        design: Design,
    ) -> Self {
        let (disks, duration) = (scenario.disks.len(), scenario.workload.duration);
        let clients: Vec<_> = clients.collect();
        let of_class = |class| {
            clients.iter().filter(move |(client, _)| {
                client.stream.service == Service::Unpaced(class)
                    && client.stream.content == layout::Content::Data
            })
        };
        let streams = || clients.iter().filter(|(client, _)| client.is_stream());
        let admitted = || streams().filter(|(_, it)| it.admitted.is_some());
        let refusals = |resource| streams().filter(|(_, it)| it.refused == Some(resource)).count();
        let viewers =
            admitted().filter(|(client, it)| client.is_reader() && it.moved > Blocks::ZERO);
        let response = |(client, it): &(&ClientSpec, &ClientStats)| {
            it.left.map_or(duration, |left| left.0).saturating_sub(client.arrives)
        };
        let per =
            |span: Duration, bytes: u64| (bytes as f64 * span.div_duration_f64(duration)) as u64;
        let best_effort = of_class(Class::BestEffort).map(|(_, it)| it.moved).reduce(|a, b| a + b);

        let last = reports.last().expect("a run is looked at when it ends");
        let (disks, fast) = (0..disks, disks..last.devices.len());
        let longest_cycle = |tier: &Range<usize>| {
            let devices = reports.iter().flat_map(|report| &report.devices[tier.clone()]);
            Some(devices.map(|device| device.cycle).max()?.as_secs_f64())
        };
        let busy = |tier: &Range<usize>| {
            let devices = last.devices[tier.clone()].iter();
            devices.map(|device| device.counters.busy.div_duration_f64(duration).min(1.0))
        };
        let stages = reports.iter().flat_map(|report| &report.devices[fast.clone()]);
        let moved = |reads| {
            let streams = streams().filter(|(client, _)| client.is_reader() == reads);
            offset_of(streams.map(|(_, it)| it.moved).sum())
        };
        let on_fast = |report: &Report, figure: fn(&DeviceReport) -> Blocks| {
            report.devices[fast.clone()].iter().map(figure).sum::<Blocks>().bytes()
        };
        let wear = last.devices[fast.clone()].iter().filter_map(|device| {
            let weekly = device.wear_budget.filter(|&budget| budget > Blocks::ZERO)?;
            Some(per(DAY * 7, device.counters.written.bytes()) as f64 / weekly.bytes() as f64)
        });
        let cache = Some(last.cache).filter(|_| design.is_cache());
        Self {
            admitted: admitted().count(),
            refused: streams().filter(|(_, it)| it.refused.is_some()).count(),
            refused_for: Resource::ALL.map(|resource| (resource.name(), refusals(resource))).into(),
            underruns,
            stalled: streams().filter(|(_, it)| it.stalls > 0).count(),
            failed: streams().filter(|(_, it)| it.failed).count(),
            dram_peak_bytes: last.peaks.reserved.bytes(),
            dram_held_peak_bytes: last.peaks.held.bytes(),
            transit_peak_bytes: last.peaks.transit.bytes(),
            fast_peak_bytes: (reports.iter().map(|report| on_fast(report, |it| it.reserved)).max())
                .unwrap_or_default(),
            fast_device_peak_bytes: stages.map(|it| it.reserved.bytes()).max().unwrap_or_default(),
            fast_written_bytes_per_day: per(DAY, on_fast(last, |it| it.counters.written)),
            wear_budget_used: wear.reduce(f64::max),
            hit_rate: cache
                .map(|it| it.from_fast.0 as f64 / (it.from_fast + it.from_disks).0 as f64)
                .filter(|rate| rate.is_finite()),
            promoted_bytes: cache.map(|cache| cache.promoted.bytes()),
            cached_streams: cache.and(reports.iter().map(|report| report.cached).max()),
            disk_cycle_seconds: longest_cycle(&disks).unwrap_or_default(),
            fast_cycle_seconds: longest_cycle(&fast),
            disk_utilization: busy(&disks).fold(0.0, f64::max),
            fast_utilization: busy(&fast).reduce(f64::max),
            fast_utilization_by_device: busy(&fast).collect(),
            played_bytes: moved(true),
            recorded_bytes: moved(false),
            startup: Distribution::of(viewers.map(|(_, it)| it.startup)),
            interactive: Distribution::of(of_class(Class::Interactive).map(response)),
            preemptions: last.devices.iter().map(|device| device.counters.preemptions).sum(),
            expected_wait_seconds: None,
            best_effort_bytes_per_second: best_effort
                .map(|moved| per(Duration::from_secs(1), offset_of(moved))),
            timeline: Vec::new(),
        }
    }
}
