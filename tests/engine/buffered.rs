//! Real bytes on the buffered route: disk, fast tier, DRAM, and the same way back.

use std::io::SeekFrom;

use tierstream::{Engine, ReadOptions, WriteOptions};
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio::task::JoinSet;

use crate::common::{FAST_DEVICE, TWO_DISKS, film};
use crate::pool::{Pool, assert_yields, with_pool};

const LEN: usize = 5_000_000;

fn buffering(when: &str) -> String {
    format!("[fast]\nbuffer = {when:?}\ncache = \"off\"\n{FAST_DEVICE}{TWO_DISKS}")
}

fn playing() -> ReadOptions {
    ReadOptions::new().rate("500 kB/s".parse().unwrap())
}

/// The bytes written to the fast device, and those read from it.
fn fast_traffic(pool: &Pool) -> [usize; 2] {
    let fast = pool.status().devices.pop().unwrap();
    [fast.written_bytes as usize, fast.read_bytes as usize]
}

#[test]
fn viewers_get_every_byte_through_the_fast_device() {
    with_pool(&buffering("always"), async |pool| {
        pool.put("a", &film(LEN)).await;
        assert_eq!(fast_traffic(pool), [0, 0], "only streams are buffered");

        let mut readers = Vec::new();
        for _ in 0..4 {
            readers.push(pool.read("a", playing()).await.unwrap());
        }
        assert_eq!(pool.status().streams.buffered, 4);
        let play = |mut reader| async move { assert_yields(&mut reader, &film(LEN)).await };
        JoinSet::from_iter(readers.into_iter().map(play)).join_all().await;
        assert!(fast_traffic(pool).iter().all(|&bytes| bytes >= 4 * LEN));
    });
}

#[test]
fn a_buffered_reader_seeks_back_and_forth() {
    with_pool(&buffering("always"), async |pool| {
        let bytes = film(LEN);
        pool.put("a", &bytes).await;
        let mut reader = pool.read("a", playing()).await.unwrap();
        let mut scene = vec![0; 300_000];
        for start in [0, 4_000_001, 17, 2_500_000, 2_810_000, LEN - scene.len()] {
            reader.seek(SeekFrom::Start(start as u64)).await.unwrap();
            reader.read_exact(&mut scene).await.unwrap();
            assert!(bytes[start..].starts_with(&scene), "at {start}");
        }
        assert!(fast_traffic(pool)[1] > 0);
    });
}

#[test]
fn a_recording_passes_through_the_fast_device_and_does_not_depend_on_it() {
    with_pool(&buffering("always"), async |pool| {
        let recording = WriteOptions::new().rate("2 MB/s".parse().unwrap());
        let writer = pool.begin("a", recording, &film(LEN)).await;
        writer.finish().await.unwrap();
        assert!(fast_traffic(pool).iter().all(|&bytes| bytes >= LEN));

        pool.close();
        std::fs::remove_dir_all(pool.folder.path().join("fast0")).unwrap();
        drop(Engine::init(&pool.config).await.unwrap());
        pool.reopen().await;
        pool.assert_holds("a", &film(LEN)).await;
    });
}

#[test]
fn auto_spares_the_fast_device_while_dram_is_enough() {
    with_pool(&buffering("auto"), async |pool| {
        pool.put("a", &film(LEN)).await;
        assert_yields(&mut pool.read("a", playing()).await.unwrap(), &film(LEN)).await;
        assert_eq!(fast_traffic(pool), [0, 0]);
    });
}

#[test]
fn viewers_decode_the_units_of_missing_disks_on_the_fast_device() {
    let disk = |number| {
        let model = "{ bandwidth = '100 MB/s', latency = '0.1 ms' }";
        format!("[[disks.devices]]\npath = 'disk{number}'\nsize = '16 MB'\nmodel = {model}\n")
    };
    // Readers keep a row only if the fast tier has the room and the time for as many as fill the disks.
    let fast = "[[fast.devices]]\npath = 'fast0'\nsize = '200 MB'\n\
                model = { bandwidth = '4 GB/s', latency = '0.01 ms' }\n";
    for (layout, missing) in [
        ("parity", &[1][..]),
        ("double-parity", &[4]),
        ("double-parity", &[1, 2]),
        ("double-parity", &[0, 3]),
    ] {
        let settings = format!(
            "disks.layout = '{layout}'\ndisks.stripe_unit = '256 KiB'\n\
             [fast]\nbuffer = 'always'\ncache = 'off'\n{fast}{}",
            (0..6).map(disk).collect::<String>()
        );
        with_pool(&settings, async |pool| {
            // An object of known size has one segment. The other grows by several, with a row or two each.
            let (bytes, grown) = (film(3 * LEN + 12_345), film(LEN));
            let sized = WriteOptions::new().size(bytes.len() as u64);
            pool.begin("a", sized, &bytes).await.finish().await.unwrap();
            pool.put("b", &grown).await;
            pool.close();
            let path = |disk, name| pool.folder.path().join(format!("{name}{disk}"));
            for disk in missing {
                std::fs::rename(path(disk, "disk"), path(disk, "away")).unwrap();
            }
            pool.reopen().await;

            let playing = || ReadOptions::new().rate("10 MB/s".parse().unwrap());
            let mut reader = pool.read("a", playing()).await.unwrap();
            assert_yields(&mut reader, &bytes).await;
            let [written, read] = fast_traffic(pool);
            let from_disks: u64 = pool.status().devices[..6].iter().map(|it| it.read_bytes).sum();
            let percent = [written, read, from_disks as usize].map(|it| it * 100 / bytes.len());
            // Only a decoding writes over a stage, or reads it twice. A reconstruction reads the disks twice.
            assert!(matches!(percent, [(110..), (140..), ..110]), "{layout}: {percent:?}");
            // Each of these begins in mid-row.
            for start in [70_000, 1_600_000, 2_900_017] {
                reader.seek(SeekFrom::Start(start as u64)).await.unwrap();
                assert_yields(&mut reader, &bytes[start..]).await;
            }
            drop(reader);
            assert_yields(&mut pool.read("b", playing()).await.unwrap(), &grown).await;

            pool.close();
            let path = |disk, name| pool.folder.path().join(format!("{name}{disk}"));
            for disk in missing {
                std::fs::rename(path(disk, "away"), path(disk, "disk")).unwrap();
            }
            pool.reopen().await;
        });
    }
}
