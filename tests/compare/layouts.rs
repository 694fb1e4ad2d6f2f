//! What the array's layouts carry when the viewers crowd together.

use crate::{Desk, SMALL, figure};

const HOT_DISK: &str = include_str!("../../config/scenarios/hot-disk.toml");

/// The viewers that `integrated` admits on `layout`. All must play on while so many disks fail.
fn carried(layout: &str, failed_disks: usize) -> f64 {
    let point = Desk::new(HOT_DISK).json(&[
        "--design=integrated",
        &format!("--set=disks.layout={layout}"),
        &format!("--set=workload.failed_disks={failed_disks}"),
    ]);
    let figure = |name| figure(&point, "integrated", name);
    assert_eq!(["underruns", "stalled", "failed"].map(figure), [0.0; 3], "{layout}");
    figure("admitted")
}

#[test]
fn a_stripe_carries_six_times_one_hot_disk_and_parity_most_of_that_while_disks_fail() {
    let (spread, stripe) = (carried("spread", 0), carried("stripe", 0));
    assert!(spread > 250.0 && stripe >= spread * 6.0, "{stripe} against {spread}");
    for (layout, failed_disks, least) in [("parity", 1, 0.7), ("double-parity", 2, 0.6)] {
        let viewers = carried(layout, failed_disks);
        assert!(viewers >= stripe * least, "{layout}: {viewers} against {stripe}");
    }
}

#[test]
fn a_failed_disk_ends_the_streams_that_have_no_other_copy() {
    for (layout, failed) in [("spread", 10.0), ("mirror", 0.0)] {
        let layout = format!("--set=disks.layout={layout}");
        let flags = ["--design=direct", "--set=workload.failed_disks=1", &layout];
        let point = Desk::new(SMALL).json(&flags);
        assert_eq!(figure(&point, "direct", "failed"), failed, "{point}");
    }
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
