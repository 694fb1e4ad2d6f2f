//! Reservations: refusals say what ran out, and room comes back.

use tierstream::{Class, Error, Rate, ReadOptions, Reader, Resource, WriteOptions};

use crate::common::{TWO_DISKS, film};
use crate::pool::{Pool, assert_yields, with_pool};

const SLOW_DISK: &str = r#"
    [[disks.devices]]
    path = "disk0"
    size = "16 MB"
    model = { bandwidth = "4 MB/s", latency = "1 ms" }
"#;

fn rate(text: &str) -> Rate {
    text.parse().unwrap()
}

/// Opens readers of `a` until one is refused.
async fn fill(pool: &Pool, each: Rate) -> (Vec<Reader>, Resource) {
    let mut readers = Vec::new();
    loop {
        match pool.read("a", ReadOptions::new().rate(each)).await {
            Ok(reader) => readers.push(reader),
            Err(Error::Refused { resource, .. }) => return (readers, resource),
            Err(error) => panic!("{error}"),
        }
    }
}

#[test]
fn a_full_disk_refuses_rates_until_a_reader_is_dropped() {
    with_pool(SLOW_DISK, async |pool| {
        let (bytes, half) = (film(300_000), rate("2 MB/s"));
        pool.put("a", &bytes).await;
        // This forgets how slow a busy machine may have made the disk look.
        pool.reopen().await;
        let (readers, resource) = fill(pool, half).await;
        assert_eq!((readers.len(), resource), (1, Resource::DiskTime));
        let writer = pool.write("b", WriteOptions::new().rate(half)).await;
        assert!(matches!(writer, Err(Error::Refused { resource: Resource::DiskTime, .. })));
        let status = pool.status();
        assert_eq!((status.admitted, status.refused, status.refused_for["disk_time"]), (1, 2, 2));

        drop(readers);
        let mut next = pool.read("a", ReadOptions::new().rate(half)).await.unwrap();
        // Whoever asks for no rate is never refused.
        pool.assert_holds("a", &bytes).await;
        assert_yields(&mut next, &bytes).await;
    });
}

#[test]
fn quick_disks_run_out_of_dram_first() {
    with_pool(TWO_DISKS, async |pool| {
        pool.put("a", &film(10_000_000)).await;
        pool.reopen().await;
        let (readers, resource) = fill(pool, rate("2 MB/s")).await;
        assert_eq!(resource, Resource::Dram);
        let status = pool.status();
        assert!(readers.len() > 1 && status.streams.active == readers.len() as u64);
        assert!(status.dram.reserved_bytes <= status.dram.reservable_bytes);
    });
}

#[test]
fn a_rule_gives_a_rate_unless_the_caller_says_otherwise() {
    let rule = "[[rules]]\nprefix = \"films/\"\nrate = \"9 GB/s\"";
    with_pool(&format!("{rule}\n{TWO_DISKS}"), async |pool| {
        let ruled = pool.write("films/a", WriteOptions::new()).await;
        assert!(matches!(ruled, Err(Error::Refused { .. })));
        let unreserved = WriteOptions::new().class(Class::BestEffort);
        pool.begin("films/a", unreserved, b"film").await.finish().await.unwrap();

        let ruled = pool.read("films/a", ReadOptions::new()).await;
        assert!(matches!(ruled, Err(Error::Refused { .. })));
        let modest = ReadOptions::new().rate(rate("1 MB/s"));
        assert_yields(&mut pool.read("films/a", modest.clone()).await.unwrap(), b"film").await;

        pool.put("other", b"").await;
        for muddled in [modest.class(Class::Background), ReadOptions::new().class(Class::Stream)] {
            assert!(matches!(pool.read("other", muddled).await, Err(Error::Invalid { .. })));
        }
    });
}
