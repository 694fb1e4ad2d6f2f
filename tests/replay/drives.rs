//! The disk model against real drives. Their traces are not ours to ship.

use std::path::PathBuf;

use crate::{command, parsed};

#[test]
#[ignore = "needs DISKSIM_VALID set to the `valid` folder of DiskSim 4.0"]
fn the_presets_match_the_traces_of_their_drives() {
    let folder = PathBuf::from(std::env::var_os("DISKSIM_VALID").expect("DISKSIM_VALID is set"));
    for (trace, preset) in [("cheetah9LP.trace", "st39102lw"), ("barracuda.trace", "st32171w")] {
        let mut replay = command();
        replay.arg(folder.join(trace)).args(["--model", preset, "--json"]);
        let found = parsed(replay.output().unwrap());
        let mean = |of: &str| found[of]["mean_seconds"].as_f64().unwrap();
        assert!((mean("latency") / mean("measured") - 1.0).abs() <= 0.05, "{found}");
        assert!(found["demerit_seconds"].as_f64().unwrap() <= 0.5e-3, "{found}");
    }
}
