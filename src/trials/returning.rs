//! Devices that come back while the pool is open.

use std::time::{Duration, Instant};

use bytes::Bytes;
use tierstream_tiers::faults::{Access, Outage};
use tokio::io::AsyncWriteExt;

use super::absence::{ARRAYS, LEN, assert_rebuilds, change, stocked};
use super::machine::{Machine, Shape, image};
use super::reference::{PATIENCE, get, noise, put};
use crate::engine::{DeviceWatcher, Engine, WriteOptions};
use crate::status::Health;

const MIRROR: Shape = Shape::new("mirror", 2);

fn health(engine: &Engine, device: usize) -> Health {
    engine.status().devices[device].health
}

/// A device that is closed may be opened again only once the IO thread has let go of it.
fn check_until_sound(watcher: &mut DeviceWatcher, engine: &Engine, machine: &Machine) {
    let began = Instant::now();
    while engine.status().devices.iter().any(|device| device.health != Health::Sound) {
        assert!(began.elapsed() < PATIENCE, "{:#?}", engine.status().conditions);
        watcher.check(machine);
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[tokio::test]
async fn a_disk_that_returns_catches_up_and_can_stand_in_for_another() {
    for shape in ARRAYS {
        for goes_while_open in [false, true] {
            let (machine, mut reference) = stocked(shape, 1).await;
            let open = goes_while_open.then(|| machine.start().unwrap());
            machine.disks[0].unplug();
            let engine = open.unwrap_or_else(|| machine.start().unwrap());
            change(&engine, &mut reference).await;
            let mut watcher = engine.device_watcher();
            watcher.check(&machine);
            assert!(health(&engine, 0) >= Health::Failed && engine.status().degraded_objects > 0);

            machine.disks[0].heal();
            check_until_sound(&mut watcher, &engine, &machine);
            assert_eq!(engine.rebuild().await.unwrap().objects, 0);
            assert_eq!(engine.status().degraded_objects, 0);
            drop((engine, watcher));
            machine.assert_clean();
            let spare = machine.settings.disks.layout.tolerance();
            machine.disks[1..=spare].iter().for_each(|disk| disk.unplug());
            assert_rebuilds(&machine, &mut reference).await;
        }
    }
}

#[tokio::test]
async fn what_a_disk_had_not_synced_when_it_went_is_not_trusted() {
    let (machine, film) = (Machine::formatted(MIRROR, 2), noise(2, 3_000_000));
    let engine = machine.start().unwrap();
    let mut watcher = engine.device_watcher();
    let options = WriteOptions::new().size(film.len() as u64);
    let mut writer = engine.write("film", options).await.unwrap();
    writer.write_all(&film[..2_900_000]).await.unwrap();
    machine.disks[0].fail(&[Access::Read, Access::Sync], ..);
    // Whatever the writer still has in hand then has no write left to fail.
    while engine.status().dram.used_bytes > 1_000_000 {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    put(&engine, "other", &noise(3, 1000), true).await.unwrap();
    watcher.check(&machine);
    assert_eq!(health(&engine, 0), Health::Failed);

    machine.disks[0].heal();
    check_until_sound(&mut watcher, &engine, &machine);
    writer.write_all(&film[2_900_000..]).await.unwrap();
    writer.finish().await.unwrap();
    engine.rebuild().await.unwrap();
    machine.disks[1].unplug();
    assert!(get(&engine, "film").await.unwrap() == film);
}

#[tokio::test]
async fn a_disk_that_fails_without_going_away_stays_failed() {
    let (machine, mut reference) = stocked(MIRROR, 3).await;
    let engine = machine.start().unwrap();
    let mut watcher = engine.device_watcher();
    machine.disks[0].fail(&[Access::Sync], ..);
    change(&engine, &mut reference).await;
    watcher.check(&machine);
    machine.disks[0].heal();
    for _ in 0..3 {
        watcher.check(&machine);
        assert_eq!(health(&engine, 0), Health::Failed);
    }
}

#[tokio::test]
async fn nothing_but_the_disk_itself_is_taken_or_written_to() {
    let (machine, mut reference) = stocked(MIRROR, 4).await;
    let twin = image(&machine.disks[1]);
    let stranger = image(&Machine::formatted(MIRROR, 5).disks[0]);
    machine.disks[0].unplug();
    let engine = machine.start().unwrap();
    change(&engine, &mut reference).await;
    machine.disks[0].heal();
    for (contents, cause) in [
        (vec![0; twin.len()], "no tierstream label"),
        (stranger, "another pool"),
        (twin, "another of the pool's devices"),
    ] {
        machine.disks[0].open().unwrap().write(0, &contents).unwrap();
        engine.device_watcher().check(&machine);
        assert_eq!(health(&engine, 0), Health::Absent);
        assert!(engine.status().conditions.iter().any(|it| it.cause.contains(cause)), "{cause}");
        assert!(image(&machine.disks[0]) == contents);
    }
}

#[tokio::test]
async fn a_disk_that_has_been_written_to_elsewhere_is_not_taken_back() {
    let (machine, _) = stocked(MIRROR, 6).await;
    let (elsewhere, _) = stocked(MIRROR, 6).await;
    put(&elsewhere.start().unwrap(), "newer", &noise(1, LEN), true).await.unwrap();
    machine.disks[0].open().unwrap().write(0, &image(&elsewhere.disks[0])).unwrap();
    machine.disks[0].unplug();
    let engine = machine.start().unwrap();
    machine.disks[0].heal();
    engine.device_watcher().check(&machine);
    assert_eq!(health(&engine, 0), Health::Absent);
    assert!(engine.status().conditions.iter().any(|it| it.cause.contains("only a start")));
}

#[tokio::test]
async fn no_cut_while_a_disk_is_taken_back_loses_an_object_or_undoes_a_removal() {
    for operations in 0.. {
        let (machine, mut reference) = stocked(MIRROR, operations).await;
        machine.disks[0].unplug();
        let engine = machine.start().unwrap();
        change(&engine, &mut reference).await;
        machine.disks[0].heal();
        machine.supply.stop_after(operations, &[Access::Write, Access::Sync], Outage::PowerCut);
        engine.device_watcher().check(&machine);
        let was_cut = !machine.supply.is_on();
        machine.supply.call_off_stop();
        drop(engine);
        machine.supply.restore();
        assert_rebuilds(&machine, &mut reference).await;
        machine.assert_clean();
        if !was_cut {
            return assert!(operations > 12);
        }
    }
}

#[tokio::test]
async fn a_fast_device_that_returns_gives_up_what_was_waiting_on_it() {
    let machine = super::landing::machine("mirror", 2);
    let [waiting, meanwhile] = [1, 2].map(|seed| noise(seed, LEN));
    put(&machine.start().unwrap(), "clips/waiting", &waiting, true).await.unwrap();
    machine.fast[0].unplug();
    let engine = machine.start().unwrap();
    put(&engine, "clips/meanwhile", &meanwhile, true).await.unwrap();
    assert_eq!(engine.rebuild().await.unwrap().objects, 1);
    let error = get(&engine, "clips/waiting").await.unwrap_err();
    assert!(error.to_string().contains("its fast device is not there"), "{error}");
    assert!(engine.status().conditions.iter().any(|it| it.cause.ends_with("only there: 1")));

    machine.fast[0].heal();
    check_until_sound(&mut engine.device_watcher(), &engine, &machine);
    assert_eq!(engine.rebuild().await.unwrap().objects, 0);
    assert_eq!(engine.status().conditions, []);
    drop(engine);
    machine.fast[0].unplug();
    let engine = machine.start().unwrap();
    assert_eq!(get(&engine, "clips/waiting").await.unwrap(), waiting);
    assert_eq!(get(&engine, "clips/meanwhile").await.unwrap(), meanwhile);
}

/// A mirror whose second disk is back, and has missed a film that takes up most of it.
async fn with_a_film_missed() -> (Machine, Bytes) {
    let (machine, film) = (Machine::formatted(MIRROR, 3), noise(3, 5_000_000));
    machine.disks[1].unplug();
    put(&machine.start().unwrap(), "film", &film, true).await.unwrap();
    machine.disks[1].heal();
    (machine, film)
}

#[tokio::test]
async fn a_disk_that_returns_catches_up_with_no_room_to_spare() {
    let (machine, film) = with_a_film_missed().await;
    let engine = machine.start().unwrap();
    assert_eq!(engine.status().conditions, [], "maintenance has yet to look");
    assert_eq!(engine.rebuild().await.unwrap().objects, 0);
    assert_eq!(engine.status().degraded_objects, 0);
    drop(engine);
    machine.assert_clean();
    machine.disks[0].unplug();
    assert_eq!(get(&machine.start().unwrap(), "film").await.unwrap(), film);
}

#[tokio::test]
async fn a_disk_is_not_blamed_for_what_it_has_missed() {
    let (machine, _) = with_a_film_missed().await;
    machine.disks[0].unplug();
    let engine = machine.start().unwrap();
    let error = get(&engine, "film").await.unwrap_err().to_string();
    assert!(error.contains("disks0") && error.contains("out of service"), "{error}");
    assert_eq!(engine.status().devices[1].errors, 0);
}
