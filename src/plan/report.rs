//! What a plan says. The names of the fields are those of the JSON.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use tierstream_config::Size;
use tierstream_policies::theory::{Limit, Money, Need};

use super::advice::Advice;
use super::engine::Tariffs;
use super::judge::Judge;
use super::theorems::Theorems;
use crate::error::Resource;
use crate::scenario::Design;

#[derive(Serialize)]
pub(crate) struct Plan {
    pub(crate) designs: BTreeMap<Design, Bound>,
    /// The part of the disks that the layout leaves for objects.
    pub(crate) usable_bytes: Size,
    pub(crate) disk_cost: Option<f64>,
    pub(crate) recommendation: Option<Advice>,
}

/// One design by the theorems.
#[derive(Serialize)]
pub(crate) struct Bound {
    #[serde(flatten)]
    pub(crate) capacity: Capacity,
    pub(crate) dram_bound_bytes: Option<Size>,
    pub(crate) hit_rate: Option<f64>,
    /// Of that DRAM, and of the fast devices.
    pub(crate) cost: Option<f64>,
    pub(crate) engine: Option<Reservation>,
}

/// One design as the engine would run it.
#[derive(Serialize)]
pub(crate) struct Reservation {
    #[serde(flatten)]
    pub(crate) capacity: Capacity,
    pub(crate) dram_reserved_bytes: Option<Size>,
    pub(crate) dram_reservable_bytes: Size,
    pub(crate) hit_rate: Option<f64>,
    /// A day's writes over a day's budget, on the fast device for which that is highest.
    pub(crate) wear_budget_used: Option<f64>,
}

/// What both judges tell. The workload has no figures if no amount of DRAM would carry it.
#[derive(Serialize)]
pub(crate) struct Capacity {
    pub(crate) feasible: bool,
    pub(crate) max_streams: u64,
    /// What keeps out one stream more than that.
    pub(crate) limited_by: LimitedBy,
    pub(crate) disk_cycle_seconds: Option<f64>,
    pub(crate) fast_cycle_seconds: Option<f64>,
    pub(crate) fast_space_bytes: Option<Size>,
    pub(crate) fast_written_bytes_per_day: Option<Size>,
}

impl Bound {
    pub(super) fn new(
        theorems: &Theorems,
        streams: u64,
        cost: impl FnOnce(Size) -> Option<Money>,
        engine: Option<Reservation>,
    ) -> Self {
        let (capacity, dram) = Capacity::new(theorems, streams);
        let cost = dram.and_then(cost).map(|money| money.0);
        Self { capacity, dram_bound_bytes: dram, hit_rate: theorems.hit_rate(), cost, engine }
    }
}

impl Reservation {
    pub(super) fn new(engine: &Tariffs, streams: u64) -> Self {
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
    /// Also returns the DRAM, for which each judge has its own name.
    fn new(judge: &impl Judge, streams: u64) -> (Self, Option<Size>) {
        let (max_streams, limit) = judge.most_streams();
        let need: Option<Need> = judge.need(streams).ok();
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
pub(crate) struct LimitedBy(Limit);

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

    pub(crate) fn in_words(self) -> String {
        self.resource().map_or(Self::BUS.to_owned(), |resource| resource.to_string())
    }
}

impl Serialize for LimitedBy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.resource().map_or(Self::BUS, Resource::name))
    }
}
