//! Readers: as tokio's traits, as chunks, and while their object changes.

use std::io::{ErrorKind, SeekFrom};

use tierstream::{Error, ReadOptions, WriteOptions};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncSeekExt};

use crate::common::{TWO_DISKS, film};
use crate::pool::{assert_yields, used_bytes, with_pool};

#[test]
fn every_length_comes_back_whether_or_not_it_was_announced() {
    // A block holds 4080 bytes, a reader is handed 64 at most, and an open-ended object grows by 256.
    let edges = [4080, 4096, 64 * 4080, 256 * 4080, 1 << 20];
    let lengths = Vec::from_iter(edges.into_iter().flat_map(|edge| edge - 1..=edge + 1));
    with_pool(TWO_DISKS, async |pool| {
        for &len in lengths.iter().chain(&[0, 1, 7_000_003]) {
            let bytes = film(len);
            for options in [WriteOptions::new(), WriteOptions::new().size(len as u64)] {
                let info = pool.begin("a", options, &bytes).await.finish().await.unwrap();
                assert_eq!(info.size, len as u64);
                pool.assert_holds("a", &bytes).await;
            }
        }
    });
}

#[test]
fn random_seeks_and_reads_agree_with_a_plain_slice() {
    with_pool(TWO_DISKS, async |pool| {
        let bytes = film(3_000_000);
        pool.put("a", &bytes).await;
        let len = bytes.len() as i64;
        for options in [ReadOptions::new(), ReadOptions::new().rate("1 MB/s".parse().unwrap())] {
            let mut reader = pool.read("a", options).await.unwrap();
            let (mut random, mut position) = (fastrand::Rng::with_seed(1), 0);
            for _ in 0..200 {
                let near = (position + random.i64(-5000..20_000)).clamp(0, len);
                let target = if random.bool() { near } else { random.i64(0..=len) };
                let seeks = [
                    SeekFrom::Start(target as u64),
                    SeekFrom::Current(target - position),
                    SeekFrom::End(target - len),
                ];
                let reached = reader.seek(random.choice(seeks).unwrap()).await.unwrap();
                assert_eq!(reached, target as u64);

                position = (target + random.i64(0..30_000)).min(len);
                let mut got = vec![0; (position - target) as usize];
                reader.read_exact(&mut got).await.unwrap();
                assert!(got == bytes[target as usize..position as usize], "at {target}");
            }
        }
        assert_eq!(pool.status().admitted, 1, "a seek needs no new admission");
    });
}

#[test]
fn a_seek_may_pass_the_end_but_not_the_start() {
    with_pool(TWO_DISKS, async |pool| {
        pool.put("a", b"first\nsecond").await;
        let mut reader = pool.reader("a").await;
        for beyond in [12, 100, u64::MAX] {
            assert_eq!(reader.seek(SeekFrom::Start(beyond)).await.unwrap(), beyond);
            assert_yields(&mut reader, b"").await;
        }
        let error = reader.seek(SeekFrom::End(-13)).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(matches!(Error::from(error), Error::Invalid { .. }));

        reader.rewind().await.unwrap();
        let mut line = String::new();
        reader.read_line(&mut line).await.unwrap();
        assert_eq!(line, "first\n");
        assert_eq!(reader.next_chunk().await.unwrap().unwrap(), "second");
    });
}

#[test]
fn a_range_is_cut_to_the_object_and_fetches_little_else() {
    with_pool(TWO_DISKS, async |pool| {
        let bytes = film(2_000_000);
        pool.put("a", &bytes).await;
        for (asked, given) in [
            (4079..4081, 4079..4081),
            (1_999_990..u64::MAX, 1_999_990..2_000_000),
            (3_000_000..4_000_000, 0..0),
            (7..7, 0..0),
        ] {
            let mut reader = pool.read("a", ReadOptions::new().range(asked)).await.unwrap();
            assert_yields(&mut reader, &bytes[given]).await;
        }
        assert_eq!(pool.status().devices[0].read_bytes, 3 * 4096);
    });
}

