//! Who is admitted, by which route, and that they then get their rate.

use tierstream_config::Class;
use tierstream_tiers::Direction::{Read, Write};

use super::pool::{Pool, device, flash, hard_disk, megabytes, seconds};
use crate::error::Resource;

#[test]
fn explore() {
    let mut line = String::new();
    for (seed, buffer) in [(1, 2.0), (2, 2.0), (3, 2.0), (1, 0.0)] {
        let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], vec![flash()]);
        pool.random.seed(seed);
        pool.crowd(240, 80.0);
        pool.roles.iter_mut().for_each(|role| role.habit.buffer = seconds(buffer));
        let mut run = pool.start();
        run.run_to(70.0);
        line += &format!("{}/{} ", run.admitted(), run.underruns);
    }
    for put_at in [0.0, 13.0, 25.0] {
        let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], vec![flash()]);
        pool.crowd(100, 180.0);
        pool.roles.iter_mut().for_each(|role| role.habit.buffer = seconds(2.0));
        pool.client(Write, Class::BestEffort, 0, 1990.0, put_at);
        let mut run = pool.start();
        let a = run.run_to(put_at + 18.0).of(100).moved.bytes() / 18_000_000;
        let b = run.run_to(52.0).of(100).moved.bytes() / (52 - put_at as u64) / 1_000_000;
        line += &format!("| {} put {a} {b} /{} ", run.admitted(), run.underruns);
    }
    for seed in 0..12 {
        let mut pool = Pool::new("dram.size = '60 MiB'", vec![hard_disk()], vec![flash()]);
        pool.random.seed(seed);
        pool.crowd(115, 160.0);
        pool.roles.iter_mut().for_each(|role| role.habit.buffer = seconds(2.0));
        pool.client(Write, Class::BestEffort, 0, 1500.0, 0.0);
        let mut run = pool.start();
        run.run_to(15.0);
        line += &format!(
            "{} ",
            run.experiences()
                .filter(|e| e.1.refused.is_some())
                .map(|e| (e.0.arrives.as_secs_f64() * 8.0) as u32)
                .min()
                .unwrap_or(115)
        );
    }
    println!("RES {line}");
}
