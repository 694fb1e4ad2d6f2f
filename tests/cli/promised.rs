//! Holds the product to `promised.txt`, the names that every later release must keep.
//!
//! Each test asks the real program what it has, as a user could: by its help, its advice on a wrong key, its
//! index of routes and its output. A name that has gone fails, and so does one that is not on the list yet.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::net::TcpStream;

use rustix::process::Signal;
use serde_json::Value;
use tierstream::Config;
use tierstream_config::settings::Backend;

use crate::common::{FAST_DEVICE, TWO_DISKS, disk};
use crate::process::{Process, wait_for};
use crate::site::Site;

/// Names of one kind, each with the thing that it belongs to.
#[derive(Default)]
struct Names(BTreeSet<(String, String)>);

impl Names {
    fn add<'a>(&mut self, owner: &str, names: impl IntoIterator<Item = &'a str>) {
        self.0.extend(names.into_iter().map(|name| (owner.to_owned(), name.to_owned())));
    }

    /// Every field in `value`, at any depth. All designs have the same fields, so they count as one.
    fn add_fields(&mut self, owner: &str, value: &Value) {
        for item in value.as_array().into_iter().flatten() {
            self.add_fields(&format!("{owner}[]"), item);
        }
        for (field, value) in value.as_object().into_iter().flatten() {
            self.add(owner, [field.as_str()]);
            let step = if owner.ends_with(".designs") { "*" } else { field };
            self.add_fields(&format!("{owner}.{step}"), value);
        }
    }

    /// Those that `other` lacks, as lines of the list.
    fn beyond(&self, other: &Self, kind: &str) -> String {
        let mut lines = BTreeMap::<_, Vec<&str>>::new();
        for (owner, name) in self.0.difference(&other.0) {
            lines.entry(owner).or_default().push(name);
        }
        lines
            .iter()
            .map(|(owner, names)| format!("{kind} {owner}: {}\n", names.join(" ")))
            .collect()
    }

    #[track_caller]
    fn assert_promised(&self, kind: &str) {
        let mut promised = Self::default();
        for line in include_str!("promised.txt").lines().filter_map(|it| it.strip_prefix(kind)) {
            let (owner, names) = line.split_once(": ").unwrap();
            promised.add(owner.trim(), names.split(' '));
        }
        let (gone, new) = (promised.beyond(self, kind), self.beyond(&promised, kind));
        assert!(gone.is_empty(), "users rely on these, so bring them back:\n{gone}");
        assert!(new.is_empty(), "if these can be kept for good, add them to promised.txt:\n{new}");
    }
}

/// A served pool with something of everything.
struct Served {
    site: Site,
    server: Process,
}

impl Served {
    fn start() -> Self {
        let site = Site::empty();
        let devices = format!("{TWO_DISKS}{FAST_DEVICE}drive_writes_per_day = 1000\n");
        site.configure(Backend::Auto, &devices);
        site.run(&["init"]).text();
        Self { server: site.serve(), site }
    }

