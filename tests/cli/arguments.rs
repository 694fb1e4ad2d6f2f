//! Help, mistakes on the command line, and finding the configuration.

use tierstream_config::settings::Backend;

use crate::common::TWO_DISKS;
use crate::site::Site;

const COMMANDS: [&str; 18] = [
    "demo", "init", "profile", "serve", "mount", "hold", "release", "put", "get", "ls", "rm",
    "status", "check", "scrub", "disk", "plan", "compare", "replay",
];

#[test]
fn the_manual_has_every_command_and_flag_that_help_shows() {
    let (site, manual) = (Site::empty(), include_str!("../../docs/cli.md"));
    site.run(&["--version"]).prints(&[env!("CARGO_PKG_VERSION")]);
    site.run(&["--help"]).prints(&COMMANDS);
    for command in COMMANDS {
        assert!(manual.contains(&format!("`{command}")), "{command}");
        let help = site.run(&[command, "--help"]).text();
        for flag in help.split([' ', '\n', '`', ',']).filter(|word| word.starts_with("--")) {
            assert!(manual.contains(flag), "{command} {flag}");
        }
    }
}

#[test]
fn a_wrong_command_line_gets_exit_code_2_and_advice() {
    let site = Site::empty();
    site.run(&[]).fails(2, &["Usage"]);
    site.run(&["stauts"]).fails(2, &["status"]);
    site.run(&["put", "a.mp4"]).fails(2, &["<NAME>"]);
    site.run(&["get", "a", "-", "--rate", "8M"]).fails(2, &["8 Mbit/s", "8 MB/s"]);
    site.run(&["get", "a", "-", "--class", "urgent"]).fails(2, &["interactive"]);
    site.run(&["put", "-", "a", "--content-type", "vidéo"]).fails(2, &["video/mp4"]);
    site.run(&["serve", "--listen", "7420"]).fails(2, &["127.0.0.1:7420"]);
    assert!(site.files_in(".").is_empty());
}

#[test]
fn a_missing_or_faulty_configuration_is_explained() {
    let site = Site::empty();
    site.run(&["ls"]).fails(1, &["no tierstream.toml", "--config", "tierstream serve"]);
    site.run(&["ls", "--config", "other.toml"]).fails(1, &["other.toml", "create it"]);
    site.write("tierstream.toml", "[dram]\nsiez = \"8 MiB\"\n");
    site.run(&["init"]).fails(1, &["tierstream.toml:2:1", "\n2 | siez", "size"]);
    assert_eq!(site.files_in("."), ["tierstream.toml"]);
}

#[test]
fn paths_start_at_the_configuration_and_its_warnings_stay_out_of_the_results() {
    let (pool, elsewhere) = (Site::empty(), Site::empty());
    pool.configure(Backend::Auto, &format!("fast.buffer = \"always\"\n{TWO_DISKS}"));
    let file = pool.path("tierstream.toml");
    let file = file.to_str().unwrap();
    elsewhere.run(&["--config", file, "init"]).text();

    let listed = elsewhere.run(&["ls", "--json", "--config", file]);
    assert!(listed.stderr.contains("warning: ") && listed.stderr.contains("tierstream.toml:4"));
    assert_eq!(listed.text(), "{\"objects\":[]}\n");
    assert!(elsewhere.files_in(".").is_empty());
    assert_eq!(pool.files_in("."), ["disk0", "disk1", "state", "tierstream.toml"]);
}
