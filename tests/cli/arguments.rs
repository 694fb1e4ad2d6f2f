//! Help, mistakes on the command line, and finding the configuration.

use tierstream_config::settings::Backend;

use crate::common::TWO_DISKS;
use crate::site::Site;

#[test]
fn every_command_shows_examples_and_is_in_the_manual_with_its_flags() {
    let (site, manual) = (Site::empty(), include_str!("../../docs/reference/cli.md"));
    site.run(&["--version"]).prints(&[env!("CARGO_PKG_VERSION")]);
    let commands = include_str!("promised.txt").lines();
    let commands = commands.filter_map(|line| line.strip_prefix("command tierstream "));
    for (command, names) in commands.map(|line| line.split_once(": ").unwrap()) {
        assert!(manual.contains(&format!("`{command}")), "{command}");
        for flag in names.split(' ').filter(|name| name.starts_with("--")) {
            assert!(manual.contains(flag), "{command} {flag}");
        }
        let help = Vec::from_iter(command.split(' ').chain(["--help"]));
        site.run(&help).prints(&["\nExamples:\n", &format!("tierstream {command}")]);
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
