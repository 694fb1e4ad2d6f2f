//! Objects that are acknowledged from the fast tier.

use tierstream_config::settings::{Durability, Rule};
use tierstream_tiers::faults::{Access, Outage};

use super::machine::{Machine, Shape};
use super::reference::{self, noise, put};
use crate::engine::{Engine, ReadOptions};
use crate::store::Depth;

pub(super) fn machine(layout: &'static str, disks: usize) -> Machine {
    let mut machine = Machine::formatted(Shape { fast_devices: 1, ..Shape::new(layout, disks) }, 1);
    let rule = Rule {
        prefix: "clips/".to_owned(),
        rate: None,
        class: None,
        durability: Durability::Fast,
        keep: None,
        keep_size: None,
        scan: None,
        remote: None,
        archive_after: None,
    };
    machine.settings.rules.push(rule);
    machine
}

fn used_on_fast(engine: &Engine) -> u64 {
    engine.status().devices.last().unwrap().used_bytes
}

#[tokio::test]
async fn it_waits_for_no_disk_outlasts_a_power_cut_and_then_moves_to_the_disks() {
    for (layout, disks) in [("spread", 1), ("parity", 3)] {
        let (mut machine, clip) = (machine(layout, disks), noise(1, 700_000));
        let engine = machine.start().unwrap();
        put(&engine, "clips/a", &clip, true).await.unwrap();
        assert!(engine.status().devices[..disks].iter().all(|disk| disk.written_bytes == 0));
        let mut info = engine.stat("clips/a").await.unwrap();
        assert_eq!((info.tiers.fast_bytes, info.tiers.disk_bytes), (info.size, 0));
        (info.tiers.fast_bytes, info.tiers.disk_bytes) = (0, info.size);
        machine.supply.stop(Outage::PowerCut);
        drop(engine);
        machine.supply.restore();
        machine.assert_clean();

        machine.settings.rules.clear();
        let engine = machine.start().unwrap();
        let viewer = engine
            .read("clips/a", ReadOptions::new().rate("1 MB/s".parse().unwrap()))
            .await
            .unwrap();
        assert_eq!(engine.rebuild().await.unwrap().objects, 0);
        assert_eq!(reference::rest_of(viewer).await.unwrap(), clip);
        reference::wait_for_use(&engine, reference::footprint(&engine, "clips/a").await);
        assert_eq!(used_on_fast(&engine), 0);
        drop(engine);

        machine.fast[0].erase();
        machine.erase_state_dir();
        machine.rebuild_catalog().unwrap();
        let engine = machine.start().unwrap();
        assert_eq!(
            (
                engine.stat("clips/a").await.unwrap(),
                reference::get(&engine, "clips/a").await.unwrap()
            ),
            (info, clip)
        );
    }
}

#[tokio::test]
async fn what_the_fast_tier_cannot_take_goes_to_the_disks() {
    let machine = machine("spread", 1);
    let engine = machine.start().unwrap();
    for (name, len, is_sized) in
        [("films/a", 1000, true), ("clips/large", 3_000_000, true), ("clips/live", 1000, false)]
    {
        put(&engine, name, &noise(1, len), is_sized).await.unwrap();
        assert_eq!(used_on_fast(&engine), 0, "{name}");
    }
    machine.fast[0].fail(&[Access::Sync], ..);
    assert!(put(&engine, "clips/a", &noise(1, 1000), true).await.is_err());
    put(&engine, "clips/a", &noise(1, 1000), true).await.unwrap();
}

#[tokio::test]
async fn losing_the_fast_device_loses_just_what_was_waiting_there_and_says_so() {
    let machine = machine("mirror", 2);
    let engine = machine.start().unwrap();
    put(&engine, "clips/safe", &noise(1, 1000), true).await.unwrap();
    engine.rebuild().await.unwrap();
    put(&engine, "clips/waiting", &noise(2, 1000), true).await.unwrap();
    drop(engine);
    machine.fast[0].erase();
    machine.format().unwrap();
    assert_eq!(machine.findings(Depth::Everything), ["7 clips/waiting"]);

    let engine = machine.start().unwrap();
    engine.rebuild().await.unwrap();
    assert_eq!(reference::get(&engine, "clips/safe").await.unwrap(), noise(1, 1000));
    let error = reference::get(&engine, "clips/waiting").await.unwrap_err();
    assert!(error.to_string().contains("fast device"), "{error}");
    assert_eq!(engine.scrub().await.unwrap().damaged, ["clips/waiting"]);
    engine.remove("clips/waiting").await.unwrap();
    drop(engine);
    machine.assert_clean();
}
