//! A program written against the first release. It is only compiled, and must go on compiling as it stands.
//!
//! It names each public item with its type, so a change that would break a user breaks this first. Add to it
//! what a release adds, and never change what is here.

#![expect(dead_code, reason = "compiling is the check")]

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::io;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tierstream::*;
use tokio::io::{AsyncBufRead, AsyncSeek, AsyncWrite};

/// Each struct has these public fields, of these types.
macro_rules! fields {
    ($($owner:ty { $($($field:ident)+: $type:ty),+ })+) => {$(
        const _: fn($owner) = |it| {
            is_data(&it);
            $($(let _: $type = it.$field;)+)+
        };
    )+};
}

/// Each enum has these variants.
macro_rules! variants {
    ($($owner:ident: $($variant:ident)+;)+) => {$(
        const _: &[$owner] = &[$($owner::$variant),+];
        const _: fn($owner) = |it| is_value(it);
    )+};
}

fn is_data(_: &(impl Clone + Debug + Send + Sync + Serialize + DeserializeOwned)) {}
fn is_value(_: impl Copy + Debug + Eq + Send + Sync) {}
fn is_text<T: FromStr + Display>() {}
fn is_error<T: std::error::Error + Send + Sync + 'static>() {}
fn is_handle<T: Debug + Send + Unpin + 'static>() {}

fields! {
    ObjectInfo {
        name: String, size: u64, modified: SystemTime, content_type: Option<String>, version: Version,
        tiers: Tiers, pinned held: bool, play_rate: Option<PlayRate>, media: Option<Media>,
        recording: Option<Recording>
    }
    Tiers { dram_bytes fast_bytes disk_bytes remote_bytes: u64 }
    PlayRate { rate: Rate, source: RateSource }
    Media { container: Container, duration: Duration, mean_rate peak_rate: Rate }
    Recording { began: SystemTime, state: RecordingState }
    Selected { objects size_bytes: u64 }
    Room { rate_bytes_per_second more_streams: u64, resource: Resource }
    Refusal { time: SystemTime, name: String, rate_bytes_per_second: Option<u64>, resource: Resource }
    StreamInfo {
        name: String, writing late: bool, state: StreamState, class: Class,
        rate_bytes_per_second end_bytes: Option<u64>,
        position_bytes buffer_bytes fast_buffer_bytes reserved_bytes: u64
    }
    Status {
        objects admitted refused underruns repaired_bytes degraded_objects: u64,
        retention_removed_bytes: u64, io_backend: String, breakdown: Option<String>,
        streams: StreamStatus, refused_for: BTreeMap<String, u64>, recent_refusals: Vec<Refusal>,
        dram: DramStatus, cache: CacheStatus, flow: FlowStatus, devices: Vec<DeviceStatus>,
        rebuild: RebuildStatus, scrub: ScrubStatus, recordings: RecordingStatus
    }
    StreamStatus { active direct buffered cached paused waiting unreserved: u64 }
    DramStatus { size_bytes reservable_bytes reserved_bytes used_bytes cached_bytes: u64 }
    CacheStatus { from_dram_bytes from_fast_bytes from_disk_bytes promoted_bytes pinned_bytes: u64 }
    FlowStatus {
        disk_to_dram_bytes disk_to_fast_bytes fast_to_dram_bytes: u64,
        dram_to_disk_bytes dram_to_fast_bytes fast_to_disk_bytes: u64
    }
    DeviceStatus {
        tier: Tier, number: Option<u32>, path: PathBuf, health: Health,
        library modelled direct_io asleep: bool, leaving_bytes wear_budget_bytes: Option<u64>,
        capacity_bytes used_bytes cached_bytes evicted_bytes wear_bytes read_bytes written_bytes: u64,
        streams errors read_around_bytes preemptions expired_reads: u64,
        cycle_seconds slack_seconds drift busy_seconds: f64
    }
    RebuildStatus {
        running: bool, done_bytes remaining_bytes moved_bytes: u64, remaining_seconds: Option<f64>,
        obstacle: Option<String>
    }
    ScrubStatus {
        running: bool, checked_bytes total_bytes repaired_bytes damaged_objects: u64,
        remaining_seconds: Option<f64>, damaged: Vec<String>, finished_at: Option<SystemTime>
    }
    ScrubStatus { skipped_bytes: u64 }
    RecordingStatus { active cut_short: u64, lag_seconds: f64 }
}

