//! The configuration file of tierstream, and the units it is written in.
//!
//! A [`Config`] is a file that has been read and checked in full, so nothing
//! later has to doubt a setting. A file that fails gives a [`ConfigError`] that
//! shows the line and how to mend it.
//!
//! This crate is an internal part of `tierstream`. Depend on that instead: only the items that it exports
//! are kept from one release to the next.
//!
//! ```
//! use tierstream_config::Config;
//!
//! let toml = r#"
//!     [[disks.devices]]
//!     path = "disk0"
//!     size = "20 GB"
//! "#;
//! assert!(Config::parse(toml, "/srv/pool")?.warnings().is_empty());
//!
//! let error = Config::parse(&toml.replace("size", "sise"), "/srv/pool").unwrap_err();
//! assert_eq!(error.line(), Some(4));
//! assert!(error.to_string().contains("did you mean `size`?"));
//! # Ok::<(), tierstream_config::ConfigError>(())
//! ```

mod choice;
mod class;
mod config;
mod error;
mod excerpt;
mod priority;
mod read;
mod reserve;
#[doc(hidden)]
pub mod settings;
mod text;
mod units;

pub use class::Class;
pub use config::Config;
pub use error::ConfigError;
pub use priority::Priority;
pub use reserve::Reserve;
pub use units::{Rate, Size, UnitError};
#[doc(hidden)]
pub use units::{Share, parse_duration};

/// What `tierstream demo` plays. It is included here since a package has only the files of its own folder.
#[doc(hidden)]
pub const DEMO_SCENARIO: &str = include_str!("../scenarios/demo.toml");
