//! The theorems against values that were worked out apart from this code.

use std::time::Duration;

use tierstream_config::settings::model::Speed;
use tierstream_config::settings::scenario::{Popularity, Prices};
use tierstream_config::{Rate, Size};

use super::*;

fn drive(megabytes_per_second: u64, microseconds: u64) -> Drive {
    let bandwidth = Rate::from_bytes_per_second(megabytes_per_second * 1_000_000).unwrap();
    let speed = Speed { bandwidth, latency: Duration::from_micros(microseconds) };
    Drive { read: speed, write: speed, size: Size::from_bytes(10_000_000_000) }
}

fn disk() -> Drive {
    drive(300, 2800)
}

fn group(devices: usize) -> Group {
    Group { drive: drive(320, 450), devices }
}

fn load(streams: u32) -> Load {
    Load { streams: streams.into(), bytes_per_second: 1e6, writing: 0.0 }
}

fn each(streams: u32, need: impl Fn(Load) -> Result<Need, Limit>) -> Result<u64, Limit> {
    Ok((need(load(streams))?.dram.bytes() as f64 / f64::from(streams)).round() as u64)
}

#[test]
fn theorem_1() {
    assert_eq!(each(250, |load| direct::need(disk(), load)), Ok(4_200_000));
    assert_eq!(each(300, |load| direct::need(disk(), load)), Err(Limit::DiskTime));
}

#[test]
fn theorem_2() {
    let buffered = |devices, least_disk_cycle| {
        each(250, |load| buffer::need(group(devices), load, Duration::from_secs(least_disk_cycle)))
    };
    assert_eq!(buffered(2, 40), Ok(264_683));
    assert_eq!(buffered(2, 41), Err(Limit::FastSpace));
    assert_eq!(buffered(1, 5), Err(Limit::FastTime));
}

#[test]
fn theorems_3_and_4() {
    assert_eq!(each(500, |load| Caching::Striped.need(group(4), load)), Ok(369_231));
    assert_eq!(each(500, |load| Caching::Replicated.need(group(4), load)), Ok(93_220));
    let alone = |caching: Caching| caching.need(group(1), load(100));
    assert_eq!(alone(Caching::Striped), alone(Caching::Replicated));
}

#[test]
fn a_stream_is_not_split_between_disks() {
    let load = Load { streams: 1.25, bytes_per_second: 200e6, writing: 0.0 };
    assert_eq!(direct::need(disk(), load), Err(Limit::DiskTime));
}

#[test]
fn a_group_is_as_weak_as_its_weakest_device() {
    let group = Group::of([drive(320, 900), drive(100, 450)].into_iter()).unwrap();
    assert_eq!((group.drive.read, group.devices), (drive(100, 900).read, 2));
}

#[test]
fn hit_rates_under_a_split() {
    let rate = |titles, viewers, cached| hit_rate(Popularity::Split { titles, viewers }, 1, cached);
    assert!((rate(0.05, 0.95, 0.02) - 0.38).abs() < 1e-9);
    assert!((rate(0.1, 0.9, 0.2) - 0.911).abs() < 1e-3);
    assert_eq!((rate(0.1, 0.9, 0.0), rate(0.1, 0.9, 7.0)), (0.0, 1.0));
}

#[test]
fn hit_rates_under_zipf_are_those_of_the_plain_sum() {
    for skew in [0.0, 0.8, 1.0, 1.0 + 1e-15, 2.0, 10.0] {
        let sum = |titles: u32| (1..=titles).map(|rank| f64::from(rank).powf(-skew)).sum::<f64>();
        for cached in [0, 1, 100, 101, 2500, 10_000] {
            let found = hit_rate(Popularity::Zipf(skew), 10_000, f64::from(cached) / 1e4);
            assert!((found - sum(cached) / sum(10_000)).abs() < 1e-5, "{skew}, {cached}");
        }
    }
}

#[test]
fn a_price_is_needed_only_for_what_is_bought() {
    let gb = |count: u64| Size::from_bytes(count * 1_000_000_000);
    let mut prices = Prices { dram_per_gb: Some(20.0), ..Prices::default() };
    assert_eq!(Money::of_buffering(&prices, gb(5), gb(0)), Some(Money(100.0)));
    assert_eq!(Money::of_buffering(&prices, gb(4), gb(20)), None);
    prices.fast_per_gb = Some(1.0);
    assert_eq!(Money::of_buffering(&prices, gb(4), gb(20)), Some(Money(100.0)));
    assert_eq!([80.0, -1.0].map(|money| Money(money).buys(20.0)), [gb(4), gb(0)]);
    assert_eq!([0.0, -1.0].map(|money| Money(money).buys(0.0).bytes()), [u64::MAX, 0]);
}
