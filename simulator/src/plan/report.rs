//! What a plan says. The names of the fields are those of the JSON.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use tierstream_config::Size;
use tierstream_policies::theory::{Limit, Money, Need};
use tierstream_scheduler::Resource;

use super::advice::Advice;
use super::engine::EngineEstimator;
use super::estimator::Estimator;
use super::theorems::TheoryEstimator;
use crate::scenario::Design;

/// All that `plan` reports.
#[derive(Serialize)]
pub struct Plan {
    /// The figures of each design.
    pub designs: BTreeMap<Design, TheoryFigures>,
    /// The part of the disks that the layout leaves for objects.
    pub usable_bytes: Size,
    /// The price of the disks, if the scenario has one.
    pub disk_cost: Option<f64>,
    /// What to buy, if the scenario has prices.
    pub recommendation: Option<Advice>,
}

/// One design by the theorems.
#[derive(Serialize)]
pub struct TheoryFigures {
    /// What it can carry.
    #[serde(flatten)]
    pub capacity: Capacity,
    /// The least DRAM that any scheduler needs for the workload.
    pub dram_bound_bytes: Option<Size>,
    /// Under a cache design, the part of the viewers that the cache serves.
    pub hit_rate: Option<f64>,
    /// The price of that DRAM and of the fast devices.
    pub cost: Option<f64>,
    /// The same design as the engine would run it, if there are the devices for it.
    pub engine: Option<EngineFigures>,
}

/// One design as the engine would run it.
#[derive(Serialize)]
pub struct EngineFigures {
    /// What it can carry.
    #[serde(flatten)]
    pub capacity: Capacity,
    /// The DRAM that the workload's streams would reserve.
    pub dram_reserved_bytes: Option<Size>,
    /// The part of `dram.size` that streams may reserve.
    pub dram_reservable_bytes: Size,
    /// Under a cache design, the part of the viewers that the cache serves.
    pub hit_rate: Option<f64>,
    /// A day's writes over a day's budget, on the fast device for which that is highest.
    pub wear_budget_used: Option<f64>,
}

/// What both estimators tell. The workload has no figures if no amount of DRAM would carry it.
#[derive(Serialize)]
pub struct Capacity {
    /// Whether it carries all the workload's streams.
    pub feasible: bool,
    /// The most streams that it carries.
    pub max_streams: u64,
    /// What keeps out one stream more than that.
    pub limited_by: LimitedBy,
    /// The longest cycle of any disk.
    pub disk_cycle_seconds: Option<f64>,
    /// The longest cycle of any fast device in use.
    pub fast_cycle_seconds: Option<f64>,
    /// The space that buffers or titles take on the fast tier.
    pub fast_space_bytes: Option<Size>,
    /// What buffering writes to the fast tier in a day.
    pub fast_written_bytes_per_day: Option<Size>,
}

impl TheoryFigures {
    pub(super) fn new(
        theorems: &TheoryEstimator,
        streams: u64,
        cost: impl FnOnce(Size) -> Option<Money>,
        engine: Option<EngineFigures>,
    ) -> Self {
        let (capacity, dram) = Capacity::new(theorems, streams);
        let cost = dram.and_then(cost).map(|money| money.0);
        Self { capacity, dram_bound_bytes: dram, hit_rate: theorems.hit_rate(), cost, engine }
    }
}

impl EngineFigures {
    pub(super) fn new(engine: &EngineEstimator, streams: u64) -> Self {
        let (capacity, dram_reserved_bytes) = Capacity::new(engine, streams);
        Self {
            capacity,
            dram_reserved_bytes,
            dram_reservable_bytes: engine.dram(),
            hit_rate: engine.hit_rate(),
            wear_budget_used: engine.wear_budget_used(streams),
        }
    }
}

impl Capacity {
    /// Also returns the DRAM, for which each estimator has its own name.
    fn new(estimator: &impl Estimator, streams: u64) -> (Self, Option<Size>) {
        let (max_streams, limit) = estimator.most_streams();
        let need: Option<Need> = estimator.need(streams).ok();
        let capacity = Self {
            feasible: streams <= max_streams,
            max_streams,
            limited_by: LimitedBy(limit),
            disk_cycle_seconds: need.map(|need| need.disk_cycle.as_secs_f64()),
            fast_cycle_seconds: need.and_then(|need| Some(need.fast_cycle?.as_secs_f64())),
            fast_space_bytes: need.map(|need| need.fast_space),
            fast_written_bytes_per_day: need.map(|need| need.fast_written_per_day),
        };
        (capacity, need.map(|need| need.dram))
    }
}

/// A limit, in the words that the engine has for it when it refuses a stream.
#[derive(Clone, Copy)]
pub struct LimitedBy(Limit);

impl LimitedBy {
    const BUS: &str = "bus";

    fn resource(self) -> Option<Resource> {
        match self.0 {
            Limit::DiskTime => Some(Resource::DiskTime),
            Limit::FastTime => Some(Resource::FastTime),
            Limit::FastSpace => Some(Resource::FastSpace),
            Limit::Dram => Some(Resource::Dram),
            Limit::Bus => None,
        }
    }

    /// Its name in a sentence or a table, such as "disk time".
    pub fn in_words(self) -> String {
        self.resource().map_or(Self::BUS.to_owned(), |resource| resource.to_string())
    }
}

impl Serialize for LimitedBy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.resource().map_or(Self::BUS, Resource::name))
    }
}
