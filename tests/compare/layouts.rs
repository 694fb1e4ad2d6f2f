//! What the array's layouts carry when the viewers crowd together.

use crate::{Desk, figure};

const HOT_DISK: &str = include_str!("../../config/scenarios/hot-disk.toml");

#[test]
fn a_stripe_carries_six_times_the_viewers_of_one_hot_disk() {
    let flags = ["--design=integrated", "--sweep=disks.layout=spread,stripe"];
    let points = Desk::new(HOT_DISK).json(&flags);
    let both = |name| [0, 1].map(|point| figure(&points[point], "integrated", name));
    let [spread, stripe] = both("admitted");
    assert!(spread > 250.0 && stripe >= spread * 6.0, "{points}");
    assert_eq!([both("underruns"), both("stalled")], [[0.0; 2]; 2]);
}

#[test]
fn viewers_who_go_round_the_disks_together_do_not_stall() {
    let flags = ["--design=direct", "--set=disks.layout=stripe", "--set=workload.titles=1"];
    for arrivals in [&[][..], &["--set=workload.arrivals_per_second=20"]] {
        let point = Desk::new(HOT_DISK).json(&[&flags, arrivals].concat());
        let figure = |name| figure(&point, "direct", name);
        assert!(figure("admitted") > 200.0, "{point}");
        assert_eq!([figure("underruns"), figure("stalled")], [0.0; 2]);
    }
}
