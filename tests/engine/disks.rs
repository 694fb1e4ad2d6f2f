//! Changing the disks of an open pool, and scrubbing it.

use tierstream::{Config, Error, Status};

use crate::common::{GLANCE, array, disk, film};
use crate::pool::{Pool, assert_yields, with_pool};

async fn until(pool: &Pool, holds: impl Fn(Status) -> bool) {
    while !holds(pool.status()) {
        tokio::time::sleep(GLANCE).await;
    }
}

#[test]
fn disks_come_and_go_under_a_reader_and_a_writer() {
    with_pool(&array("mirror", 2), async |pool| {
        pool.put("a", &film(3_000_000)).await;
        let mut reader = pool.reader("a").await;
        let writer = pool.begin("b", Default::default(), &film(500_000)).await;

        let [new, other] = ["new", "other"].map(|name| pool.folder.path().join(name));
        assert!(matches!(pool.add_disk(&pool.config, &new).await, Err(Error::Invalid { .. })));
        assert!(matches!(pool.remove_disk(0).await, Err(Error::Invalid { .. })));
        let listing = Config::parse(&(disk("new") + &disk("other")), &pool.folder).unwrap();
        assert_eq!(pool.replace_disk(0, &listing, new).await.unwrap(), 2);
        assert_eq!(pool.add_disk(&listing, other).await.unwrap(), 3);
        pool.remove_disk(1).await.unwrap();
        until(pool, |status| status.rebuild.remaining_bytes == 0).await;
        assert_eq!(pool.status().devices.len(), 4);

        writer.finish().await.unwrap();
        assert_yields(&mut reader, &film(3_000_000)).await;
        drop(reader);
        until(pool, |status| status.devices.len() == 2).await;
        pool.begin_scrub().await.unwrap();
        until(pool, |status| status.scrub.finished_at.is_some()).await;
        assert_eq!(pool.status().scrub.damaged_objects, 0);

        pool.reopen().await;
        pool.assert_holds("a", &film(3_000_000)).await;
        pool.assert_holds("b", &film(500_000)).await;
    });
}
