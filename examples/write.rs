//! Stores two objects: a file of known length, and a recording at a reserved rate.
//!
//! `cargo run --example write`

use tierstream::{Config, Engine, ListOptions, WriteOptions};
use tokio::io::AsyncWriteExt;

const POOL: &str = r#"
    [[disks.devices]]
    path = "disk0"
    size = "64 MB"
    model = "hdd-7200"  # without this, `init` measures the real device
"#;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let engine = Engine::init(&Config::parse(POOL, &folder)?).await?;

    // With the length given, a pool that is too full says so before any byte is copied.
    let notes = b"Camera 1 faces the gate.";
    let options = WriteOptions::new().size(notes.len() as u64).content_type("text/plain");
    let mut writer = engine.write("cameras/notes.txt", options).await?;
    writer.write_all(notes).await?;
    writer.finish().await?;

    // With a rate, a source that keeps to it never has to wait, however busy the disk gets.
    let options = WriteOptions::new().rate("4 Mbit/s".parse()?);
    let mut writer = engine.write("cameras/1/0001.ts", options).await?;
    for frame in 0..100 {
        writer.write_all(&[frame; 20_000]).await?;
    }
    // Only this makes the object visible and durable. A writer that is dropped leaves no trace.
    writer.finish().await?;

    for object in engine.list(ListOptions::new().prefix("cameras/")).await? {
        println!("{:>8} bytes  {}", object.size, object.name);
    }
    Ok(())
}