#[test]
fn chunks_are_lent_and_keeping_them_all_starves_nobody() {
    with_pool(TWO_DISKS, async |pool| {
        let bytes = film(10_000_000);
        pool.put("a", &bytes).await;
        let mut kept = Vec::new();
        // Together they are more than all the DRAM.
        for _ in 0..2 {
            let mut reader = pool.reader("a").await;
            while let Some(chunk) = reader.next_chunk().await.unwrap() {
                kept.push(chunk);
            }
        }
        let dram = pool.status().dram;
        assert!((1..=dram.size_bytes / 16).contains(&dram.used_bytes), "{dram:?}");

        pool.put("a", b"other bytes through the same buffers").await;
        assert!(kept.concat() == bytes.repeat(2));
    });
}

#[test]
fn a_reader_keeps_its_object_through_a_replacement_and_a_removal() {
    with_pool(TWO_DISKS, async |pool| {
        let (old, new) = (film(9_000_000), film(9_000_001));
        let old_info = pool.put("a", &old).await;
        let mut of_old = pool.reader("a").await;
        pool.put("a", &new).await;
        let mut of_new = pool.reader("a").await;
        pool.remove("a").await.unwrap();
        assert!(matches!(pool.stat("a").await, Err(Error::NotFound { .. })));

        // These would land on the blocks of the two, if those had come free.
        pool.put("b", &film(5_000_000)).await;
        pool.put("c", &film(5_000_000)).await;
        assert_eq!(of_old.info(), &old_info);
        assert_yields(&mut of_old, &old).await;
        assert_yields(&mut of_new, &new).await;

        assert!(used_bytes(&pool.status()) > 26_000_000);
        drop((of_old, of_new));
        pool.wait_for(|status| used_bytes(status) < 11_000_000).await;
    });
}

#[test]
fn hot_blocks_are_right_in_any_range_and_outlast_their_place_in_the_cache() {
    with_pool(TWO_DISKS, async |pool| {
        let (bytes, mut random) = (film(1_000_000), fastrand::Rng::with_seed(1));
        pool.put("a", &bytes).await;
        for _ in 0..3 {
            pool.assert_holds("a", &bytes).await;
        }
        let before = pool.status().cache.from_disk_bytes;
        for options in [ReadOptions::new(), ReadOptions::new().rate("1 MB/s".parse().unwrap())] {
            for _ in 0..50 {
                let start = random.usize(..bytes.len());
                let end = random.usize(start..=bytes.len());
                let part = options.clone().range(start as u64..end as u64);
                assert_yields(&mut pool.read("a", part).await.unwrap(), &bytes[start..end]).await;
            }
        }
        assert_eq!(pool.status().cache.from_disk_bytes, before);

        let mut reader = pool.read("a", ReadOptions::new()).await.unwrap();
        let kept = reader.next_chunk().await.unwrap().unwrap();
        pool.put("a", &vec![0; 6_000_000]).await;
        pool.assert_holds("a", &vec![0; 6_000_000]).await;
        assert!(kept == bytes[..kept.len()]);
        assert_yields(&mut reader, &bytes[kept.len()..]).await;
    });
}

#[test]
fn a_hot_read_with_a_deadline_is_begun_before_it_is_polled() {
    with_pool(TWO_DISKS, async |pool| {
        let bytes = film(100_000);
        pool.put("a", &bytes).await;
        for _ in 0..3 {
            pool.assert_holds("a", &bytes).await;
        }
        let before = pool.status().cache.from_dram_bytes;
        let in_time = ReadOptions::new().deadline(std::time::Duration::from_secs(60));
        let mut reader = pool.read("a", in_time).await.unwrap();
        assert!(pool.status().cache.from_dram_bytes > before);
        assert_yields(&mut reader, &bytes).await;
    });
}
