//! `put`: stores a file as an object, whole or not at all.

use std::path::PathBuf;

use tierstream_config::{Config, Rate, Size};

use super::failure::Outcome;
use super::output::{Format, printable};
use super::pool::{Pool, ServiceFlags, Source};
use crate::store::Name;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The file to read, or - for standard input
    file: PathBuf,

    /// The object's name; an object that has it already is replaced
    name: String,

    #[command(flatten)]
    service: ServiceFlags,

    #[command(flatten)]
    details: Details,

    #[command(flatten)]
    format: Format,
}

/// What is said of the object that is to be stored.
#[derive(clap::Args)]
pub(super) struct Details {
    /// Store this rate with it, for readers that give none
    #[arg(long, value_name = "RATE")]
    pub(super) play_rate: Option<Rate>,

    /// The media type to serve it with, such as video/mp4
    #[arg(long, value_name = "TYPE", value_parser = media_type)]
    pub(super) content_type: Option<String>,

    /// Make it a recording: readable as it grows, and kept if this is interrupted
    #[arg(long)]
    pub(super) record: bool,
}

/// An HTTP header could not carry anything else to the server.
fn media_type(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    if text.is_empty() || !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
        return Err("write it in printable ASCII, like video/mp4");
    }
    Ok(text.to_owned())
}

pub(super) async fn run(config: &Config, arguments: Arguments) -> Outcome {
    let Arguments { file, name, service, details, format } = arguments;
    Name::new(&name)?;
    // This waits for the other end of a pipe, which may need the pool itself: `get a - | put - b`.
    let source = Source::open(&file, &name).await?;
    let pool = Pool::open(config).await?;
    let stored = pool.put(&name, source, service, &details).await?;
    pool.settle().await?;
    format.show(&stored, |stored| {
        format!("stored {} ({})", printable(&stored.name), Size::from_bytes(stored.size))
    })
}
