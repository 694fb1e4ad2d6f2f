//! Profiling models by their timing alone, and comparing the findings with the truth.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use serde_json::json;
use tierstream_config::settings::Model;
use tierstream_config::settings::model::{Cache, Disk};

use super::*;
use crate::Direction::{Read, Write};
use crate::measure::bench::Run;
use crate::measure::figures::Hints;
use crate::measure::modelled::ModelBench;
use crate::measure::statistics::quantile;
use crate::measure::{Depth, profile_on};
use crate::{Sectors, Timing};

const NOISE: Duration = Duration::from_micros(40);
const LABEL: Blocks = Blocks(256);

/// A model under a file system, with a label at each end and an object in the middle. It panics at
/// a write outside the free space, and at a read of blocks that hold nothing.
struct Guarded {
    bench: ModelBench,
    len: Blocks,
    free: Vec<Extent>,
    used: Vec<Extent>,
    /// The start and end of each stretch that holds something. None touches another.
    filled: BTreeMap<Blocks, Blocks>,
    /// If it has one, completions are seen only on the ticks of this timer.
    tick: Option<Duration>,
}

impl Guarded {
    fn new(model: &Model, len: Blocks, noise: Duration, seed: u64) -> Self {
        let between = |start, end: Blocks| Extent { start, len: end - start };
        let object = between(len / 3, len / 2);
        Self {
            bench: ModelBench::new(model, len, noise, seed),
            len,
            free: vec![between(LABEL, object.start), between(object.end(), len - LABEL)],
            used: vec![object],
            filled: BTreeMap::from([(object.start, object.end())]),
            tick: None,
        }
    }

    fn profile(&mut self, depth: Depth) -> Profile {
        let (free, used, mut reached) = (self.free.clone(), self.used.clone(), 0.0);
        let hints = Hints::none(self.len);
        let mut progress =
            |done: f64| assert!((std::mem::replace(&mut reached, done)..=1.0).contains(&done));
        profile_on(self, hints, &free, &used, depth, &mut progress).unwrap()
    }

    fn fill(&mut self, extent: Extent) {
        let (mut start, mut end) = (extent.start, extent.end());
        while let Some((&from, &to)) =
            self.filled.range(..=end).next_back().filter(|it| *it.1 >= start)
        {
            self.filled.remove(&from);
            (start, end) = (start.min(from), end.max(to));
        }
        self.filled.insert(start, end);
    }
}

impl Bench for Guarded {
    fn stream(&mut self, run: Run) -> io::Result<Vec<Duration>> {
        let extent = run.extent;
        if run.direction == Write {
            let holds = |it: &Extent| it.start <= extent.start && extent.end() <= it.end();
            assert!(self.free.iter().any(holds), "wrote {extent:?}");
            self.fill(extent);
        }
        let filled = self.filled.range(..=extent.start).next_back();
        assert!(filled.is_some_and(|(_, &end)| extent.end() <= end), "read {extent:?}");
        let times = self.bench.stream(run);
        if let Some(tick) = self.tick {
            self.idle(
                tick - Duration::from_nanos((self.now().as_nanos() % tick.as_nanos()) as u64),
            );
        }
        times
    }

    fn settle(&mut self) -> io::Result<()> {
        self.bench.settle()
    }

    fn now(&self) -> Duration {
        self.bench.now()
    }

    fn idle(&mut self, time: Duration) {
        self.bench.idle(time);
    }
}

fn disk(name: &str) -> Disk {
    let Ok(Model::Disk(disk)) = Model::load(name) else { panic!("{name} is a disk") };
    Disk::clone(&disk)
}

/// The profile that was measured, and the true one.
fn profiled(disk: &Disk, len: Option<Blocks>, noise: Duration, seed: u64) -> [Profile; 2] {
    let (model, len) =
        (Model::Disk(Arc::new(disk.clone())), len.unwrap_or(Blocks(disk.sectors / 8)));
    [Guarded::new(&model, len, noise, seed).profile(Depth::Deep), Profile::from_model(&model, len)]
}

#[track_caller]
fn found<T>(finding: &Finding<T>) -> &T {
    finding.as_result().unwrap()
}

/// The rotation within 0.1%, each zone's track size, and nearly every track to within a block.
#[track_caller]
fn assert_geometry([measured, truth]: &[Profile; 2]) {
    let findings = measured.findings().unwrap();
    let rotation = truth.mechanics().unwrap().rotation().as_nanos() as u64;
    assert!(found(&findings.rotation).nanos.abs_diff(rotation) < rotation / 1000);
    found(&findings.tracks);
    let [ours, true_ones] = [measured, truth].map(|it| it.tracks().unwrap());
    let sizes = |it: &Tracks| Vec::from_iter(it.zones().iter().map(|zone| zone.sectors_per_track));
    assert_eq!(sizes(ours), sizes(true_ones));
    let mut random = Rng::with_seed(0);
    let places = (0..1000).map(|_| Sectors(random.u64(..Sectors::from(truth.len()).0)));
    let agrees = |at: &Sectors| {
        let track = true_ones.holding(*at);
        ours.holding(Sectors(track.start.0.midpoint(track.end.0))).start.0 / 8 == track.start.0 / 8
    };
    assert!(places.filter(agrees).count() >= 995);
}

