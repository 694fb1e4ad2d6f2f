//! Plays an object at a reserved rate: a seek to its index, then chunks straight from the engine.
//!
//! `cargo run --example read`

use std::io::SeekFrom;

use tierstream::{Config, Engine, ReadOptions, WriteOptions};
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};

const POOL: &str = r#"disks.devices = [{ path = "disk0", size = "64 MB", model = "hdd-7200" }]"#;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let engine = Engine::init(&Config::parse(POOL, &folder)?).await?;
    let mut writer = engine.write("film", WriteOptions::new()).await?;
    writer.write_all(&vec![0; 5_000_000]).await?;
    writer.write_all(b"index").await?;
    writer.finish().await?;

    // The reservation lasts through every seek, until the reader is dropped.
    let mut reader = engine.read("film", ReadOptions::new().rate("8 Mbit/s".parse()?)).await?;
    let mut index = String::new();
    reader.seek(SeekFrom::End(-5)).await?;
    reader.read_to_string(&mut index).await?;
    println!("the last five of {} bytes are {index:?}", reader.info().size);

    // The rate is a floor. This disk has time to spare, so the loop runs at the disk's speed.
    reader.rewind().await?;
    let mut played = 0;
    while let Some(chunk) = reader.next_chunk().await? {
        played += chunk.len();
    }
    println!("played {played} bytes with {} underruns", engine.status().underruns);
    Ok(())
}
