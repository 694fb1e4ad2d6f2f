//! Admits viewers until the disk is full, and shows what the one who is refused can do.
//!
//! `cargo run --example refusal`

use tierstream::{Config, Engine, Error, ReadOptions, WriteOptions};

const POOL: &str = r#"
    [[disks.devices]]
    path = "disk0"
    size = "64 MB"
    model = { bandwidth = "20 MB/s", latency = "5 ms" }
"#;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let engine = Engine::init(&Config::parse(POOL, &folder)?).await?;
    let mut film = engine.write("film", WriteOptions::new()).await?;
    tokio::io::copy(&mut &vec![0; 4_000_000][..], &mut film).await?;
    film.finish().await?;

    // A refusal comes at once, opens nothing, and costs the admitted viewers nothing.
    let mut viewers = Vec::new();
    for rate in ["40 Mbit/s", "8 Mbit/s"] {
        let options = ReadOptions::new().rate(rate.parse()?);
        loop {
            match engine.read("film", options.clone()).await {
                Ok(reader) => viewers.push(reader),
                Err(Error::Refused { resource, .. }) => {
                    println!("{} playing; no {resource} for one more at {rate}", viewers.len());
                    break;
                }
                Err(other) => return Err(other.into()),
            }
        }
    }

    // A read without a rate is never refused. It gets the time that the streams leave.
    let mut preview = engine.read("film", ReadOptions::new().range(..100_000)).await?;
    let copied = tokio::io::copy(&mut preview, &mut tokio::io::sink()).await?;
    println!("read {copied} bytes without a reservation");

    // Dropping a reader gives its room back.
    drop(viewers.remove(0));
    engine.read("film", ReadOptions::new().rate("8 Mbit/s".parse()?)).await?;
    println!("one viewer left, and another was admitted");
    Ok(())
}
