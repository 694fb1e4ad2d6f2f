//! What valid files come to.

use std::path::Path;
use std::time::Duration;

use tierstream_config::settings::*;
use tierstream_config::{Class, Config, Rate, Size};

use crate::{settings, with_disk};

fn megabytes_per_second(count: u64) -> Rate {
    Rate::from_bytes_per_second(count * 1_000_000).unwrap()
}

#[test]
fn one_disk_is_a_whole_configuration() {
    let expected = Settings {
        libraries: Vec::new(),
        state_dir: "/pool/state".into(),
        dram: Dram::default(),
        fast: Fast::default(),
        disks: Disks {
            layout: ArrayLayout::Spread,
            stripe_unit: Size::mib(8),
            rebalance: true,
            scrub_every: Some(Duration::from_secs(30 * 86_400)),
            sleep: None,
            devices: vec![Device {
                path: "/pool/disk".into(),
                size: None,
                model: None,
                wear: WearBudget::default(),
                tracks: None,
            }],
        },
        rules: Vec::new(),
        admission: Admission::default(),
        floors: Floors::default(),
        scheduling: Scheduling::default(),
        placement: Placement::default(),
        recording: tierstream_config::settings::Recording { sync_every: Duration::from_secs(2) },
        remote: None,
        media: Media {
            detect_rates: true,
            reserve: tierstream_config::Reserve::Sustained,
            scan: tierstream_config::settings::Density::Sequential,
            scan_height: 6,
        },
        io: Io::default(),
        server: Server::default(),
    };
    assert_eq!(settings(""), expected);
}

#[test]
fn every_key_reaches_its_setting() {
    let read = settings(
        r#"
        state_dir = "./var/state/"
        dram = { size = 0x400000, read_ahead = 0, cache = false }
        floors = { interactive = "30%", best_effort = "59.9%", background = "0.1%" }
        io = { backend = "io_uring", direct = false }

        [fast]
        policy = "partitioned"
        balance = "Round Robin"
        buffer = "never"
        cache = "off"
        promotion = "LRU"
        [[fast.devices]]
        path = "/mnt/nvme"
        size = "8 MiB"
        drive_writes_per_day = 2
        drive_size = "1 GiB"
        model = { bandwidth = "5 MB/s", latency = "3 ms" }

        [admission]
        mode = "aggressive"
        start_within = "1 s"
        pause_after = "2 s"
        jitter = 0
        failure_reserve = false
        max_cycle = "4 s"

        [server]
        listen = "localhost:0"
        token = "abc"
        protect_reads = true
        max_connections = 1_000
        stop_within = "5 s"
        "#,
    );
    let seconds = Duration::from_secs;
    assert_eq!(read.state_dir.to_str(), Some("/pool/var/state"));
    assert_eq!(
        read.dram,
        Dram { size: Size::mib(4), read_ahead: Size::from_bytes(0), cache: false }
    );
    let Floors { interactive, best_effort, background } = read.floors;
    assert_eq!(
        [interactive, best_effort, background].map(|share| share.fraction()),
        [0.3, 0.599, 0.001]
    );
    assert_eq!(read.io, Io { backend: Backend::IoUring, direct: false });
    let model = Some(Model::flat(megabytes_per_second(5), Duration::from_millis(3)));
    let wear = WearBudget { drive_writes_per_day: Some(2.0), drive_size: Some(Size::mib(1024)) };
    let fast = Fast {
        policy: BankPolicy::Partitioned,
        balance: Balance::RoundRobin,
        buffer: Buffering::Never,
        cache: CacheLayout::Off,
        promotion: Promotion::Lru,
        devices: vec![Device {
            path: "/mnt/nvme".into(),
            size: Some(Size::mib(8)),
            model,
            wear,
            tracks: None,
        }],
    };
    assert_eq!(read.fast, fast);
    let admission = Admission {
        mode: AdmissionMode::Aggressive,
        start_within: seconds(1),
        pause_after: seconds(2),
        jitter: seconds(0),
        max_cycle: seconds(4),
        failure_reserve: false,
    };
    assert_eq!(read.admission, admission);
    let Server { listen, token, protect_reads, max_connections, stop_within } = read.server;
    assert_eq!(listen.to_string(), "127.0.0.1:0");
    assert_eq!(token.unwrap().expose(), "abc");
    assert_eq!((protect_reads, max_connections, stop_within), (true, 1000, seconds(5)));
}

