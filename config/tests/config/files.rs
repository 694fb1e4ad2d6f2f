//! Files as editors save them, and things that are not configuration files.

use std::fs::{self, File};
use std::path::Path;

use tierstream_config::{Config, ConfigError};

const CLEAN: &str = "# Café 🎬\n[[disks.devices]]\npath = 'é'\n\n[dram]\nsize = '64 MiB'\n";

fn load(folder: &Path, bytes: &[u8]) -> Result<Config, ConfigError> {
    let path = folder.join("tierstream.toml");
    fs::write(&path, bytes).unwrap();
    Config::load(path)
}

fn as_editors_save(text: &str) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for mark in ["", "\u{feff}"] {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", text.replace('\n', line_end));
            files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            files.push(text.into_bytes());
        }
    }
    files
}

#[test]
fn every_encoding_reads_like_a_clean_file() {
    let folder = tempfile::tempdir().unwrap();
    let clean = Config::parse(CLEAN, &folder).unwrap();
    assert_eq!(clean.settings().disks.devices[0].path, folder.path().join("é"));
    for bytes in as_editors_save(CLEAN) {
        assert_eq!(load(folder.path(), &bytes).unwrap().settings(), clean.settings());
    }
}

#[test]
fn every_encoding_gives_the_same_place_for_an_error() {
    let folder = tempfile::tempdir().unwrap();
    for bytes in as_editors_save(&CLEAN.replace("64 MiB", "lots")) {
        let message = load(folder.path(), &bytes).unwrap_err().to_string();
        assert!(message.contains("tierstream.toml:6:8: "), "{message}");
    }
}

#[test]
fn other_encodings_are_refused_where_they_show() {
    let folder = tempfile::tempdir().unwrap();
    let latin_1 = b"\n\nstate_dir = 'caf\xe9'".as_slice();
    let cut_utf_16 = b"\xff\xfe\n\0\n\0#".as_slice();
    let lone_surrogate = b"\xff\xfe\n\0\n\0\0\xd8#\0".as_slice();
    for bytes in [latin_1, cut_utf_16, lone_surrogate, b"\n\n\0\0\0"] {
        let error = load(folder.path(), bytes).unwrap_err();
        assert!(error.to_string().contains("save the file as UTF-8"), "{error}");
        assert_eq!(error.line(), Some(3));
    }
}

#[test]
fn only_a_missing_file_is_not_found() {
    let folder = tempfile::tempdir().unwrap();
    assert!(Config::load(folder.path().join("absent.toml")).unwrap_err().is_not_found());
    let error = Config::load(&folder).unwrap_err();
    assert!(!error.is_not_found() && error.to_string().contains("inside it"), "{error}");
}

#[test]
fn a_file_over_the_limit_is_refused_unread() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("film.mkv");
    File::create(&path).unwrap().set_len(64 << 30).unwrap();
    assert!(Config::load(path).unwrap_err().to_string().contains("larger than 1 MiB"));

    let at_limit = format!("{CLEAN}{}", "#".repeat((1 << 20) - CLEAN.len()));
    assert!(load(folder.path(), at_limit.as_bytes()).is_ok());
    assert!(Config::parse(&(at_limit + "#"), &folder).is_err());
}
