//! Closing a pool and opening it again.

use std::fs;

use tierstream::{Config, Engine, Error, ListOptions, WriteOptions};

use crate::common::{TWO_DISKS, film};
use crate::pool::{assert_yields, used_bytes, with_pool};

#[test]
fn a_reopened_pool_has_what_was_finished_and_nothing_else() {
    with_pool(TWO_DISKS, async |pool| {
        pool.put("replaced", &film(500_000)).await;
        pool.put("removed", &film(600_000)).await;
        let stored = pool.put("replaced", &film(700_000)).await;
        pool.remove("removed").await.unwrap();
        drop(pool.begin("unfinished", WriteOptions::new(), &film(2_000_000)).await);

        pool.reopen().await;
        assert_eq!(pool.list(ListOptions::new()).await.unwrap(), [stored]);
        assert!((700_000..720_000).contains(&used_bytes(&pool.status())));
        pool.put("later", &film(3_000_000)).await;
        pool.put("latest", &film(3_000_000)).await;

        pool.close();
        assert_eq!(Engine::init(&pool.config).await.unwrap().status().objects, 3);
        pool.reopen().await;
        pool.assert_holds("replaced", &film(700_000)).await;
    });
}

#[test]
fn the_pool_stays_open_and_locked_until_its_last_reader_has_gone() {
    with_pool(TWO_DISKS, async |pool| {
        pool.put("a", &film(2_000_000)).await;
        let mut reader = pool.reader("a").await;
        pool.close();
        assert!(matches!(Engine::open(&pool.config).await, Err(Error::InUse { .. })));
        assert_yields(&mut reader, &film(2_000_000)).await;
        drop(reader);
        pool.reopen().await;
    });
}

#[test]
fn a_missing_disk_is_a_setup_error_with_its_path() {
    with_pool(TWO_DISKS, async |pool| {
        pool.close();
        let [disk, away] = ["disk1", "away"].map(|name| pool.folder.path().join(name));
        fs::rename(&disk, &away).unwrap();
        let opened = Engine::open(&pool.config).await;
        assert!(matches!(&opened, Err(Error::Setup { path, .. }) if *path == disk), "{opened:?}");
        fs::rename(away, disk).unwrap();
        pool.reopen().await;
    });
}

#[tokio::test]
async fn open_never_formats() {
    let folder = tempfile::tempdir().unwrap();
    let opened = Engine::open(&Config::parse(TWO_DISKS, &folder).unwrap()).await;
    assert!(matches!(opened, Err(Error::Setup { .. })));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}
