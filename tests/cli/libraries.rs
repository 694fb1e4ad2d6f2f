//! `serve FOLDER`, and the commands on a library.

use rustix::process::Signal;

use crate::common::{disk, film};
use crate::process::Process;
use crate::site::{SERVE, Site, unformatted};

const LIBRARY: &str = "[[libraries]]\nname = 'films'\npath = 'films'\n";

/// The state would go inside the folder if `XDG_STATE_HOME` were followed.
fn serve_folder(site: &Site, more: &[&str]) -> Process {
    let mut command = site.command(&[&SERVE[..], &["my films"], more].concat());
    command.env("XDG_STATE_HOME", site.path("my films/state")).env("HOME", site.path("home"));
    let mut server = Process::start(&mut command);
    assert!(server.first_line().starts_with("listening on"), "{}", server.finish().stderr);
    server
}

#[test]
fn a_folder_is_served_with_no_configuration_and_is_left_as_it_is() {
    let (site, states) = (Site::empty(), "home/.local/state/tierstream");
    site.write("my films/a", film(3_000_000));
    for is_first in [true, false] {
        let server = serve_folder(&site, &[]);
        let [state] = &site.files_in(states)[..] else { panic!("there is not one state") };
        let config = format!("{states}/{state}/tierstream.toml");
        assert!(
            site.run(&["get", "my films/a", "-", "--config", &config]).bytes() == film(3_000_000)
        );
        let mut bare = site.command(&["ls"]);
        Process::start(bare.env("HOME", site.path("home"))).finish().fails(1, &[&config]);
        let log = server.stop(Signal::TERM).stderr;
        assert!(log.contains("/objects/my films/") && log.contains(&config), "{log}");
        assert_eq!(log.contains("measuring"), is_first, "{log}");
    }
    assert_eq!([site.files_in("."), site.files_in("my films")].concat(), ["home", "my films", "a"]);
}

#[test]
fn a_folder_takes_its_rules_from_a_configuration() {
    let site = Site::empty();
    site.write("my films/a", b"film");
    site.write("rules.toml", "rules = [{ prefix = '', rate = '1 MB/s' }]");
    site.write("tierstream.toml", LIBRARY);
    let _server = serve_folder(&site, &["--config", "rules.toml"]);
    site.assert_holds("my films/a", b"film");
    assert_eq!(site.status().admitted, 1);
    site.run(&["serve", "typo"]).fails(1, &["cannot serve typo", "check the path"]);
    site.run(&["serve", "rules.toml"]).fails(1, &["is not a folder"]);
}

#[test]
fn libraries_alone_need_no_init_and_can_be_given_a_disk() {
    unformatted(LIBRARY, |site| {
        site.run(&["ls"]).fails(1, &["films", "mount it"]);
        site.write("films/a", b"film");
        site.assert_holds("films/a", b"film");
        site.run(&["status"]).prints(&["library"]);
        site.run(&["profile"]).prints(&["films", "no file was long enough"]);
        let figures = site.run(&["init"]).text();
        assert!(
            figures.contains("films (library, ") && !figures.contains("slow write"),
            "{figures}"
        );
        let drive = &site.run(&["init", "--json"]).json()["devices"][0];
        assert!(drive["library"] == true && drive["write"].is_null(), "{drive}");
        site.run(&["check"]).text();
        site.run(&["scrub"]).text();
        site.run(&["rm", "films/a"]).fails(1, &["read-only"]);
        site.try_put("b", b"").fails(1, &["only libraries", "disk add"]);

        site.edit_configuration(|text| text + &disk("disk0"));
        site.run(&["init"]).fails(1, &["no disk was formatted", "tierstream disk add \"", "disk0"]);
        site.run(&["disk", "add", "disk0"]).text();
        site.put("b", b"stored");
        assert_eq!(site.names(), ["b", "films/a"]);
        site.assert_holds("b", b"stored");
    });
}
