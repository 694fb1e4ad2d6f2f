//! Disks that stop turning.

use tierstream_tiers::Direction::{Read, Write};
use tierstream_tiers::Profile;

use super::pool::{Pool, flash, hard_disk, seconds};

/// Its disks stop after a minute, and take eight of the ten seconds that they are allowed to come back.
fn sleepy(layout: &str, disks: usize, fast: Vec<Profile>) -> Pool {
    let toml =
        format!("disks.layout = '{layout}'\ndisks.sleep_after = '1 min'\ndisks.spin_up = '10 s'");
    Pool::new(&toml, vec![hard_disk(); disks], fast)
}

#[test]
fn a_title_is_copied_up_in_one_burst_and_its_disk_goes_back_to_sleep() {
    let mut pool = sleepy("spread", 1, vec![flash()]);
    pool.stream(Read, 0, 1.0, 1000.0, 100.0).behaviour.seeks_every = Some(seconds(200.0));
    pool.clients[0].leaves = seconds(900.0);
    let mut run = pool.start();
    let report = run.run_to(130.0).report();
    assert_eq!(report.cached, 1);
    assert!((8.0..9.0).contains(&run.stats_of(0).startup.as_secs_f64()), "{:?}", run.stats_of(0));
    let later = run.run_to(899.0).report();
    assert!(
        later.devices[0].is_asleep
            && later.devices[0].counters.read == report.devices[0].counters.read
    );
    run.run_to(1000.0).assert_no_stalls();
    run.assert_finished();
}

#[test]
fn a_disk_that_spins_up_harms_nobody_on_another() {
    let mut pool = sleepy("spread", 2, vec![]);
    pool.add_viewers(60, 200.0);
    for late in 0..20 {
        pool.stream(
            if late % 2 == 0 { Read } else { Write },
            1,
            1.0,
            30.0,
            100.0 + f64::from(late) / 2.0,
        );
    }
    let mut run = pool.start();
    run.run_to(300.0).assert_no_stalls();
    assert_eq!((run.admitted(), run.environment.devices[1].spin_ups), (80, 1));
}

#[test]
fn an_array_wakes_together_and_stays_awake_under_a_slow_stream() {
    let mut pool = sleepy("parity", 4, vec![]);
    pool.stream(Read, 0, 0.03, 3000.0, 100.0);
    let mut run = pool.start();
    run.run_to(3200.0).assert_no_stalls();
    assert!(run.environment.devices.iter().all(|disk| disk.spin_ups == 1));
    assert!(run.report().devices.iter().all(|disk| disk.counters.read_around.0 == 0));
    assert!(run.stats_of(0).startup < seconds(9.0));
}
