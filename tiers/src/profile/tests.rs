//! Looking figures up in a profile, and reading one back from a file.

use serde_json::json;

use super::*;
use crate::Direction::{Read, Write};
use crate::Estimate::{Slow, Typical};

fn three_zones() -> Profile {
    let rates = [300_000_001, 100_000_000, 200_000_000];
    let rates = rates.map(|rate| Rate::from_bytes_per_second(rate).unwrap());
    Profile::zoned(Blocks(300), Duration::from_nanos(8_000_001), &rates)
}

fn megabytes(rate: Rate) -> u64 {
    rate.bytes_per_second() / 1_000_000
}

#[test]
fn a_place_has_the_rate_of_its_zone() {
    let rate = |at| megabytes(three_zones().rate_at(Read, Typical, Blocks(at)));
    let places = [0, 99, 100, 199, 200, 299, u64::MAX];
    assert_eq!(places.map(rate), [300, 300, 100, 100, 200, 200, 200]);
}

#[test]
fn an_extent_has_the_rate_of_the_slowest_zone_it_touches() {
    let rate = |(start, len)| {
        let (start, len) = (Blocks(start), Blocks(len));
        megabytes(three_zones().slowest_rate(Write, Slow, Extent { start, len }))
    };
    let extents = [(0, 100), (0, 101), (0, 300), (200, 0), (250, u64::MAX)];
    assert_eq!(extents.map(rate), [300, 100, 100, 200, 200]);
}

#[test]
fn a_model_costs_its_latency_plus_the_transfer() {
    let bandwidth = Rate::from_bytes_per_second(Blocks(1000).bytes()).unwrap();
    let model = Model::flat(bandwidth, Duration::from_millis(5));
    let profile = Profile::from_model(&model, Blocks::ZERO);
    assert!(profile.is_modelled());
    assert_eq!(profile.access(Write, Slow), Duration::from_millis(5));
    assert_eq!(profile.rate_at(Read, Slow, Blocks(7)), bandwidth);
    let expected = (Blocks(16).size(), Duration::from_millis(21));
    assert_eq!(profile.cost_by_size(Read)[1], expected);
}

#[test]
fn a_saved_profile_comes_back_exactly() {
    let text = serde_json::to_string(&three_zones()).unwrap();
    let back: Profile = serde_json::from_str(&text).unwrap();
    assert_eq!(back, three_zones());
}

#[test]
fn a_short_hop_is_optional_is_saved_and_costs_at_most_an_access() {
    assert_eq!(three_zones().short_access(Slow), None);
    let dear = three_zones().with_short_access(Duration::from_secs(1));
    assert_eq!(dear.short_access(Slow), Some(dear.access(Read, Slow)));
    let profile = three_zones().with_short_access(Duration::from_millis(5));
    let mut saved = serde_json::to_value(&profile).unwrap();
    assert_eq!(serde_json::from_value::<Profile>(saved.clone()).unwrap(), profile);
    saved["short_access_nanos"]["slow"] = json!(1);
    assert!(serde_json::from_value::<Profile>(saved).unwrap_err().to_string().contains("shorter"));
}

#[test]
fn a_damaged_profile_is_an_error() {
    let damage = [
        ("/format", json!(2), "format 2"),
        ("/queue_depth", json!(0), "queue_depth"),
        ("/queue_depth", json!(9), "queue_depth"),
        ("/len_blocks", json!(-1), "invalid value"),
        ("/read/zone_bytes_per_second", json!([]), "no zones"),
        ("/write/zone_bytes_per_second/1/slow", json!(0), "1 B/s"),
        ("/read/zone_bytes_per_second/0/typical", json!(1), "above"),
        ("/read/access_nanos/slow", json!(1), "shorter"),
        ("/write/access_nanos/slow", json!(u64::MAX), "an hour"),
    ];
    for (place, value, complaint) in damage {
        let mut saved = serde_json::to_value(three_zones()).unwrap();
        *saved.pointer_mut(place).unwrap() = value;
        let error = serde_json::from_value::<Profile>(saved).unwrap_err();
        assert!(error.to_string().contains(complaint), "{place}: {error}");
    }
}