#[test]
fn the_st39102lw_gives_up_its_rotation_and_its_eleven_zones_with_and_without_noise() {
    for name in ["st39102lw", "st39102lw-ultra2"] {
        for (seed, noise) in (0..).zip([Duration::ZERO, NOISE, NOISE, NOISE]) {
            let profiles = profiled(&disk(name), None, noise, seed);
            assert_geometry(&profiles);
            let [ours, truth] = profiles.each_ref().map(|it| it.tracks().unwrap().zones());
            assert_eq!(ours.len(), 11);
            for (ours, truth) in ours.iter().zip(truth) {
                // Where tracks are of an even size, no timing of blocks tells the very sector.
                let [ours, truth] = [ours, truth].map(|it| (it.first_sector / 8, it.cylinders));
                assert_eq!(ours, truth);
            }
        }
    }
}

#[test]
fn other_disks_are_mapped_too_whole_or_laid_over_a_small_volume() {
    let gigabyte = Some(Blocks(250_000));
    for (name, len) in [
        ("st318437lw", None),
        ("st32171w", None),
        ("hdd-7200", None),
        ("st318437lw", gigabyte),
        ("st39102lw-ultra2", gigabyte),
    ] {
        println!("{name} of {len:?}");
        assert_geometry(&profiled(&disk(name), len, NOISE, 0));
    }
}

#[test]
fn caches_and_skews_are_as_the_model_has_them() {
    for name in ["st39102lw-ultra2", "st318437lw"] {
        let disk = disk(name);
        let [measured, _] = profiled(&disk, None, NOISE, 0);
        let findings = measured.findings().unwrap();
        let (cache, segment) = (found(&findings.read_cache), disk.cache.segment_sectors / 8);
        assert_eq!((cache.segments, cache.read_ahead_blocks), (disk.cache.segments, segment));
        assert_eq!(*found(&findings.write_buffer_blocks), segment);
        for (skews, zone) in found(&findings.skews).iter().zip(&disk.zones) {
            let off =
                |picos: u64, truth: Duration| Duration::from_nanos(picos / 1000).abs_diff(truth);
            assert!(off(skews.track_picos, zone.track_skew) < NOISE);
            assert!(off(skews.cylinder_picos, zone.cylinder_skew) < NOISE);
        }
    }
}

/// The paper's predictions are within 25 to 80 µs for 99%.
#[test]
fn measured_mechanics_predict_the_true_ones() {
    for name in ["st39102lw-ultra2", "st318437lw", "hdd-7200"] {
        let disk = disk(name);
        let [measured, truth] = profiled(&disk, None, NOISE, 0);
        let (len, model) = (truth.len(), Model::Disk(Arc::new(disk)));
        found(&measured.findings().unwrap().margin_nanos);
        let [ours, truth] = [&measured, &truth].map(|it| it.mechanics().unwrap());
        let spin = Spin { period: truth.rotation().as_secs_f64(), noise: 0.0 };
        let (mut random, mut errors, mut late) = (Rng::with_seed(0), Vec::new(), 0);
        for direction in [Read, Write].repeat(500) {
            let [from, to] = [(); 2].map(|()| Blocks(random.u64(LABEL.0..len.0)));
            let [predicted, real] = [ours, truth].map(|it| it.passes_after(from, to).as_secs_f64());
            errors.push(spin.wrap(predicted - real).abs());

            let mut timing = Timing::new(&model, len);
            let done = timing.serve(Duration::ZERO, Read, probe::block(from - Blocks::ONE));
            let passes = done + ours.passes_after(from, to) + ours.rotation() * 4;
            let sent = passes - ours.seek(from, to, direction) - ours.margin();
            timing.serve(sent, direction, probe::block(to));
            late += usize::from(timing.sync(sent) > passes + ours.rotation() / 2);
        }
        let error = quantile(&errors, 0.99);
        println!("{name}: 99% within {:.0} µs; {late} of 1000 seeks late", error * 1e6);
        assert!(error < 80e-6 && late <= 30 && ours.margin() < Duration::from_micros(500));
    }
}

#[test]
fn behind_a_slow_bus_there_are_tracks_but_no_mechanics() {
    let [measured, _] = profiled(&disk("st39102lw"), None, NOISE, 0);
    assert!(measured.tracks().is_some() && measured.mechanics().is_none());
}

#[test]
fn no_cache_and_one_that_reads_behind_are_no_obstacle() {
    let disk = disk("st39102lw-ultra2");
    for cache in [Cache::default(), Cache { read_behind: true, ..disk.cache }] {
        assert_geometry(&profiled(&Disk { cache, ..disk.clone() }, None, NOISE, 0));
    }
}

