//! Tokens are read, compared, and never shown.

use std::fs;

use tierstream_config::Config;

use crate::{assert_refused, settings, with_disk};

const SECRET: &str = "q7Zx9Kp2Vb4Nm8Rt";

#[test]
fn only_the_whole_token_matches() {
    let token = settings("server.token = 'abc'").server.token.unwrap();
    assert!(token.matches(b"abc"));
    for wrong in ["", "ab", "abd", "abcd", "ABC"] {
        assert!(!token.matches(wrong.as_bytes()), "{wrong}");
    }
}

#[test]
fn debug_hides_the_token() {
    let config = with_disk(&format!("server.token = '{SECRET}'")).unwrap();
    assert!(!format!("{config:?}").contains(SECRET));
}

#[test]
fn no_error_shows_the_token() {
    for lines in [
        "token = @",
        "token = \"@",
        "token: @",
        "token \"@\"",
        "TOKEN = '@'",
        "tokn = @",
        "auth = '@'",
        "password = @",
        "\"tok\\u0065n\" = '@ '\nx = 1",
        "token = '@ x'",
        "token = ['@']",
        "token = [\n'@' x\n]",
        "token = \"\"\"\n@\\q\n\"\"\"",
        "token = \"\"\"\nab==\n@\\q\n\"\"\"",
        "token =\n'@'",
        "token = '@'\ntoken = '@'",
        "token = '@\0'",
        "token_file = '@'",
        "token = '@'\ntoken_file = '@'",
        "listen = 1 # token = '@'",
        "[io]\ntoken = '@'",
    ] {
        let error =
            with_disk(&format!("[server]\n{}", lines.replace('@', SECRET))).expect_err(lines);
        assert!(!format!("{error} {error:?}").contains(&SECRET[..4]), "{error}");
    }
    for line in ["server = { token = '@', listen = 1 }", "server = { listen = 1, token = '@' }"] {
        let error = with_disk(&line.replace('@', SECRET)).unwrap_err();
        assert!(!format!("{error} {error:?}").contains(&SECRET[..4]), "{error}");
    }
}

#[test]
fn lines_after_the_token_are_shown_again() {
    assert_refused("[server]\ntoken = 'abc'\nlisten = 'nowhere'", 3, "3 | listen = 'nowhere'");
}

#[test]
fn a_token_must_fit_a_header() {
    assert_refused("server.token = ''", 1, "is empty");
    assert_refused("server.token = 'né'", 1, "cannot carry");
    assert_refused(&format!("server.token = '{}'", "a".repeat(1025)), 1, "longer than 1024");
}

#[test]
fn a_token_file_is_found_beside_the_configuration() {
    let folder = tempfile::tempdir().unwrap();
    let toml = "server.token_file = 'key'\ndisks.devices = [{ path = 'd' }]";
    let missing = Config::parse(toml, &folder).unwrap_err();
    assert_eq!((missing.line(), missing.is_not_found()), (Some(1), false));

    fs::write(folder.path().join("key"), format!("\u{feff}{SECRET}\r\n")).unwrap();
    let config = Config::parse(toml, &folder).unwrap();
    assert_eq!(config.settings().server.token.as_ref().unwrap().expose(), SECRET);

    fs::write(folder.path().join("key"), [0x80, 0x81]).unwrap();
    assert!(Config::parse(toml, &folder).unwrap_err().to_string().contains("not a line of text"));
}

#[test]
fn an_unknown_key_is_shown_whole_and_only_its_value_is_hidden() {
    assert_refused("[[disk.devices]]", 1, "1 | [[disk.devices]]\n");
    assert_refused("[sever] # abc", 1, "1 | [sever] <hidden>\n");
    assert_refused("sever.auth = 'abc'", 1, "1 | sever.auth = <hidden>\n");
}
