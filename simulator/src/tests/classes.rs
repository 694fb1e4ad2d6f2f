//! What work without a rate gets beside the streams, and beside other such work.

use tierstream_config::Class;
use tierstream_tiers::Direction::{Read, Write};

use super::pool::{Pool, device, flash, hard_disk, megabytes, seconds};

#[test]
fn an_import_gets_what_a_hundred_viewers_leave() {
    let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], vec![flash()]);
    pool.add_viewers(100, 80.0);
    pool.client(Write, Class::BestEffort, 0, 5000.0, 15.0);
    let mut run = pool.start();
    run.run_to(55.0).assert_no_stalls();
    assert_eq!(run.admitted(), 100);
    assert!(run.stats_of(100).moved > megabytes(40.0 * 50.0), "{:?}", run.stats_of(100));
}

#[test]
fn the_lower_classes_keep_their_floors_on_a_full_disk() {
    let toml = "dram.size = '1 GiB'\nfloors = { best_effort = '20%', background = '10%' }";
    let mut pool = Pool::new(toml, vec![device(200_000.0, 1.0, &[50.0])], vec![]);
    pool.client(Read, Class::BestEffort, 0, 5000.0, 20.0);
    pool.client(Read, Class::Background, 0, 5000.0, 20.0);
    pool.client(Read, Class::Interactive, 0, 5000.0, 20.0);
    pool.add_viewers(60, 100.0);
    let mut run = pool.start();
    run.run_to(80.0).assert_no_stalls();
    assert!((30..35).contains(&run.admitted()), "{}", run.admitted());
    // A floor is device time, of which a little goes on accesses.
    for (client, floor) in [(0, 0.2), (1, 0.1)] {
        assert!(
            run.stats_of(client).moved > megabytes(60.0 * 50.0 * floor * 0.9),
            "{:?}",
            run.stats_of(client)
        );
    }
}

#[test]
fn spare_time_goes_to_the_higher_class() {
    let mut pool = Pool::new("", vec![hard_disk()], vec![]);
    pool.client(Read, Class::Background, 0, 9000.0, 0.0);
    pool.client(Read, Class::BestEffort, 0, 9000.0, 0.0);
    let mut run = pool.start();
    run.run_to(20.0);
    assert!(run.stats_of(1).moved > run.stats_of(0).moved * 10);
}

#[test]
fn an_interactive_read_does_not_wait_in_line() {
    let wait = |class| {
        let mut pool = Pool::new("", vec![hard_disk()], vec![]);
        for _ in 0..20 {
            pool.client(Read, Class::BestEffort, 0, 500.0, 0.0);
        }
        pool.client(Read, class, 0, 0.064, 5.0);
        let mut run = pool.start();
        run.run_to(30.0).stats_of(20).startup
    };
    assert!(wait(Class::Interactive) < seconds(0.08));
    assert!(wait(Class::BestEffort) > seconds(0.3));
}

#[test]
fn a_thousand_readers_without_a_rate_all_finish_in_little_dram() {
    let mut pool = Pool::new("dram.size = '4 MiB'", vec![hard_disk()], vec![]);
    pool.add_viewers(4, 100.0);
    for _ in 0..1000 {
        pool.client(Read, Class::BestEffort, 0, 0.3, 2.0);
    }
    let mut run = pool.start();
    run.run_to(400.0).assert_no_stalls();
    run.assert_finished();
}

#[test]
fn writers_that_finish_together_share_a_sync() {
    let mut pool = Pool::new("", vec![hard_disk()], vec![]);
    for _ in 0..50 {
        pool.client(Write, Class::BestEffort, 0, 0.01, 0.0);
    }
    let mut run = pool.start();
    run.run_to(10.0).assert_finished();
    assert!(
        (1..25).contains(&run.environment.devices[0].syncs),
        "{}",
        run.environment.devices[0].syncs
    );
}
