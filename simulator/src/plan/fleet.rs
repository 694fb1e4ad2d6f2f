//! Many nodes like a scenario's in front of one store: how many an audience needs, and what reaches the store.
//!
//! Titles are hashed over the nodes, so their disks add up to one cache, in which a title has as many copies
//! as it takes to carry its viewers. The oldest copy goes first. By Che's approximation for such a cache, a
//! title that has the part `p` of the plays is there with the chance `pT / (1 + pT)`, for the `T` that fills it.

use serde::Serialize;
use tierstream_config::settings::scenario::Popularity;

use super::Plan;
use crate::error::{Error, Result};
use crate::scenario::Scenario;

/// The assumptions of the estimate.
struct FleetTuning {
    /// The balancer keeps each node within this factor of the mean, and the busiest must still have
    /// room.
    imbalance: f64,
    /// Ranks that differ by less than this fraction are taken together.
    band: f64,
}

const TUNING: FleetTuning = FleetTuning { imbalance: 1.25, band: 0.01 };

/// The nodes that an audience needs, and their traffic.
#[derive(Debug, PartialEq, Serialize)]
pub struct Fleet {
    /// How many watch at once.
    pub viewers: u64,
    /// The most that one node carries under any design but a cache.
    pub streams_per_node: u64,
    /// How many nodes, including one that may fail.
    pub nodes: u64,
    /// How many titles there are.
    pub titles: u64,
    /// The part of the plays that the nodes' disks serve.
    pub hit_rate: f64,
    /// The traffic from the nodes to the viewers.
    pub served_bytes_per_second: u64,
    /// The traffic from the store to the nodes.
    pub origin_bytes_per_second: u64,
}

impl Fleet {
    /// The fleet for `viewers`, where `plan` is that of one node.
    pub fn new(scenario: &Scenario, plan: &Plan, viewers: u64) -> Result<Self> {
        // What a node's fast tier would cache is left out, since hashing changes the titles that it sees.
        let designs = plan.designs.iter().filter(|(design, _)| !design.is_cache());
        let most =
            designs.filter_map(|(_, it)| Some(it.engine.as_ref()?.capacity.max_streams)).max();
        let streams_per_node = most.filter(|&most| most > 0).ok_or_else(|| {
            Error::invalid(
                "a node like this carries no stream; add DRAM or disks, or lower `workload.rate`",
            )
        })?;
        let nodes = (viewers as f64 * TUNING.imbalance / streams_per_node as f64).ceil() as u64 + 1;
        let (workload, rate) = (&scenario.workload, scenario.workload.rate.bytes_per_second());
        let title_bytes = rate as f64 * workload.length.as_secs_f64();
        let room = plan.usable_bytes.bytes() as f64 * workload.fill.fraction() / title_bytes;
        let titles = workload.titles.map_or(room.max(1.0) as u64, |titles| titles as u64);
        let full_nodes = viewers as f64 * TUNING.imbalance / streams_per_node as f64;
        let hit_rate =
            hit_rate(&bands(workload.popularity, titles), room * nodes as f64, full_nodes);
        let served_bytes_per_second = viewers.saturating_mul(rate);
        let origin_bytes_per_second =
            (served_bytes_per_second as f64 * (1.0 - hit_rate)).round() as u64;
        Ok(Self {
            viewers,
            streams_per_node,
            nodes,
            titles,
            hit_rate,
            served_bytes_per_second,
            origin_bytes_per_second,
        })
    }
}

/// Groups of titles that are about equally popular: how many each has, and one's part of the plays.
fn bands(popularity: Popularity, titles: u64) -> Vec<(f64, f64)> {
    let all = titles as f64;
    let weights = match popularity {
        Popularity::Uniform => vec![(all, 1.0)],
        Popularity::Split { titles, viewers } => {
            vec![
                (all * titles, viewers / titles),
                (all * (1.0 - titles), (1.0 - viewers) / (1.0 - titles)),
            ]
        }
        Popularity::Zipf(skew) => {
            let next = |&rank: &f64| {
                (rank <= all).then(|| (rank * (1.0 + TUNING.band)).ceil().min(all + 1.0))
            };
            let edges: Vec<_> = std::iter::successors(Some(1.0), next).collect();
            edges
                .windows(2)
                .map(|it| (it[1] - it[0], f64::midpoint(it[0], it[1] - 1.0).powf(-skew)))
                .collect()
        }
    };
    let total: f64 = weights.iter().map(|(count, weight)| count * weight).sum();
    weights.into_iter().map(|(count, weight)| (count, weight / total)).collect()
}

/// In a cache with `room` for so many titles, under an audience that fills `full_nodes`.
fn hit_rate(bands: &[(f64, f64)], room: f64, full_nodes: f64) -> f64 {
    let sum = |time: f64, weight: &dyn Fn(f64) -> f64| -> f64 {
        bands
            .iter()
            .map(|&(count, part)| count * weight(part) * part * time / (1.0 + part * time))
            .sum()
    };
    let (mut short, mut long) = (-40.0_f64, 80.0);
    for _ in 0..60 {
        let middle = short.midpoint(long);
        let is_overfull = sum(middle.exp(), &|part| (part * full_nodes).ceil()) > room;
        *if is_overfull { &mut long } else { &mut short } = middle;
    }
    sum(short.exp(), &|part| part).min(1.0)
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, VecDeque};

    use super::*;

    #[test]
    fn the_hit_rate_is_that_of_a_played_out_cache() {
        for (skew, room) in [(0.0, 500), (0.8, 100), (0.8, 1500), (1.2, 300), (0.8, 6000)] {
            let ends = (1..=5000).scan(0.0, |sum, rank| {
                *sum += f64::from(rank).powf(-skew);
                Some(*sum)
            });
            let (ends, mut random) = (Vec::from_iter(ends), fastrand::Rng::with_seed(1));
            let (mut queue, mut kept) = (VecDeque::new(), BTreeSet::new());
            let plays = (0..300_000).map(|_| {
                let chance = random.f64() * ends[4999];
                let title = ends.partition_point(|&end| end < chance);
                let is_miss = kept.insert(title);
                queue.extend(is_miss.then_some(title));
                queue
                    .drain(..queue.len().saturating_sub(room))
                    .for_each(|oldest| _ = kept.remove(&oldest));
                !is_miss
            });
            let played = plays.skip(100_000).filter(|&is_hit| is_hit).count() as f64 / 200_000.0;
            let planned = hit_rate(&bands(Popularity::Zipf(skew), 5000), room as f64, 1.0);
            assert!((planned - played).abs() < 0.01, "{skew}, {room}: {planned} and {played}");
        }
    }
}