#[test]
fn a_cache_that_cannot_be_emptied_leaves_only_the_rotation() {
    let mut disk = disk("st39102lw-ultra2");
    disk.cache.segments = 70;
    let [measured, _] = profiled(&disk, None, NOISE, 0);
    let findings = measured.findings().unwrap();
    assert!(
        Duration::from_nanos(found(&findings.rotation).nanos).abs_diff(disk.rotation) < NOISE / 40
    );
    assert!(findings.tracks.as_result().unwrap_err().contains("cache"));
}

#[test]
fn what_has_no_platters_is_given_no_geometry() {
    let flat = |millis| Model::flat("200 MB/s".parse().unwrap(), Duration::from_millis(millis));
    let load = |name| Model::load(name).unwrap();
    let tick = Some(Duration::from_millis(4));
    for (model, tick) in
        [(load("nvme"), None), (load("mems-g1"), None), (flat(8), None), (flat(2), tick)]
    {
        let mut device = Guarded { tick, ..Guarded::new(&model, Blocks(1 << 19), NOISE, 0) };
        let profile = device.profile(Depth::Deep);
        let findings = profile.findings().unwrap();
        assert_eq!((findings.rotation.found(), findings.read_cache.found()), (None, None));
        assert!(profile.tracks().is_none() && profile.mechanics().is_none());
        let curve = found(&findings.throughput);
        assert!(curve[0].bytes_per_second < curve[curve.len() - 1].bytes_per_second);
    }
}

#[test]
fn any_size_and_any_noise_end_in_time_with_findings_that_can_be_saved() {
    for seed in 0..24 {
        let mut random = Rng::with_seed(seed);
        let name =
            random.choice(["st32171w", "st39102lw-ultra2", "st318437lw", "hdd-7200"]).unwrap();
        let len = Blocks((2048.0 * 1000_f64.powf(random.f64())) as u64);
        let noise = NOISE.mul_f64(100_f64.powf(random.f64()) / 4.0);
        let model = Model::load(name).unwrap();
        let [mut quick, mut device] = [(); 2].map(|()| Guarded::new(&model, len, noise, seed));
        quick.profile(Depth::Quick { earlier: None });
        let profile = device.profile(Depth::Deep);
        assert!(device.now() < quick.now() + DEEP_TIME_LIMIT);
        let saved = serde_json::to_string(&profile).unwrap();
        assert_eq!(serde_json::from_str::<Profile>(&saved).unwrap(), profile);
    }
}

#[test]
fn a_quick_profile_keeps_findings_that_hold_and_drops_the_others_aloud() {
    let (disk, len) = (disk("st39102lw-ultra2"), Blocks(250_000));
    let [earlier, _] = profiled(&disk, Some(len), NOISE, 0);
    let again = |disk: Disk| {
        let mut device = Guarded::new(&Model::Disk(Arc::new(disk)), len, NOISE, 1);
        device.profile(Depth::Quick { earlier: Some(&earlier) })
    };
    let same = again(disk.clone());
    assert!(same.mechanics().is_some() && same.findings() == earlier.findings());

    let mut other = disk;
    other.zones.iter_mut().for_each(|zone| zone.sectors_per_track += 3);
    let other = again(other);
    assert!(other.findings().is_none() && other.tracks().is_none());
    assert!(other.warnings().iter().any(|it| it.contains("profile --deep")));
}

#[test]
fn damaged_findings_are_an_error() {
    let [profile, _] = profiled(&disk("st39102lw-ultra2"), Some(Blocks(250_000)), NOISE, 0);
    for (place, value, complaint) in [
        ("/rotation/found/nanos", json!(0), "deep.rotation"),
        ("/rotation", json!({"missing": ""}), "deep.tracks"),
        ("/read_cache/found/segments", json!(1000), "deep.read_cache"),
        ("/tracks/found", json!([]), "zones"),
        ("/tracks/found/1/sectors_per_track", json!(0), "zone 1"),
        ("/tracks/found/2/first_sector", json!(1), "out of order"),
        ("/tracks/found/0/cylinders/surfaces", json!(0), "zone 0"),
        ("/skews/found", json!([]), "deep.skews"),
        ("/skews/found/3/track_picos", json!(u64::MAX), "deep.skews"),
        ("/seeks/found/points", json!([]), "deep.seeks"),
        ("/seeks/found/write_extra_nanos", json!(u64::MAX), "deep.seeks"),
        ("/seeks", json!({"missing": ""}), "deep.margin_nanos"),
        ("/throughput/found/0/blocks", json!(0), "deep.throughput"),
    ] {
        let mut saved = serde_json::to_value(&profile).unwrap();
        *saved["deep"].pointer_mut(place).unwrap() = value;
        let error = serde_json::from_value::<Profile>(saved).unwrap_err();
        assert!(error.to_string().contains(complaint), "{place}: {error}");
    }
}
