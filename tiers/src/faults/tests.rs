use std::collections::BTreeSet;
use std::io::ErrorKind;

use super::{Access, Handle, Medium, Outage, PowerSupply};

const LEN: usize = 8192;

fn opened(seed: u64) -> (PowerSupply, Medium, Handle) {
    let supply = PowerSupply::new(seed);
    let medium = supply.medium(LEN as u64);
    let handle = medium.open().unwrap();
    (supply, medium, handle)
}

fn contents(handle: &Handle) -> Vec<u8> {
    let mut all = vec![0; LEN];
    handle.read(0, &mut all).unwrap();
    all
}

/// The value of each sector after 1 was synced, 2 and 3 were not, and `outages` came.
fn sectors_after(seed: u64, outages: &[Outage]) -> Vec<u8> {
    let (supply, _, handle) = opened(seed);
    handle.write(0, &[1; LEN]).unwrap();
    handle.sync().unwrap();
    handle.write(0, &[2; LEN]).unwrap();
    handle.write(0, &[3; LEN]).unwrap();
    outages.iter().for_each(|&outage| supply.stop(outage));
    supply.restore();
    let all = contents(&handle);
    assert!(all.chunks(512).all(|sector| sector == [sector[0]; 512]));
    all.into_iter().step_by(512).collect()
}

#[test]
fn a_cut_drops_tears_and_reorders_only_what_is_unsynced() {
    let cut = |seed| sectors_after(seed, &[Outage::PowerCut]);
    let outcomes: BTreeSet<_> = (0..300).map(cut).collect();
    assert_eq!(outcomes, (0..300).map(cut).collect());
    assert!(outcomes.iter().flatten().all(|value| (1..=3).contains(value)));
    for whole in 1..=3 {
        assert!(outcomes.contains(&vec![whole; 16]));
    }
    assert!(outcomes.iter().any(|sectors| sectors[0] < sectors[1]), "no block was torn");
    assert!(outcomes.contains(&[[1; 8], [3; 8]].concat()), "no block overtook another");
}

#[test]
fn a_kill_loses_nothing_until_the_power_goes_too() {
    assert!((0..20).all(|seed| sectors_after(seed, &[Outage::Kill]) == [3; 16]));
    assert!((0..20).any(|seed| sectors_after(seed, &[Outage::Kill, Outage::PowerCut]) != [3; 16]));
}

#[test]
fn one_count_stops_every_medium() {
    let (supply, _, first) = opened(0);
    let second = supply.medium(0).open().unwrap();
    supply.stop_after(2, &[Access::Write], Outage::PowerCut);
    first.write(0, &[1]).unwrap();
    first.sync().unwrap();
    second.write(0, &[1]).unwrap();
    assert!(second.write(1, &[1]).is_err() && first.read(0, &mut [0]).is_err());
    supply.restore();
    assert_eq!((contents(&first)[0], supply.cuts()), (1, 1));
}

#[test]
fn growth_can_be_lost_and_a_skipped_sync_saves_nothing() {
    let len_after_cut = |seed| {
        let (supply, _, handle) = opened(seed);
        handle.set_len(2 * LEN as u64).unwrap();
        supply.skip_sync_after(Some(0));
        handle.sync().unwrap();
        supply.stop(Outage::PowerCut);
        handle.len_bytes() as usize
    };
    assert_eq!(BTreeSet::from_iter((0..20).map(len_after_cut)), [LEN, 2 * LEN].into());
}

#[test]
fn faults_strike_where_they_are_aimed() {
    let (_, medium, handle) = opened(0);
    medium.fail(&[Access::Read], 100..200);
    assert!(handle.read(199, &mut [0]).is_err() && handle.read(200, &mut [0]).is_ok());
    medium.misdirect_next_write(5000);
    handle.write(100, &[7]).unwrap();
    medium.flip_bit(10..11);
    medium.heal();
    let all = contents(&handle);
    assert_eq!((all[100], all[5000], all[10].count_ones()), (0, 7, 1));

    assert_eq!(medium.open().unwrap_err().kind(), ErrorKind::ResourceBusy);
    medium.unplug();
    assert!(handle.sync().is_err());
    assert_eq!(medium.open().unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_hung_medium_goes_on_when_it_is_healed() {
    let (_, medium, handle) = opened(0);
    medium.hang();
    let writer = std::thread::spawn(move || handle.write(0, &[1]));
    while !medium.is_holding_up() {
        assert!(!writer.is_finished());
        std::thread::yield_now();
    }
    medium.heal();
    writer.join().unwrap().unwrap();
}
