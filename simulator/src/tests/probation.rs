//! Readers that reserve only once they are playing, on a disk that has room for one of them.

use tierstream_config::Reserve;
use tierstream_scheduler::Viewer;
use tierstream_tiers::Direction::Read;

use super::pool::{Pool, device, seconds};

const RATE: f64 = 10.0;

fn room_for_one() -> Pool {
    Pool::new("", vec![device(50_000.0, 5.0, &[15.0])], vec![])
}

#[test]
fn probes_reserve_nothing_and_are_served_beside_a_stream() {
    let mut pool = room_for_one();
    pool.stream(Read, 0, RATE, 60.0, 0.0);
    for probe in 0..20 {
        let client = pool.stream(Read, 0, RATE, 0.02, 5.0 + f64::from(probe) / 100.0);
        (client.stream.reserve, client.behaviour.pace) = (Reserve::Sustained, None);
    }
    let mut run = pool.start();
    let report = run.run_to(5.25).report();
    assert_eq!((report.direct, report.waiting), (1, 0));
    assert!(report.unpaced > 1, "{report:?}");
    run.run_to(100.0).assert_no_stalls();
    run.assert_finished();
    assert!(run.clients().all(|(_, it)| it.refused.is_none() && !it.failed));
}

#[test]
fn a_reader_that_goes_on_gets_a_reservation_as_soon_as_there_is_room() {
    let mut pool = room_for_one();
    for (length, arrives) in [(10.0, 0.0), (100.0, 4.0)] {
        pool.stream(Read, 0, RATE, length, arrives).stream.reserve = Reserve::Sustained;
    }
    let mut run = pool.start();
    let mut counts_at = |time| {
        let report = run.run_to(time).report();
        (report.direct, report.waiting, report.unpaced)
    };
    assert_eq!([1.5, 3.0, 5.0].map(&mut counts_at), [(0, 0, 1), (1, 0, 0), (1, 0, 1)]);
    assert_eq!([7.0, 15.0].map(&mut counts_at), [(1, 1, 0), (1, 0, 0)]);
    assert_eq!(run.run_to(200.0).underruns(), 0);
    run.assert_finished();
}

#[test]
fn room_is_expected_only_while_its_holder_may_be_a_probe() {
    let mut pool = room_for_one();
    pool.stream(Read, 0, RATE, 60.0, 0.0).stream.viewer = Some(Viewer(1));
    let mut run = pool.start();
    let mut expects_room = |time, waited| {
        let mut expects = false;
        run.run_to(time).intervene(|it, now| expects = it.expects_room(seconds(waited), now));
        expects
    };
    assert!(expects_room(1.0, 0.5));
    assert!(!expects_room(1.5, 2.0), "no probe has been seen to leave");
    assert!(!expects_room(2.5, 0.0));
}

#[test]
fn among_viewers_a_reader_waits_long_only_while_probes_are_leaving() {
    let expects_room = |waited, probes: u32| {
        let mut pool = room_for_one();
        for (viewer, arrives) in (0..12).zip([0.0; 10].into_iter().chain([4.0, 4.5])) {
            pool.stream(Read, 0, 0.1, 60.0, arrives).stream.viewer = Some(Viewer(viewer));
        }
        for probe in 0..probes {
            let client = pool.stream(Read, 0, 0.1, 60.0, 3.0);
            (client.stream.viewer, client.leaves) =
                (Some(Viewer(99 - u64::from(probe))), seconds(3.9));
        }
        let (mut run, mut expects) = (pool.start(), false);
        run.run_to(5.5).intervene(|it, now| expects = it.expects_room(seconds(waited), now));
        expects
    };
    assert_eq!(
        [(0.5, 0), (1.2, 0), (1.2, 1), (1.2, 2)]
            .map(|(waited, probes)| expects_room(waited, probes)),
        [true, false, false, true]
    );
}
