//! Device models: presets, tables, files and saved profiles.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::json;
use tierstream_config::settings::model::{Disk, Model};
use tierstream_config::{Config, ConfigError};

use crate::{assert_refused, settings};

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

/// Turns in 10 ms, so a sector passes in 0.1 ms.
const DISK: &str = "rpm = 6000
surfaces = 2
seek = [[1, '1 ms'], [99, '5 ms']]
zones = [{ cylinders = [0, 99], sectors_per_track = 100 }]
";

fn presets() -> impl Iterator<Item = (String, PathBuf)> {
    fs::read_dir(Path::new(CRATE).join("presets")).unwrap().map(|entry| {
        let path = entry.unwrap().path();
        (path.file_stem().unwrap().to_str().unwrap().to_owned(), path)
    })
}

fn from_file(text: &str) -> Result<Model, ConfigError> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("model"), text).unwrap();
    Model::load(folder.path().join("model"))
}

#[track_caller]
fn disk(text: &str) -> Disk {
    match from_file(text).unwrap() {
        Model::Disk(disk) => Disk::clone(&disk),
        other => panic!("{other:?} is not a disk"),
    }
}

#[track_caller]
fn assert_model_refused(text: &str, line: usize, words: &str) {
    let error = from_file(text).expect_err(text);
    assert!(error.to_string().contains(words), "no {words:?} in:\n{error}");
    assert_eq!(error.line(), Some(line), "{error}");
}

#[test]
fn every_preset_is_the_same_by_name_by_path_and_as_a_table() {
    for (name, path) in presets() {
        let table = fs::read_to_string(&path).unwrap().replace("\n[", "\n[fast.devices.model.");
        let expected = Some(Model::load(&name).unwrap());
        for model in [
            format!("model = '{name}'"),
            format!("model = '{}'", path.display()),
            format!("[fast.devices.model]\n{table}"),
        ] {
            let read = settings(&format!("[[fast.devices]]\npath = 'fast'\n{model}"));
            assert_eq!(read.fast.devices[0].model, expected, "{model}");
        }
    }
}

#[test]
fn the_page_lists_every_preset_and_its_examples_load() {
    let page = fs::read_to_string(Path::new(CRATE).join("../docs/reference/models.md")).unwrap();
    for (name, _) in presets() {
        assert!(page.contains(&format!("\n| `{name}` |")), "{name}");
    }
    let examples = page.split("```").filter_map(|part| part.strip_prefix("toml\n"));
    let models: Vec<Model> = examples.map(|text| from_file(text).unwrap()).collect();
    assert!(matches!(models[..], [Model::Flat(_), Model::Disk(_)]));
}

#[test]
fn the_projections_for_2007_have_their_published_figures() {
    for (name, megabytes, micros) in [("mems-2007", 320, 450), ("disk-2007", 300, 2_800)] {
        let Ok(Model::Flat(flat)) = Model::load(name) else { panic!("{name} is flat") };
        assert_eq!(flat.read.bandwidth.bytes_per_second(), megabytes * 1_000_000);
        assert_eq!(flat.read.latency, Duration::from_micros(micros));
        assert_eq!(flat.write, flat.read);
    }
}

#[test]
fn spares_come_off_each_track_cylinder_range_or_zone() {
    let sectors = |per: &str| {
        disk(&format!("spares_per = {per}\n{}", DISK.replace("100 }", "100, spares = 4 }"))).sectors
    };
    let spares = ["'track'", "'cylinder'", "10", "'10'", "'zone'"].map(|per| 20_000 - sectors(per));
    assert_eq!(spares, [800, 400, 40, 40, 4]);
}

#[test]
fn a_skew_is_in_sectors_or_a_time_and_by_default_covers_the_switch() {
    let skews = |keys: &str| {
        let text = DISK.replace("100 }", &format!("100{keys} }}"));
        let zone = disk(&format!("head_switch = '0.5 ms'\n{text}")).zones[0];
        [zone.track_skew, zone.cylinder_skew].map(|skew| skew.as_micros())
    };
    assert_eq!(skews(", track_skew = 7, cylinder_skew = '1.5 ms'"), [700, 1500]);
    assert_eq!(skews(""), [500, 1000]);
}

