//! Space: under open readers, when there is none, and after long use.

use fastrand::Rng;
use tierstream_config::Size;
use tierstream_tiers::Blocks;
use tierstream_tiers::faults::Outage;

use super::machine::{Machine, Shape};
use super::reference::{extents, footprint, level, noise, put, rest_of, stock, wait_for_use};
use crate::engine::{Engine, ReadOptions};
use crate::error::Error;

/// Stores ever smaller objects until not one block is free, and returns their names.
async fn fill(engine: &Engine) -> Vec<String> {
    let mut names = Vec::new();
    for len in [1_000_000, 100_000, 10_000, 0] {
        loop {
            let name = format!("filler/{}", names.len());
            match put(engine, &name, &noise(99, len), true).await {
                Ok(()) => names.push(name),
                Err(Error::Full { .. }) => break,
                Err(error) => panic!("{error}"),
            }
        }
    }
    let (used, capacity) = level(engine);
    assert_eq!(used, capacity);
    names
}

#[tokio::test]
async fn a_removed_object_keeps_its_blocks_until_its_reader_has_gone() {
    let machine = Machine::formatted(Shape::new("spread", 1), 0);
    // Longer than all of DRAM, so that most of it is read after the pool has been filled.
    let reference = stock(&machine, &["film"], 6_000_000).await;
    let engine = machine.start().unwrap();
    let (reader, held) =
        (engine.read("film", ReadOptions::new()).await.unwrap(), footprint(&engine, "film").await);
    engine.remove("film").await.unwrap();
    fill(&engine).await;
    assert!(rest_of(reader).await.unwrap() == reference.objects["film"]);
    wait_for_use(&engine, Blocks::within(Size::from_bytes(level(&engine).1)) - held);
    put(&engine, "next", &reference.objects["film"], true).await.unwrap();
}

#[tokio::test]
async fn a_full_pool_restarts_rebuilds_and_deletes() {
    let machine = Machine::formatted(Shape::new("spread", 2), 0);
    let names = fill(&machine.start().unwrap()).await;
    machine.supply.stop(Outage::PowerCut);
    machine.supply.restore();
    machine.erase_state_dir();
    assert_eq!(machine.rebuild_catalog().unwrap().objects, names.len());

    let engine = machine.start().unwrap();
    assert!(matches!(put(&engine, &names[0], b"", false).await, Err(Error::Full { .. })));
    for name in &names {
        engine.remove(name).await.unwrap();
    }
    wait_for_use(&engine, Blocks::ZERO);
    assert_eq!(fill(&engine).await, names);
}

/// Objects of 10 kB to 8 MB, half of them of unknown length, replace others at random on a disk that is
/// kept 90% full. `TURNOVERS` sets how many times its capacity is written.
#[tokio::test]
async fn long_churn_leaves_large_objects_in_few_pieces() {
    const LARGE: usize = 2_000_000;
    let turnovers = std::env::var("TURNOVERS").map_or(8, |count| count.parse().unwrap());
    let machine =
        Machine::formatted(Shape { disk_size: Size::mib(256), ..Shape::new("spread", 1) }, 0);
    let (engine, mut random) = (machine.start().unwrap(), Rng::with_seed(0));
    let (source, (_, capacity)) = (noise(0, 8_000_000), level(&engine));

    let (mut stored, mut written) = (Vec::<(String, usize)>::new(), 0);
    while written < turnovers * capacity {
        let len = (1e4 * 800_f64.powf(random.f64())) as usize;
        while level(&engine).0 + len as u64 > capacity / 10 * 9 {
            let (name, _) = stored.swap_remove(random.usize(..stored.len()));
            engine.remove(&name).await.unwrap();
        }
        let name = written.to_string();
        put(&engine, &name, &source[..len], random.bool()).await.unwrap();
        stored.push((name, len));
        written += len as u64;
    }

    let (mut pieces, mut bytes) = (Vec::new(), 0);
    for (name, len) in stored.iter().filter(|(_, len)| *len >= LARGE) {
        pieces.push(extents(&engine, name).await.len());
        bytes += len;
    }
    let (total, most) = (pieces.iter().sum::<usize>(), *pieces.iter().max().unwrap());
    let mean = total as f64 / pieces.len() as f64;
    println!("{mean:.1} extents for each large object, {most} at most, of {} bytes", bytes / total);
    assert!(mean < 6.0 && most < 20);
}