variants! {
    Class: Interactive Stream BestEffort Background;
    Container: Mp4 Matroska MpegTs Mp3 Flac;
    Health: Sound Slow Failed Absent;
    Join: Start Live;
    RateSource: Request Object Rule Container;
    RecordingState: Growing Complete CutShort;
    Reserve: Now Sustained;
    Resource: DiskTime FastTime FastSpace FastWear Dram;
    StreamState: Direct Buffered Cached Paused Waiting Unreserved;
    Tier: Disk Fast Remote;
}

fn values(error: ConfigError, config: Config) {
    let _: [Result<Config, ConfigError>; 2] = [Config::load("file"), Config::parse("", "folder")];
    let _: (&[String], Option<usize>, bool) =
        (config.warnings(), error.line(), error.is_not_found());
    let _: [u64; 3] = [Size::from_bytes(1), Size::kib(1), Size::mib(1)].map(Size::bytes);
    let _: Option<u64> = Rate::from_bytes_per_second(1).map(Rate::bytes_per_second);
    let _: Option<u8> = Priority::new(1).map(Priority::get);
    let _: [Priority; 3] = [Priority::MIN, Priority::default(), Priority::MAX];
    let _: [Result<Speed>; 2] = [Speed::try_from(-8), "8".parse()];
    let _: [Condition; 2] = [Condition::Absent, Condition::Present.clone()];
    let _: [Selection; 2] = [Selection::Name(String::new()), Selection::Prefix(String::new())];
    let _: [&str; 3] = [Class::Stream.name(), Reserve::Now.name(), Resource::Dram.name()];
    let _: [&str; 3] = [Tier::Disk.name(), Health::Sound.name(), RecordingState::Growing.name()];
    let _ = (is_text::<Size>, is_text::<Rate>, is_text::<Priority>, is_text::<Version>);
    let _ = (is_text::<Class>, is_text::<Reserve>);
    let _ = (is_error::<Error>, is_error::<ConfigError>, is_error::<UnitError>);
    let _ = (is_handle::<Engine>, is_handle::<Reader>, is_handle::<Writer>, is_handle::<Feed>);
}

fn errors(error: io::Error) -> io::Error {
    match Error::from(error) {
        Error::Refused { resource, .. } => drop::<Vec<Resource>>(vec![resource]),
        Error::NotFound { name: text, .. }
        | Error::ConditionFailed { name: text, .. }
        | Error::Held { name: text, .. }
        | Error::Recording { name: text, .. }
        | Error::Invalid { message: text, .. }
        | Error::ReadOnly { message: text, .. } => drop::<String>(text),
        Error::Dropped { device: path, .. } | Error::InUse { path, .. } => drop::<PathBuf>(path),
        Error::Unavailable { path, message, .. } | Error::Setup { path, message, .. } => {
            drop::<(PathBuf, String)>((path, message));
        }
        Error::Corrupt { device: path, source, .. } | Error::Storage { path, source, .. } => {
            drop::<(PathBuf, io::Error)>((path, source));
        }
        Error::Full { needed, free, .. } | Error::CacheFull { needed, free, .. } => {
            drop::<Vec<Size>>(vec![needed, free]);
        }
        Error::TooManyOpenFiles { cause, cure, .. } => drop::<[String; 2]>([cause, cure]),
        Error::Config(error) => drop::<ConfigError>(error),
        Error::Io(error) => return error,
        Error::Expired { .. } | Error::Changed { .. } => {}
        other => return other.into(),
    }
    io::ErrorKind::Other.into()
}

