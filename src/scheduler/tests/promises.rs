//! Who is admitted, by which route, and that they then get their rate.

use tierstream_config::Class;
use tierstream_tiers::Direction::{Read, Write};

use super::pool::{Pool, device, flash, hard_disk, megabytes, seconds};
use crate::error::Resource;

#[test]
fn explore() {
    for buffer in [2.0, 0.0] {
    let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], vec![flash()]);
    pool.crowd(240, 80.0);
    pool.roles.iter_mut().for_each(|role| role.habit.buffer = seconds(buffer));
    let mut run = pool.start();
    for t in (2..40).step_by(2).chain([50, 60, 70]) {
        let r = run.run_to(t as f64).report();
        println!("{t} adm {} direct {} buf {} res {} T {:?} {:?} staged {} drift {:.2} under {} stalls {}", run.admitted(), r.direct, r.buffered, r.dram_reserved.size(), r.devices[0].cycle, r.devices[1].cycle, r.devices[1].staged.size(), r.devices[0].drift, run.underruns, run.stalls());
    }
    println!("{:?} {:?}", run.experiences().map(|e| e.1.startup).max(), run.experiences().filter(|e| e.1.refused == Some(Resource::Dram)).count());
    run.run_to(130.0).assert_wound_up();
    }
    let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], vec![flash()]);
    pool.crowd(100, 150.0);
    pool.client(Write, Class::BestEffort, 0, 4500.0, 0.0);
    let mut run = pool.start();
    for t in (5..70).step_by(5) {
        run.run_to(t as f64);
        println!("{t} adm {} put {} under {}", run.admitted(), run.of(100).moved.size(), run.underruns);
    }
}
