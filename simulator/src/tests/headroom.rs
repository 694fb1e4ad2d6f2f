//! The estimate of headroom, against what admission then does.

use tierstream_policies::time::Pace;
use tierstream_scheduler::Resource;
use tierstream_tiers::Direction::Read;
use tierstream_tiers::{BLOCK_BYTES, Blocks, Profile};

use super::pool::{Pool, device, flash, seconds};

const OFFERED: usize = 100;
const SECONDS_APART: f64 = 0.25;

fn disk(megabytes_per_second: f64) -> Profile {
    device(20_000.0, 8.0, &[megabytes_per_second])
}

/// Offers more viewers of 1 MB/s than fit, and asks how many do before the first and after the eighth.
#[track_caller]
fn assert_estimated(toml: &str, disks: Vec<Profile>, fast: Vec<Profile>, shortage: Resource) {
    let mut pool = Pool::new(&format!("fast.cache = 'off'\n{toml}"), disks, fast);
    let (disks, unit) = (pool.disks.len(), Blocks::within(pool.settings.disks.stripe_unit));
    for viewer in 0..OFFERED {
        let arrives = (viewer + 1) as f64 * SECONDS_APART;
        // A sweep takes a crowd only as fast as it can build leads, and part of those is what clients hold.
        pool.stream(Read, viewer % disks, 1.0, 60.0, arrives).behaviour.buffer = seconds(2.0);
    }
    let mut run = pool.start();
    let mut estimates = Vec::new();
    for arrived in [0, 8, OFFERED] {
        let admitted = run.run_to((arrived as f64 + 0.5) * SECONDS_APART).admitted() as u64;
        run.intervene(|scheduler, now| {
            let (more, lacking) =
                scheduler.headroom(Pace::new(1e6 / BLOCK_BYTES as f64), unit, now);
            estimates.push((admitted + more, lacking));
        });
    }
    let admitted = run.admitted() as u64;
    println!("{admitted} admitted, {estimates:?} estimated");
    assert!((9..OFFERED as u64).contains(&admitted), "{admitted} admitted");
    let is_close = |&(estimate, lacking): &(u64, _)| {
        estimate.abs_diff(admitted) <= admitted.div_ceil(10) && lacking == shortage
    };
    assert!(estimates.iter().all(is_close), "{admitted} admitted, {estimates:?} estimated");
}

#[test]
fn headroom_on_direct_disks_is_estimated() {
    assert_estimated("dram.size = '4 GiB'", vec![disk(30.0)], vec![], Resource::DiskTime);
    assert_estimated("dram.size = '32 MiB'", vec![disk(100.0); 2], vec![], Resource::Dram);
}

#[test]
fn headroom_behind_a_fast_tier_is_estimated() {
    let (slow, small) = (device(8_000.0, 0.2, &[60.0]), device(60.0, 0.2, &[1000.0]));
    let always = "dram.size = '1 GiB'\nfast.buffer = 'always'";
    assert_estimated(always, vec![disk(200.0)], vec![slow], Resource::FastTime);
    assert_estimated("dram.size = '32 MiB'", vec![disk(100.0)], vec![small], Resource::FastSpace);
    assert_estimated("dram.size = '64 MiB'", vec![disk(60.0)], vec![flash()], Resource::DiskTime);
}

#[test]
fn headroom_on_an_array_is_estimated() {
    let parity = "dram.size = '256 MiB'\ndisks.layout = 'parity'";
    assert_estimated(parity, vec![disk(60.0); 4], vec![], Resource::Dram);
}

#[test]
fn headroom_with_rows_of_lead_is_estimated() {
    let parity = "dram.size = '256 MiB'\nfast.buffer = 'always'\nadmission.start_within = '20 s'
        disks.layout = 'parity'\ndisks.stripe_unit = '2 MiB'";
    assert_estimated(parity, vec![disk(30.0); 4], vec![flash()], Resource::DiskTime);
}
