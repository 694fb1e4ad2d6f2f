//! The tier API on the host's disk, beside fio on io_uring with direct IO.
//! `docs/reference/benchmarks.md` has the method.
//!
//! Run it with `cargo bench --bench api`. It needs fio, and 5 GB in `TMPDIR` (`/var/tmp` by default).

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use tierstream::{Config, Engine, ReadOptions, WriteOptions};
use tokio::io::AsyncWriteExt;

type Outcome<T> = Result<T, Box<dyn Error>>;

const PIECE_BYTES: usize = 1 << 20;
const OBJECT_BYTES: u64 = 2 << 30;
const ROUNDS: usize = 7;

/// fio is credited with its best speed at any of these.
const QUEUE_DEPTHS: [u32; 2] = [8, 32];

const POOL: &str = r#"disks.devices = [{ path = "disk", size = "2200 MB" }]"#;

#[tokio::main]
async fn main() -> Outcome<()> {
    let work = tempfile::tempdir_in(std::env::var_os("TMPDIR").unwrap_or("/var/tmp".into()))?;
    let engine = Engine::init(&Config::parse(POOL, &work)?).await?;
    let file = work.path().join("fio");

    // The first round has the file system, and whatever lies beneath it, find room for the blocks.
    let (mut writes, mut reads) = (Vec::new(), Vec::new());
    for _ in 0..=ROUNDS {
        writes.push([write(&engine).await?, fio(&file, "write")?]);
        reads.push([read(&engine).await?, fio(&file, "read")?]);
        engine.remove("object").await?;
    }
    println!("MB/s   tierstream   fio  ratio     its range");
    report("read", &reads[1..]);
    report("write", &writes[1..]);
    Ok(())
}

/// Bytes a second, until the object is durable.
async fn write(engine: &Engine) -> Outcome<f64> {
    let mut piece = vec![0; PIECE_BYTES];
    fastrand::Rng::with_seed(1).fill(&mut piece);
    let began = Instant::now();
    let mut writer = engine.write("object", WriteOptions::new().size(OBJECT_BYTES)).await?;
    for _ in 0..OBJECT_BYTES / PIECE_BYTES as u64 {
        writer.write_all(&piece).await?;
    }
    writer.finish().await?;
    Ok(OBJECT_BYTES as f64 / began.elapsed().as_secs_f64())
}

async fn read(engine: &Engine) -> Outcome<f64> {
    let (began, mut bytes) = (Instant::now(), 0);
    let mut reader = engine.read("object", ReadOptions::new()).await?;
    while let Some(chunk) = reader.next_chunk().await? {
        bytes += chunk.len() as u64;
    }
    assert_eq!(bytes, OBJECT_BYTES);
    Ok(bytes as f64 / began.elapsed().as_secs_f64())
}

fn fio(file: &Path, direction: &str) -> Outcome<f64> {
    let at_depth = |depth| -> Outcome<f64> {
        let output = Command::new("fio")
            // Its buffers are then on huge pages like ours, which can double its speed.
            .env("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1")
            .args(["--name=peer", "--ioengine=io_uring", "--direct=1", "--end_fsync=1"])
            .args(["--output-format=json", &format!("--rw={direction}")])
            .args([format!("--bs={PIECE_BYTES}"), format!("--size={OBJECT_BYTES}")])
            .args([format!("--iodepth={depth}"), format!("--filename={}", file.display())])
            .output()
            .map_err(|error| format!("cannot run fio ({error}); install it"))?;
        let report: serde_json::Value = serde_json::from_slice(&output.stdout)?;
        Ok(report["jobs"][0][direction]["bw_bytes"].as_f64().ok_or("fio has given no speed")?)
    };
    QUEUE_DEPTHS.into_iter().try_fold(0.0, |best, depth| Ok(at_depth(depth)?.max(best)))
}

fn report(direction: &str, rounds: &[[f64; 2]]) {
    let sorted = |figure: fn(&[f64; 2]) -> f64| {
        let mut figures: Vec<_> = rounds.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        figures
    };
    let (ours, theirs) = (sorted(|it| it[0] / 1e6), sorted(|it| it[1] / 1e6));
    let (ratios, middle) = (sorted(|it| it[0] / it[1]), rounds.len() / 2);
    println!(
        "{direction:5} {:11.0} {:5.0} {:6.2}  {:.2} to {:.2}",
        ours[middle],
        theirs[middle],
        ratios[middle],
        ratios[0],
        ratios[rounds.len() - 1]
    );
}
