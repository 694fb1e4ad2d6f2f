//! The seeded runs, and the proof that they can fail.

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::catch_unwind;

use tierstream_config::Size;

use super::machine::Shape;
use super::trial::{Sabotage, Trial, Work};

/// The seeds take these in turn.
const SHAPES: &[Shape] = &[
    Shape::new("spread", 1),
    Shape::new("spread", 2),
    Shape { fast_devices: 1, ..Shape::new("spread", 3) },
    Shape::new("stripe", 3),
    Shape::new("mirror", 2),
    Shape::new("mirror", 3),
    Shape::new("parity", 3),
    Shape::new("double-parity", 5),
    Shape { dram: Size::mib(32), ..Shape::new("parity", 4) },
];

fn run(seed: u64, sabotage: Option<Sabotage>) -> Trial {
    Trial::run(SHAPES[seed as usize % SHAPES.len()], seed, sabotage)
}

fn seeds() -> Range<u64> {
    let Ok(seeds) = std::env::var("SEEDS") else { return 0..45 };
    let (first, end) = seeds.split_once("..").expect("SEEDS is a range, such as 0..1000");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn no_power_cut_loses_an_object_a_byte_or_a_block() {
    let (mut cuts, mut failed) = (BTreeMap::<_, usize>::new(), Vec::new());
    for seed in seeds() {
        match catch_unwind(|| run(seed, None).interrupted) {
            Ok(survived) => survived.into_iter().for_each(|it| *cuts.entry(it).or_default() += 1),
            Err(_) => {
                println!("replay that with SEEDS={seed}..{} STEPS=1", seed + 1);
                failed.push(seed);
            }
        }
    }
    println!("{} power cuts survived: {cuts:?}", cuts.values().sum::<usize>());
    assert!(failed.is_empty(), "failed seeds: {failed:?}");
    let operations = [Work::Change, Work::Rebuild, Work::Move, Work::Scrub];
    assert!(seeds().count() < 45 || operations.iter().all(|work| cuts.contains_key(work)));
}

#[test]
fn power_cuts_lose_nothing_where_units_keep_to_tracks() {
    for (seed, (layout, disks)) in (0..).zip([("parity", 3), ("mirror", 3), ("double-parity", 4)]) {
        let shape = Shape { has_tracks: true, ..Shape::new(layout, disks) };
        assert!(!Trial::run(shape, seeds().start + seed, None).interrupted.is_empty());
    }
}

#[test]
fn a_seed_replays_its_run() {
    for seed in 0..3 {
        assert_eq!(run(seed, None).story, run(seed, None).story);
    }
}

/// The syncs are those of the order of a write in `docs/reference/format.md`.
#[test]
fn taking_any_one_sync_out_is_noticed() {
    for sabotage in (0..5).map(Sabotage::Put).chain((0..2).map(Sabotage::Remove)) {
        assert_noticed(sabotage, |_| true);
    }
}

#[test]
fn taking_a_sync_out_of_a_move_or_a_rebuild_is_noticed() {
    for sync in 0..5 {
        assert_noticed(Sabotage::Move(sync), |shape| shape.layout == "spread");
    }
    // The other steps of a rebuild are those of a move.
    assert_noticed(Sabotage::Rebuild(0), |shape| shape.layout.ends_with("parity"));
}

fn assert_noticed(sabotage: Sabotage, is_apt: fn(&Shape) -> bool) {
    let seeds = (0..).zip(SHAPES.iter().cycle()).filter(|(_, shape)| is_apt(shape)).take(300);
    let noticed =
        seeds.map(|it| it.0).find(|&seed| catch_unwind(|| run(seed, Some(sabotage))).is_err());
    let seed = noticed.unwrap_or_else(|| panic!("nothing noticed {sabotage:?}"));
    println!("seed {seed} noticed {sabotage:?}");
    run(seed, None);
}