    /// The head and the body of the answer.
    fn ask(&mut self, method: &str, path: &str) -> (String, String) {
        let line = self.server.first_line();
        let address = line.split_once("//").unwrap().1;
        let (mut socket, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        write!(socket, "{method} {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").unwrap();
        socket.read_to_string(&mut answer).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        (head.to_owned(), body.to_owned())
    }

    fn json(&mut self, method: &str, path: &str) -> Value {
        serde_json::from_str(&self.ask(method, path).1).unwrap()
    }
}

#[test]
fn commands_and_flags() {
    let (site, mut names) = (Site::empty(), Names::default());
    let mut unseen = vec!["tierstream".to_owned()];
    while let Some(command) = unseen.pop() {
        let words = Vec::from_iter(command.split(' ').skip(1).chain(["-h"]));
        let help = site.run(&words).text();
        // A description that runs over is indented further than any name.
        let entries = |heading| {
            let lines = help.lines().skip_while(move |line| *line != heading).skip(1);
            let lines = lines.take_while(|line| !line.is_empty());
            lines.filter(|line| !line.starts_with(&" ".repeat(7))).map(str::split_whitespace)
        };
        let first_words = |heading| entries(heading).filter_map(|mut words| words.next());
        let flags = entries("Options:").flat_map(|it| it.take_while(|word| word.starts_with('-')));
        names.add(&command, flags.map(|flag| flag.trim_end_matches(',')));
        names.add(&command, first_words("Arguments:").chain(first_words("Commands:")));
        let inner = first_words("Commands:").filter(|&name| name != "help");
        unseen.extend(inner.map(|name| format!("{command} {name}")));
    }
    names.assert_promised("command");
}

#[test]
fn keys_and_their_choices() {
    let sections = "dram fast disks admission floors scheduling placement media recording io server \
                    prices";
    let sections = sections.split(' ').map(|name| (name, format!("[{name}]\n@")));
    let model = |keys: &str| format!("[[fast.devices]]\npath = 'b'\n[fast.devices.model]\n{keys}");
    let drive = |from: &str, to: &str| {
        let keys = "rpm = 7200\nsurfaces = 2\nseek = [[1, '1 ms'], [9, '2 ms']]\n\
                    zones = [{ cylinders = [0, 9999], sectors_per_track = 1000 }]\n";
        model(&keys.replacen(from, to, 1))
    };
    // Each kind of table, with `@` where a key can be tried in it.
    let tables = sections.chain([
        ("top", "@".to_owned()),
        ("fast.devices", "[[fast.devices]]\npath = 'b'\n@".to_owned()),
        ("disks.devices", "[[disks.devices]]\npath = 'b'\n@".to_owned()),
        ("libraries", "[[libraries]]\nname = 'b'\npath = 'b'\n@".to_owned()),
        ("remote", "[remote]\nbucket = 'b'\n@".to_owned()),
        ("rules", "[remote]\nbucket = 'b'\n[[rules]]\nprefix = 'b'\n@".to_owned()),
        ("workload", "[workload]\nstreams = 1\nrate = '1 MB/s'\n@".to_owned()),
        ("workload.mix", "[workload]\nstreams = 1\n[[workload.mix]]\n@".to_owned()),
        ("flat-model", model("bandwidth = '1 MB/s'\n@")),
        ("profile-model", model("profile = 'b.json'\n@")),
        ("mems-model", model("tips = 1\n@")),
        ("disk-model", drive("rpm", "@\nrpm")),
        ("disk-model.seek", drive("[[1, '1 ms'], [9, '2 ms']]", "{ @ }")),
        ("disk-model.zones", drive("cylinders", "@, cylinders")),
        ("disk-model.cache", drive("rpm", "cache = { @ }\nrpm")),
        ("disk-model.overheads", drive("rpm", "overheads = { @ }\nrpm")),
    ]);
    let mut names = Names::default();
    for (table, text) in tables {
        let advice = |entry: &str| {
            let toml = text.replace('@', entry) + "\n" + &disk("a");
            let error = Config::parse(&toml, "/pool").err().map(|error| error.to_string());
            let choices = error.as_ref().and_then(|error| error.split_once("the choices are "));
            let choices = choices.map_or("", |(_, rest)| rest.lines().next().unwrap());
            Vec::from_iter(choices.split('`').skip(1).step_by(2).map(str::to_owned))
        };
        let keys = advice("'?' = 0");
        assert!(!keys.is_empty(), "no keys were named for {table}");
        for key in keys {
            let choices = advice(&format!("{key} = '?'"));
            names.add(table, [key.as_str()]);
            names.add(&format!("{table}.{key}"), choices.iter().map(String::as_str));
        }
    }
    names.assert_promised("toml");
}

#[test]
fn routes_and_their_methods() {
    let (mut served, mut names) = (Served::start(), Names::default());
    let index = served.ask("GET", "/api").1;
    let paths = index.split_whitespace().filter(|word| word.starts_with('/')).chain(["/api"]);
    for path in paths.map(|word| word.split(['?', ',']).next().unwrap()) {
        let head = served.ask("PATCH", path).0;
        let allowed = head.lines().find_map(|line| line.strip_prefix("allow: "));
        names.add(path, allowed.unwrap_or_else(|| panic!("{path}: {head}")).split(','));
    }
    names.assert_promised("route");
}

#[test]
fn metrics_with_their_types_and_labels() {
    let (page, mut names) = (Served::start().ask("GET", "/metrics").1, Names::default());
    for line in page.lines() {
        if let Some((metric, kind)) = line.strip_prefix("# TYPE ").and_then(|it| it.split_once(' '))
        {
            names.add(metric, [kind]);
        } else if let Some((metric, labels)) = line.split_once('{') {
            names.add(metric, labels.split(',').map(|label| label.split_once('=').unwrap().0));
        }
    }
    names.assert_promised("metric");
}

#[test]
fn json_fields_of_a_pool() {
    let (mut served, mut names) = (Served::start(), Names::default());
    served.site.write("clip.ts", include_bytes!("../../media/tests/clips/h264.ts"));
    served.site.run(&["put", "clip.ts", "films/a.ts", "--record"]).text();
    served.ask("HEAD", "/objects/films/a.ts?examine=true");
    let mut upload = served.site.start(&["put", "-", "open"]);
    upload.feed(&vec![0; 1_000_000]);
    wait_for("the upload to show", || served.json("GET", "/api/streams?prefix=open")["total"] == 1);
    for (owner, method, path) in [
        ("error", "GET", "/objects/films/a.ts?rate=1TB/s"),
        ("/api/objects", "GET", "/api/objects?prefix=films/&delimiter=/"),
        ("/api/streams", "GET", "/api/streams"),
        ("/api/room", "GET", "/api/room?rate=1MB/s"),
        ("/api/tickets", "POST", "/api/tickets?name=films/a.ts"),
    ] {
        names.add_fields(owner, &served.json(method, path));
    }
    upload.finish().text();

    let Served { site, server } = served;
    site.edit_configuration(|text| text + &disk("disk2"));
    let mut run = |owner, line: &str| {
        let words = Vec::from_iter(line.split(' ').chain(["--json"]));
        names.add_fields(owner, &site.run(&words).json());
    };
    run("pin NAME", "pin films/a.ts");
    run("pin", "pin");
    run("hold", "hold films/a.ts");
    run("holds", "holds");
    run("release", "release films/a.ts");
    run("accept-clock", "accept-clock");
    run("scrub", "scrub");
    run("disk", "disk add disk2");
    run("status", "status");
    server.stop(Signal::TERM).text();
    run("init", "init");
    run("check", "check");
    run("check --rebuild-catalog", "check --rebuild-catalog");
    names.assert_promised("json");
}

#[test]
fn json_fields_of_the_studies() {
    let (site, mut names) = (Site::empty(), Names::default());
    site.write("s.toml", include_str!("../../config/scenarios/cost-2007.toml"));
    site.write("trace", "fio version 2 iolog\na read 0 4096\na write 8192 4096\n");
    let brief = "--set workload.streams=2 --set workload.duration=5s \
                 --set workload.interactive_per_second=5";
    for (owner, line) in [
        ("plan", "plan s.toml"),
        ("plan --viewers", "plan s.toml --viewers 10000"),
        ("compare", &format!("compare s.toml {brief}")),
        ("replay", "replay trace"),
        ("profile", "profile --model st39102lw-ultra2"),
    ] {
        let words = Vec::from_iter(line.split(' ').chain(["--json"]));
        names.add_fields(owner, &site.run(&words).json());
    }
    names.assert_promised("study");
}