#[test]
fn flash_has_a_wear_budget_unless_it_is_modelled_or_let_off() {
    let daily = |keys: &str| {
        let read = settings(&format!("fast.devices = [{{ path = 'f', {keys} }}]"));
        read.fast.devices[0].wear.daily(Size::from_bytes(1000)).map(Size::bytes)
    };
    let keys = ["count = 1", "model = 'mems-g3'", "drive_writes_per_day = 'unlimited'"];
    assert_eq!(keys.map(daily), [Some(300), None, None]);
}

#[test]
fn a_count_may_be_in_quotes() {
    assert_eq!(settings("server.max_connections = '64'").server.max_connections, 64);
}

#[test]
fn the_longest_prefix_wins_in_any_order() {
    let read = settings(
        "rules = [
            { prefix = 'a/', rate = '1 MB/s' },
            { prefix = 'a/b/', class = 'background' },
            { prefix = 'a', rate = '2 MB/s', class = 'stream' },
        ]",
    );
    let found = |name| read.rule_for(name).map(|rule| (rule.rate, rule.class));
    assert_eq!(found("a/b/c"), Some((None, Some(Class::Background))));
    assert_eq!(found("a/c"), Some((Some(megabytes_per_second(1)), None)));
    assert_eq!(found("ab"), Some((Some(megabytes_per_second(2)), Some(Class::Stream))));
    assert_eq!(found("b"), None);
}

#[test]
fn a_relative_folder_is_made_absolute() {
    let here = std::env::current_dir().unwrap();
    for folder in ["", ".", "pool"] {
        let config = Config::parse("disks.devices = [{ path = 'd' }]", folder).unwrap();
        assert_eq!(config.settings().disks.devices[0].path, here.join(folder).join(Path::new("d")));
    }
}

#[test]
fn every_form_of_loopback_needs_no_token() {
    for address in ["127.0.0.2:80", "[::1]:80", "[::ffff:127.0.0.1]:80", "LocalHost:80"] {
        assert_eq!(settings(&format!("server.listen = '{address}'")).server.listen.port(), 80);
    }
}

#[test]
fn doubtful_settings_load_with_a_warning() {
    for (toml, warning) in [
        ("fast.buffer = 'always'", "no fast device"),
        ("rules = [{ prefix = 'films/*' }]", "letter for letter"),
        ("rules = [{ prefix = '/films' }]", "letter for letter"),
        ("admission.jitter = '2 s'", "uses up all"),
        ("server = { listen = '0.0.0.0:80', token = 'abc' }", "easy to guess"),
        (
            "fast = { policy = 'partitioned', devices = [{ path = 'f' }] }\n[[disks.devices]]\npath = 'd'",
            "only 1 of the 2 disks",
        ),
    ] {
        let config = with_disk(toml).unwrap();
        assert!(
            matches!(config.warnings(), [only] if only.contains(warning)),
            "{:?}",
            config.warnings()
        );
    }
}

#[test]
fn every_key_of_scheduling_reaches_its_setting() {
    let read = settings(
        r#"
        [scheduling]
        ordering = "Step Sweep"
        learn = false
        preemption = "never"
        chunk = "64 KiB"
        just_in_time = false
        split_seeks = true
        migration = "just_in_time"
        mirror_reads = "split"
        coordinate = false
        "#,
    );
    let expected = Scheduling {
        ordering: Ordering::StepSweep,
        learn: false,
        preemption: Preemption::Never,
        chunk: Some(Size::kib(64)),
        just_in_time: false,
        split_seeks: true,
        migration: Migration::JustInTime,
        mirror_reads: MirrorReads::Split,
        coordinate: false,
    };
    assert_eq!(read.scheduling, expected);
}
