//! Files of track boundaries.

use std::fs;

use tierstream_config::settings::model::{Cylinders, Spares, TrackZone};
use tierstream_config::{Config, ConfigError};

fn read(contents: impl AsRef<[u8]>) -> Result<Vec<TrackZone>, ConfigError> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("disk.tracks"), contents).unwrap();
    let toml = "[[disks.devices]]\npath = 'disk'\nsize = '1 GB'\ntracks = 'disk.tracks'";
    let config = Config::parse(toml, folder.path())?;
    Ok(config.settings().disks.devices[0].tracks.as_deref().unwrap().to_vec())
}

#[test]
fn equal_tracks_make_one_zone_however_they_are_listed() {
    let zones = [(0, 254), (762, 250), (1012, 245)].map(|(at, size)| TrackZone::plain(at, size));
    for text in [
        "0\n254\n508\n762\n1012\n1257\n1502",
        "# a disk\n\n0 254\n762\t250 # short\n1_012 245\n",
        "\u{feff}0,254\r\n508\r\n762\r\n\"1012\";245\r\n",
    ] {
        assert_eq!(read(text).unwrap(), zones, "{text}");
    }
}

#[test]
fn a_zone_may_have_cylinders_and_spares() {
    let zone = TrackZone {
        cylinders: Some(Cylinders { surfaces: 5, first_surface: 2 }),
        spares: Some(Spares { sectors: 88, every_tracks: 30 }),
        ..TrackZone::plain(7, 186)
    };
    assert_eq!(read("7 186 surfaces=5 first_surface=2 spares=88 every_tracks=30").unwrap(), [zone]);
}

#[test]
fn a_fault_is_shown_with_its_line() {
    for (text, line, words) in [
        ("# nothing", None, "lists no tracks"),
        ("\n5", Some(2), "no track size"),
        ("0\n254\n254", Some(3), "rising order"),
        ("0\n130048", Some(2), "sectors of 512 bytes"),
        ("0 254\n-1 254", Some(2), "a first sector is a whole number"),
        ("0 0", Some(1), "a track size is a whole number from 1"),
        ("0 254 12", Some(1), "not a setting"),
        ("0 254 surfaces=", Some(1), "`surfaces` is a whole number"),
        ("0 254 surfaces=2 surfaces=2", Some(1), "twice"),
        ("0 254 surfaces=2 first_surface=2", Some(1), "from 0 to 1"),
        ("0 254 spares=1", Some(1), "needs `every_tracks`"),
        ("0 254 spares=128 every_tracks=1", Some(1), "from 0 to 127"),
    ] {
        let error = read(text).unwrap_err();
        assert_eq!(error.line(), line, "{error}");
        assert!(error.to_string().contains(words), "{error}");
        assert!(error.to_string().contains("disk.tracks"), "{error}");
    }
    assert!(read(vec![b'\n'; 17 << 20]).unwrap_err().to_string().contains("larger than 16 MiB"));
}
