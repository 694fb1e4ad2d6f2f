use serde_json::{Value, json};

use super::*;

const READS: DirectionPair = DirectionPair::READS;
const TWENTY_TB: Blocks = Blocks(5_000_000_000);

/// Teeth of 500 blocks, from 2 to 12 ms.
fn saw(distance: Distance) -> Duration {
    Duration::from_micros(2000 + 20 * distance.units().rem_euclid(500) as u64)
}

fn is_near(mimic: &Mimic, distance: Distance, share: f64) -> bool {
    let ratio = mimic.time(READS, distance).unwrap().div_duration_f64(saw(distance));
    (ratio - 1.0).abs() <= share
}

#[test]
fn probing_follows_a_saw_with_few_points() {
    let mut mimic = Mimic::new(Blocks(20_000), Ruler::Blocks);
    mimic.probe_outwards(READS, Effort::DEVICE, &mut |distance| Some(saw(distance)));
    assert_eq!(mimic.distances(), 40_001);
    assert!(mimic.points() < 4000, "{}", mimic.points());
    let right = (-20_000..=20_000).filter(|&it| is_near(&mimic, Distance(it), 0.2)).count();
    assert!(right > 39_000, "{right}");
    assert_eq!(mimic.time(DirectionPair::ALL[1], Distance(7)), None);
}

#[test]
fn a_full_table_has_the_nearest_distances_and_an_outline_of_the_rest() {
    let (mut probed, mut random) =
        (Mimic::with_room(TWENTY_TB, Ruler::Blocks, 300), fastrand::Rng::with_seed(1));
    let mut learned = probed.clone();
    probed.probe_outwards(READS, Effort::MODEL, &mut |distance| Some(saw(distance)));
    for _ in 0..20_000 {
        let distance = Distance(random.i32(-i32::MAX..) >> random.u32(..28));
        learned.learn(READS, distance, saw(distance));
    }
    for mimic in [probed, learned] {
        assert_eq!(mimic.points(), 300);
        assert!(is_near(&mimic, Distance(3), 0.01) && is_near(&mimic, Distance(-3), 0.01));
        let far = Distance::between(TWENTY_TB, Blocks::ZERO);
        assert!(!mimic.would_learn(READS, far));
        assert!((6..8).contains(&mimic.time(READS, far).unwrap().as_millis()));
    }
}

#[test]
fn probing_keeps_what_it_has_when_its_time_is_up() {
    let (mut mimic, mut timings) = (Mimic::new(TWENTY_TB, Ruler::Blocks), 0..1500);
    mimic.probe_outwards(READS, Effort::DEVICE, &mut |distance| {
        timings.next().map(|_| saw(distance))
    });
    assert!(is_near(&mimic, Distance(20), 0.01));
    assert!(mimic.would_learn(READS, Distance(9000)));
}

#[test]
fn learning_draws_a_line_that_is_confirmed_and_breaks_one_that_is_refuted() {
    let mut mimic = Mimic::new(TWENTY_TB, Ruler::Blocks);
    let teach = |mimic: &mut Mimic, at, took| {
        (0..10).for_each(|_| mimic.learn(READS, Distance(at), took));
    };
    for at in [100, 200, 150] {
        teach(&mut mimic, at, saw(Distance(at)));
    }
    assert_eq!((mimic.points(), mimic.distances()), (2, 101));
    assert!(is_near(&mimic, Distance(177), 0.001));
    teach(&mut mimic, 120, Duration::from_millis(20));
    assert_eq!((mimic.points(), mimic.distances()), (3, 3));
}

#[test]
fn a_saved_table_comes_back_whole_and_a_damaged_one_is_refused() {
    let mut mimic = Mimic::new(Blocks(2000), Ruler::Blocks);
    mimic.probe_outwards(READS, Effort::DEVICE, &mut |distance| Some(saw(distance)));
    mimic.learn(DirectionPair::ALL[2], Distance(-5), Duration::MAX);
    let text = serde_json::to_string(&mimic).unwrap();
    assert_eq!(serde_json::from_str::<Mimic>(&text).unwrap(), mimic);

    let too_many = Vec::from_iter((0..=MOST_POINTS).map(|at| (at, 0.1, 9, false)));
    for (place, value, words) in [
        ("/format", json!(2), "its format is 2"),
        ("/read_after_read/points/1/0", json!(-2000), "out of order"),
        ("/read_after_read/points/0/0", json!(i32::MIN), "out of order"),
        ("/read_after_read/points/0/1", json!(-0.5), "a time of -0.5 s"),
        ("/read_after_read/bands/0/1", json!(1e300), "a time of inf s"),
        ("/read_after_read/bands/0/0", json!(-1537), "no band starts"),
        ("/write_after_read/points", json!(too_many), "more than 65536"),
    ] {
        let mut saved: Value = serde_json::from_str(&text).unwrap();
        *saved.pointer_mut(place).unwrap() = value;
        let error = serde_json::from_value::<Mimic>(saved).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
