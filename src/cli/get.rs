//! `get`: copies an object to a file, a pipe or standard output.

use std::path::PathBuf;

use tierstream_config::Config;
use tokio::io::AsyncWriteExt;

use super::destination::Destination;
use super::failure::{Failure, Outcome};
use super::pool::{Pool, ServiceFlags};
use super::progress;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The object's name
    name: String,

    /// The file to write, or - for standard output
    file: PathBuf,

    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) async fn run(config: &Config, Arguments { name, file, service }: Arguments) -> Outcome {
    let is_stdout = ["-", "/dev/stdout"].iter().any(|stdout| file.as_os_str() == *stdout);
    let failed =
        Failure::cannot("write", if is_stdout { "standard output".as_ref() } else { &file });
    let opened = if is_stdout { Destination::stdout() } else { Destination::open(&file).await };
    let mut destination = opened.map_err(&failed)?;

    let pool = Pool::open(config).await?;
    let mut download = pool.get(&name, service).await?;
    let bar = progress::of_bytes(&name, download.size());
    while let Some(chunk) = download.next().await? {
        destination.file.write_all(&chunk).await.map_err(&failed)?;
        bar.inc(chunk.len() as u64);
    }
    destination.finish().await.map_err(&failed)?;
    pool.settle().await
}
