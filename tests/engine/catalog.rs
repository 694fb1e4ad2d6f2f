//! `stat`, `list` and `remove`.

use tierstream::{Error, ListOptions, ReadOptions, WriteOptions};

use crate::common::TWO_DISKS;
use crate::pool::with_pool;

#[test]
fn listing_goes_in_byte_order_by_prefix_and_page_and_reads_no_disk() {
    with_pool(TWO_DISKS, async |pool| {
        let names = ["Z", "a+b", "films", "films/1", "films/10", "films/2", "films0", "é"];
        for name in names.iter().rev() {
            pool.put(name, name.as_bytes()).await;
        }
        assert_eq!(pool.names(ListOptions::new()).await, names);
        let films = || ListOptions::new().prefix("films/");
        assert_eq!(pool.names(films().limit(2)).await, ["films/1", "films/10"]);
        assert_eq!(pool.names(films().after("films/10")).await, ["films/2"]);
        assert_eq!(pool.names(films().after("Z")).await, names[3..6]);
        assert!(pool.names(films().after("g")).await.is_empty());
        assert!(pool.names(films().limit(0)).await.is_empty());

        assert_eq!(pool.stat("é").await.unwrap().size, 2);
        assert!(pool.status().devices.iter().all(|disk| disk.read_bytes == 0));
    });
}

#[test]
fn each_object_of_a_name_has_its_own_version_and_type() {
    with_pool(TWO_DISKS, async |pool| {
        let typed = pool.begin("a", WriteOptions::new().content_type("video/mp4"), b"same").await;
        let first = typed.finish().await.unwrap();
        assert_eq!(first.content_type.as_deref(), Some("video/mp4"));

        let second = pool.put("a", b"same").await;
        assert_ne!(second.version, first.version);
        assert_eq!(second.content_type, None);
        assert_eq!(pool.list(ListOptions::new()).await.unwrap(), [second]);
    });
}

#[test]
fn a_missing_object_and_an_impossible_name_are_told_apart() {
    with_pool(TWO_DISKS, async |pool| {
        let errors = async |name| {
            let read = pool.read(name, ReadOptions::new()).await.unwrap_err();
            [read, pool.stat(name).await.unwrap_err(), pool.remove(name).await.unwrap_err()]
        };
        for error in errors("a/b").await {
            assert!(matches!(error, Error::NotFound { name, .. } if name == "a/b"));
        }
        for error in errors("a//b").await {
            assert!(matches!(error, Error::Invalid { .. }), "{error}");
        }
    });
}
