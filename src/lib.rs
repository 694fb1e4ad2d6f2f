//! A tiered storage manager for streams: an admitted stream never stalls.
//!
//! An [`Engine`] keeps objects on disks and streams them through DRAM and, where DRAM is too small for
//! the disks' long IOs, through a fast tier. A reader or writer that asks for a [`Rate`] is either
//! refused at once or gets that rate until it is dropped, whatever else is going on.
//!
//! ```
//! use tierstream::{Config, Engine, Error, ReadOptions, WriteOptions};
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let toml = r#"
//!     [[disks.devices]]
//!     path = "disk0"
//!     size = "64 MB"
//!     model = "hdd-7200"
//! "#;
//! let engine = Engine::init(&Config::parse(toml, &folder)?).await?;
//!
//! let mut writer = engine.write("films/short.mp4", WriteOptions::new()).await?;
//! writer.write_all(b"every frame of it").await?;
//! writer.finish().await?;
//!
//! let playing = ReadOptions::new().rate("8 Mbit/s".parse()?);
//! let mut film = Vec::new();
//! engine.read("films/short.mp4", playing).await?.read_to_end(&mut film).await?;
//! assert_eq!(film, b"every frame of it");
//!
//! let greedy = ReadOptions::new().rate("1 GB/s".parse()?);
//! let refusal = engine.read("films/short.mp4", greedy).await;
//! assert!(matches!(refusal, Err(Error::Refused { .. })));
//! # Ok(()) }
//! ```
//!
//! Start at [`Engine`]; [`Reader`] and [`Writer`] state what each promises, and [`Error`] what can go
//! wrong. The examples `write`, `read` and `refusal` each make a small pool of their own.
//!
//! # Compatibility
//!
//! A program that builds against one release builds against the later ones, and a pool opens in every
//! later one. That covers the items that are documented here, and not the inner crates: `tierstream-config`,
//! `-tiers`, `-policies`, `-scheduler`, `-simulator` and `-media`. Enums and structs may grow, so match them
//! with a wildcard arm and `..`. `docs/compatibility.md` in the source has the whole promise.

mod activity;
#[doc(hidden)]
pub mod cli;
mod compare;
mod conditions;
mod digest;
mod engine;
mod error;
mod footage;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod http;
mod library;
mod live;
mod metrics;
mod mount;
mod mount_table;
mod object;
mod open_files;
mod paths;
mod remote;
mod scenario;
mod speed;
mod status;
mod store;
mod text;
mod throttle;
#[cfg(test)]
mod trials;
mod wire;
#[cfg(all(fuzzing, not(test)))]
#[allow(dead_code, reason = "the fuzzer needs only a part of what the trials do")]
mod trials {
    pub(crate) mod fuzzing;
    mod machine;
    mod reference;
}

pub use bytes::Bytes;
pub use tierstream_config::{Class, Config, ConfigError, Priority, Rate, Reserve, Size, UnitError};
pub use tierstream_media::container::{Container, Media};

pub use self::activity::{Refusal, Room, StreamInfo, StreamState};
pub use self::conditions::{ConditionKind, HealthCondition, Severity};
pub use self::engine::{
    Engine, Feed, Hold, HoldRange, Join, ListOptions, ReadOptions, Reader, Selected, Selection,
    WriteOptions, Writer,
};
pub use self::error::{Error, Resource, Result};
pub use self::object::{
    Condition, ObjectInfo, PlayRate, RateSource, Recording, RecordingState, Tiers, Version,
};
pub use self::speed::Speed;
pub use self::status::{
    CacheStatus, DeviceStatus, DramStatus, FlowStatus, Health, RebuildStatus, RecordingStatus,
    ScrubStatus, Status, StreamStatus, Tier,
};

/// Has `cargo test` build the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/guides/embedding.md")]
struct Manual;
