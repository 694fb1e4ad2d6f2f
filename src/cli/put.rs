//! `put`: stores a file as an object, whole or not at all.

use std::path::PathBuf;

use tierstream_config::{Config, Rate, Size};

use super::failure::Outcome;
use super::output::{Format, printable};
use super::pool::{Pool, Source, Wish};
use crate::store::Name;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The file to read, or - for standard input
    file: PathBuf,

    /// The object's name; an object that has it already is replaced
    name: String,

    #[command(flatten)]
    wish: Wish,

    /// Store this rate with it, for readers that give none
    #[arg(long, value_name = "RATE")]
    play_rate: Option<Rate>,

    /// The media type to serve it with, such as video/mp4
    #[arg(long, value_name = "TYPE", value_parser = media_type)]
    content_type: Option<String>,

    #[command(flatten)]
    format: Format,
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
    let Arguments { file, name, wish, play_rate, content_type, format } = arguments;
    Name::new(&name)?;
    // This waits for the other end of a pipe, which may need the pool itself: `get a - | put - b`.
    let source = Source::open(&file, &name).await?;
    let pool = Pool::open(config).await?;
    let stored = pool.put(&name, source, wish, play_rate, content_type.as_deref()).await?;
    pool.settle().await?;
    format.show(&stored, |stored| {
        format!("stored {} ({})", printable(&stored.name), Size::from_bytes(stored.size))
    })
}