#[test]
fn a_curve_through_three_figures_has_those_figures() {
    let Ok(Model::Disk(disk)) = Model::load("hdd-7200") else { panic!("it is a disk") };
    let (first, last) = (disk.seek[0], disk.seek[disk.seek.len() - 1]);
    assert_eq!(first, (1, Duration::from_micros(600)));
    assert_eq!(last, (518_399, Duration::from_millis(16)));
    // The share of pairs of random cylinders that are further apart than this.
    let further = |distance: u64| (1.0 - distance as f64 / last.0 as f64).powi(2);
    let piece = |ends: &[(u64, Duration)]| {
        (further(ends[0].0) - further(ends[1].0)) * (ends[0].1 + ends[1].1).as_secs_f64() / 2.0
    };
    let mean: f64 = disk.seek.windows(2).map(piece).sum();
    assert!((mean - 8e-3).abs() < 1e-5, "{mean}");
}

#[test]
fn mistakes_in_a_disk_are_refused_at_their_line() {
    for (from, to, line, words) in [
        ("rpm = 6000", "rpm = 0", 1, "100"),
        ("rpm = 6000", "rpm = nan", 1, "100"),
        ("surfaces", "surface", 2, "did you mean `surfaces`?"),
        ("[99, ", "[1, ", 3, "rising order"),
        ("'5 ms'", "5", 3, "5 ms"),
        ("[0, 99]", "[0]", 4, "give 2 entries"),
        ("100 }", "100, spares = 10_001 }", 4, "10000"),
        ("}]", "}, { cylinders = [99, 200], sectors_per_track = 90 }]", 4, "ends at cylinder 99"),
        ("}]", "}]\nsectors = 99", 5, "18000"),
        ("}]", "}]\nbus = '1 MB/s'\nbus_per_sector = '1 ms'", 5, "keep one"),
        (
            "}]",
            "}]\ncache = { segments = 2, segment_sectors = 9, write_segments = 3 }",
            5,
            "0 to 2",
        ),
    ] {
        assert_model_refused(&DISK.replace(from, to), line, words);
    }
}

#[test]
fn mistakes_in_a_mems_store_are_refused_at_their_line() {
    let store = include_str!("../../presets/mems-g2.toml");
    assert_model_refused(&store.replace("= 1280", "= 1344"), 15, "a divisor of 6400");
    assert_model_refused(&store.replace("= 80\n", "= 8000\n"), 4, "0 rows");
    assert_model_refused(&store.replace("0.75", "1"), 7, "0.99");
}

#[test]
fn a_model_file_is_found_beside_the_configuration_and_blamed_for_its_own_faults() {
    let folder = tempfile::tempdir().unwrap();
    let parse = || Config::parse("disks.devices = [{ path = 'a', model = 'm.toml' }]", &folder);
    assert!(parse().unwrap_err().to_string().contains("cannot read"));

    fs::write(folder.path().join("m.toml"), DISK).unwrap();
    assert_eq!(parse().unwrap().settings().disks.devices[0].model, from_file(DISK).ok());

    fs::write(folder.path().join("m.toml"), DISK.replace("= 2", "= 0")).unwrap();
    assert!(parse().unwrap_err().to_string().contains("m.toml:2:"));
}

#[test]
fn an_unknown_name_lists_the_presets() {
    let error = Model::load("st39102").unwrap_err().to_string();
    assert!(error.contains("did you mean `st39102lw`?") && error.contains("`mems-g1`"), "{error}");
    assert_refused("[[fast.devices]]\npath = 'a'\nmodel = 7", 3, "`hdd-7200`");
}

#[test]
fn a_saved_profile_is_a_model_unless_it_is_damaged() {
    let costs = json!({
        "access_nanos": { "typical": 5, "slow": 6 },
        "zone_bytes_per_second": [{ "typical": 9, "slow": 8 }],
        "cost_by_size": [],
    });
    let profile = json!({
        "format": 1, "len_blocks": 10, "queue_depth": 3, "modelled": false,
        "read": costs, "write": costs, "warnings": [],
    })
    .to_string();
    assert!(matches!(from_file(&profile), Ok(Model::Profile(saved)) if saved.len_blocks == 10));
    for damaged in [&profile[..50], &profile.replace(":10,", ":0,"), &profile.replace('8', "10")] {
        assert!(from_file(damaged).unwrap_err().to_string().contains("not a usable profile"));
    }
}
