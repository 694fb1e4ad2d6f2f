//! The seeded runs, and the proof that they can fail.

use std::ops::Range;
use std::panic::catch_unwind;

use super::machine::Shape;
use super::trial::{Sabotage, Trial};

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
];

fn run(seed: u64, sabotage: Option<Sabotage>) -> Trial {
    Trial::run(SHAPES[seed as usize % SHAPES.len()], seed, sabotage)
}

fn seeds() -> Range<u64> {
    let Ok(seeds) = std::env::var("SEEDS") else { return 0..30 };
    let (first, end) = seeds.split_once("..").expect("SEEDS is a range, such as 0..1000");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn no_power_cut_loses_an_object_a_byte_or_a_block() {
    let (mut cuts, mut failed) = (0, Vec::new());
    for seed in seeds() {
        match catch_unwind(|| run(seed, None).machine.supply.cuts()) {
            Ok(survived) => cuts += survived,
            Err(_) => {
                println!("replay that with SEEDS={seed}..{} STEPS=1", seed + 1);
                failed.push(seed);
            }
        }
    }
    println!("{cuts} power cuts survived");
    assert!(failed.is_empty(), "failed seeds: {failed:?}");
}

#[test]
fn a_seed_replays_its_run() {
    for seed in 0..3 {
        assert_eq!(run(seed, None).story, run(seed, None).story);
    }
}

/// The syncs are those of the order of a write in `docs/format.md`.
#[test]
fn taking_any_one_sync_out_is_noticed() {
    for sabotage in (0..5).map(Sabotage::Put).chain((0..2).map(Sabotage::Remove)) {
        let noticed = (0..300).find(|&seed| catch_unwind(|| run(seed, Some(sabotage))).is_err());
        let seed = noticed.unwrap_or_else(|| panic!("nothing noticed {sabotage:?}"));
        println!("seed {seed} noticed {sabotage:?}");
        run(seed, None);
    }
}