/// It is `Send`, so every call can be made in a spawned task.
fn calls(config: Config, rate: Rate, speed: Speed) -> impl Future<Output = Result<()>> + Send {
    let (class, priority, wait) = (Class::Stream, Priority::MAX, Duration::ZERO);
    let (now, read) = (SystemTime::now(), ReadOptions::new);
    async move {
        let _: Engine = Engine::init(&config).await?;
        let engine: Engine = Engine::open(&config).await?.clone();

        let options = WriteOptions::new().rate(rate).class(class).priority(priority).deadline(wait);
        let options = options.size(1).play_rate(rate).content_type("video/mp4").record();
        let writer: Writer = engine.write("a", options.clone().only_if(Condition::Absent)).await?;
        let _: &(dyn AsyncWrite + Send) = &writer;
        let _: ObjectInfo = writer.finish().await?;
        let _: ObjectInfo = engine.write("a", options).await?.cut_short().await?;

        let options = read().rate(rate).class(class).priority(priority).deadline(wait);
        let mut reader: Reader = engine.read("a", options.reserve(Reserve::Now).range(1..)).await?;
        let _: (&(dyn AsyncBufRead + Send), &(dyn AsyncSeek + Send)) = (&reader, &reader);
        let _: Option<Bytes> = reader.next_chunk().await?;

        let mut feed: Feed = engine.follow("a", Join::Live, read()).await?;
        let _: Option<&ObjectInfo> = feed.info();
        let _: Option<Bytes> = feed.next_chunk().await?;
        let _: Feed = engine.footage("a", now.., read()).await?;
        let _: Feed = engine.scan("a", speed, Some(wait), read()).await?;

        let _: [ObjectInfo; 2] = [engine.stat("a").await?, engine.examine("a").await?];
        let page = ListOptions::new().prefix("a").after("a").during(..now).limit(1);
        let _: Vec<ObjectInfo> = engine.list(page).await?;
        let () = engine.remove("a").await?;
        let () = engine.remove_if("a", Condition::Is(reader.info().version)).await?;

        let _: [Selected; 5] = [
            engine.pin(Selection::name("a")).await?,
            engine.unpin(Selection::name("a")).await?,
            engine.prefetch(Selection::prefix("a")).await?,
            engine.hold(Selection::prefix("a"), now..=now).await?,
            engine.release(Selection::prefix("a"), ..).await?,
        ];
        let _: Vec<Selection> = engine.pins();

        let number: u32 = engine.add_disk(&config, "path").await?;
        let number: u32 = engine.replace_disk(number, &config, "path").await?;
        let () = engine.remove_disk(number).await?;
        let () = engine.begin_scrub().await?;

        let _: (Status, Vec<StreamInfo>, Room) =
            (engine.status(), engine.streams(), engine.room(rate));
        engine.publish_metrics();
        Ok(())
    }
}

// Added after 0.1.0.

fields! {
    Status { conditions: Vec<HealthCondition> }
    HealthCondition { kind: ConditionKind, severity: Severity, subject: Option<String>, cause cure: String }
}

variants! {
    Container: Avi MpegPs;
    Severity: Warning Critical;
    ConditionKind:
        BrokenDown DiskAbsent DiskFailed DiskSlow DisksShareDrive DeviceErrors FastDeviceLost WearBudgetSpent
        RemoteUnavailable LibraryMissing PoolFull PoolNearlyFull ObjectsDamaged ObjectsDegraded
        BackgroundWorkFailing Underruns StreamsRefused OpenFilesExhausted RecordingLag RecordingCutShort
        ClockJumped HoldsExceedBudget RetentionExceedsRoom;
}

fn conditions(condition: HealthCondition) -> String {
    let _: [&str; 2] = [condition.kind.name(), condition.severity.name()];
    condition.to_string()
}

fields! {
    Status { retention_held_bytes: u64 }
    Hold { range: HoldRange, except: Vec<HoldRange>, made: Option<SystemTime>, objects size_bytes: u64 }
    HoldRange { selection: Selection, from to: Option<SystemTime> }
}

fn holds(engine: &Engine) -> impl Future<Output = Result<Vec<Hold>>> + Send {
    engine.holds()
}

fn accept_clock(engine: &Engine) -> impl Future<Output = Result<Duration>> + Send {
    engine.accept_clock()
}
