//! Each mistake is refused at its line, with its cure.

use tierstream_config::{Config, ConfigError};

use crate::{FOLDER, assert_refused, with_disk};

#[test]
fn an_error_shows_place_line_cause_and_cure() {
    let error = with_disk("[[rules]]\nprefix = 'é'\n\trate = \"8M\" # peak").unwrap_err();
    let expected = r#"<config>:3:9: "8M" is ambiguous
  |
3 |  rate = "8M" # peak
  |         ^^^^
  = help: write "8 Mbit/s" or "8 MB/s""#;
    let error: Box<dyn std::error::Error + Send + Sync> = error.into();
    assert_eq!(error.to_string(), expected);
}

#[test]
fn a_long_line_is_cut_around_the_fault() {
    let padding = " ".repeat(50_000);
    let message = with_disk(&format!("io.direct ={padding}7{padding}")).unwrap_err().to_string();
    let lines: Vec<&str> = message.lines().collect();
    assert!(message.len() < 500, "{message}");
    assert_eq!(lines[2].find('7'), lines[3].find('^'));
}

#[test]
fn unknown_names_suggest_the_nearest() {
    assert_refused("[dram]\nsise = '1 GB'", 2, "did you mean `size`?");
    assert_refused("[dram]\nread-ahead = 0", 2, "did you mean `read_ahead`?");
    assert_refused("[[disk.devices]]", 1, "did you mean `disks`?");
    assert_refused("[[fast.devices]]\npth = 'a'", 2, "did you mean `path`?");
    assert_refused("fast.policy = 'integated'", 1, "did you mean `integrated`?");
    assert_refused("[[fast.devices]]\npath = 'a'\nmodel = 'nvm'", 3, "did you mean `nvme`?");
    assert_refused("[io]\nzzz = 1", 2, "help: the choices are `backend`, `direct`");
    assert_refused("[dram]\nstate_dir = 'a'", 2, "it belongs at the top of the file");
    assert_refused("listen = 'a'", 1, "it belongs in `[server]`");
}

#[test]
fn syntax_errors_name_their_likely_cause() {
    assert_refused("[dram]\nsize = 64 MiB", 2, "put the value in quotes");
    assert_refused("[dram]\nsize = “64 MiB”", 2, "curly quotes");
    assert_refused("[dram]\nsize\u{a0}= 1", 2, "non-breaking");
    assert_refused("[dram]\n[dram]", 2, "merge the two sections");
    assert_refused("[io]\ndirect = true\ndirect = true", 3, "keep one of the two");
    assert_refused(r#"state_dir = "a\qb""#, 1, "single quotes");
    assert_refused("```toml\n[dram]\n```", 1, "Markdown fence");
    assert_refused("[dram", 1, "write a section as");
    assert_refused("dram: 5", 1, "write each setting as");
}

#[test]
fn a_value_of_the_wrong_type_says_what_to_write() {
    assert_refused("dram = '1 GB'", 1, "the line `[dram]`");
    assert_refused("[fast.devices]\npath = 'a'", 1, "the line `[[fast.devices]]`");
    assert_refused("fast.devices = ['a']", 1, "the line `[[fast.devices]]`");
    assert_refused("fast.cache = false", 1, "the choices are `striped`");
    assert_refused("io.direct = 'yes'", 1, "without quotes");
    assert_refused("server.max_connections = 1.5", 1, "whole number");
    assert_refused("state_dir = 7", 1, "must be text");
}

#[test]
fn a_library_needs_a_path_and_a_name_of_its_own() {
    let library = |name| format!("[[libraries]]\nname = '{name}'\npath = 'a'\n");
    assert_refused("[[libraries]]\nname = 'films'", 1, "path");
    assert_refused(&library("a/b"), 2, "has a `/`");
    assert_refused(&library(".."), 2, "is a step in a path");
    assert_refused(&library("a").repeat(2), 5, "two libraries have the name");
}

#[test]
fn a_remote_is_checked_and_its_keys_are_not_shown() {
    let remote = "[remote]\nbucket = 'media'\n";
    let rule = |keys| format!("{remote}[[rules]]\nprefix = ''\n{keys}");
    assert_refused("[[rules]]\nprefix = ''\nremote = 'backup'", 3, "add a `[remote]` section");
    assert_refused(&rule("remote = 'archive'"), 5, "archive_after");
    assert_refused(&rule("archive_after = '1 h'"), 5, "not archived");
    assert_refused("[remote]\nbucket = 's3://media'", 2, "bare name");
    assert_refused(&format!("{remote}endpoint = 'example.com'"), 3, "https://");
    assert_refused(&format!("{remote}access_key_id = 'a'"), 1, "go together");
    assert_refused(&format!("{remote}access_key_id = 'a b'"), 3, "<hidden>");
}

#[test]
fn retention_needs_units() {
    assert_refused("[[rules]]\nprefix = ''\nkeep = 30", 3, "keep");
    assert_refused("[[rules]]\nprefix = ''\nkeep = '0 days'", 3, "keep");
    assert_refused("[[rules]]\nprefix = ''\nkeep_size = '2 B'", 3, "keep_size");
}

#[test]
fn a_layout_needs_enough_disks() {
    assert_refused("[disks]\nlayout = 'double-parity'", 2, "needs at least 3 disks");
}

#[test]
fn values_keep_to_their_ranges() {
    assert_refused("dram.size = '4 MB'", 1, "from 4 MiB to 16 TiB");
    assert_refused("dram.read_ahead = '1 TB'", 1, "from 0 B to 16 GiB");
    assert_refused("[[fast.devices]]\npath = 'a'\nsize = 8_388_607", 3, "from 8 MiB to 1 PiB");
    assert_refused("admission.max_cycle = '0 s'", 1, "from 10ms to 10m");
    for count in ["0", "-1", "1000001", "99999999999999999999999"] {
        assert_refused(&format!("server.max_connections = {count}"), 1, "from 1 to 1000000");
    }
    assert_refused("\n[floors]\ninteractive = '88.1%'", 2, "add up to more than 90%");
}

#[test]
fn contradictions_are_refused() {
    assert_refused("[[rules]]\nprefix = ''\nclass = 'stream'", 3, "needs a rate");
    assert_refused(
        "[[rules]]\nprefix = ''\nclass = 'background'\nrate = '1 MB/s'",
        4,
        "cannot have a rate",
    );
    assert_refused("[[rules]]\nprefix = 'a'\n[[rules]]\nprefix = 'a'", 4, "two rules");
    assert_refused("[server]\nlisten = '0.0.0.0:80'", 2, "needs a token");
    assert_refused("[server]\nlisten = '[::]:80'", 2, "needs a token");
    assert_refused("[server]\nprotect_reads = true", 2, "needs a token");
    for path in ["disk", "./disk/", "/pool//disk", "a/../disk"] {
        assert_refused(&format!("[[fast.devices]]\npath = '{path}'"), 4, "two devices");
    }
}

#[test]
fn what_is_required_is_asked_for() {
    assert_refused("\n[[fast.devices]]\nsize = '1 GB'", 2, "`path` is missing");
    assert_refused("[[rules]]\nrate = '1 MB/s'", 1, "`prefix` is missing");
    assert_refused("[[fast.devices]]\npath = 'a'\nmodel.latency = 0", 3, "`bandwidth` is missing");
    let error: ConfigError = Config::parse("", FOLDER).unwrap_err();
    assert!(error.to_string().starts_with("<config>: there are no disks\n"), "{error}");
    assert_eq!((error.line(), error.is_not_found()), (None, false));
}

#[test]
fn unusable_paths_and_addresses_are_refused() {
    assert_refused("state_dir = ''", 1, "is empty");
    assert_refused("state_dir = 'state '", 1, "remove the space");
    assert_refused("state_dir = '~/state'", 1, "only a shell expands");
    assert_refused(r#"state_dir = "a\u0000""#, 1, "control character");
    assert_refused(&format!("state_dir = '{}'", "a".repeat(4096)), 1, "too long");
    for address in ["7420", "':7420'", "'127.0.0.1'", "'localhost:65536'", "'nas:80'"] {
        assert_refused(&format!("server.listen = {address}"), 1, "an IP address and a port");
    }
}

#[test]
fn lists_stop_at_their_limits() {
    for (header, key, most) in [("fast.devices", "path", 256), ("rules", "prefix", 1024)] {
        let list = |count| {
            (0..count).map(|n| format!("[[{header}]]\n{key} = '{n}'\n")).collect::<String>()
        };
        assert!(with_disk(&list(most)).is_ok());
        assert_refused(&list(most + 1), 2 * most + 1, &format!("keep to {most}"));
    }
}

#[test]
fn deep_nesting_is_an_error_and_not_a_stack_overflow() {
    for piece in ["[", "{a=", "{a.a.a="] {
        assert!(with_disk(&format!("a = {}", piece.repeat(100_000))).is_err());
    }
    assert!(with_disk(&format!("[{}a]", "a.".repeat(100_000))).is_err());
}

#[test]
fn an_age_is_refused_with_no_unit_or_with_a_lone_m() {
    for key in [
        "[[rules]]\nprefix = ''\nkeep",
        "[[rules]]\nprefix = ''\narchive_after",
        "\n[disks]\nscrub_every",
    ] {
        for age in ["1m", "6 M", "1y6m", "1m 15d"] {
            assert_refused(&format!("{key} = '{age}'"), 3, "`min` for minutes, or count in days");
        }
        for number in ["30", "'30'", "1.5"] {
            assert_refused(&format!("{key} = {number}"), 3, r#"add one, as in "30 days""#);
        }
    }
    let kept =
        crate::settings("disks.sleep_after = '5m'\nrules = [{ prefix = '', keep = '1min' }]");
    assert_eq!(kept.rules[0].keep.map(|age| age.as_secs()), Some(60));
}
