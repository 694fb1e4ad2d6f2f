//! Writers: an object is stored whole by `finish`, or leaves no trace.

use std::io::ErrorKind;

use tierstream::{Condition, Error, Size, WriteOptions};
use tokio::io::AsyncWriteExt;

use crate::common::{TWO_DISKS, film};
use crate::pool::{used_bytes, with_pool};

#[test]
fn nothing_shows_before_finish_not_even_after_shutdown() {
    with_pool(TWO_DISKS, async |pool| {
        let bytes = film(1_000_000);
        let mut writer = pool.write("a", WriteOptions::new()).await.unwrap();
        for piece in bytes.chunks(997) {
            writer.write_all(piece).await.unwrap();
        }
        writer.flush().await.unwrap();
        writer.shutdown().await.unwrap();
        assert!(matches!(pool.stat("a").await, Err(Error::NotFound { .. })));

        assert_eq!(writer.finish().await.unwrap(), pool.stat("a").await.unwrap());
        pool.assert_holds("a", &bytes).await;
    });
}

#[test]
fn a_dropped_writer_leaves_the_old_object_and_no_space_in_use() {
    with_pool(TWO_DISKS, async |pool| {
        let old = pool.put("a", b"old").await;
        let used = used_bytes(&pool.status());
        let paced = WriteOptions::new().rate("4 MB/s".parse().unwrap());
        for options in [WriteOptions::new(), WriteOptions::new().size(9_000_000), paced] {
            drop(pool.begin("a", options, &film(3_000_000)).await);
            pool.wait_for(|status| used_bytes(status) == used).await;
        }
        assert_eq!(pool.stat("a").await.unwrap(), old);
        pool.assert_holds("a", b"old").await;
    });
}

#[test]
fn a_promised_size_must_be_met_exactly() {
    with_pool(TWO_DISKS, async |pool| {
        let short = pool.begin("a", WriteOptions::new().size(5), b"four").await;
        assert!(matches!(short.finish().await, Err(Error::Invalid { .. })));

        let mut long = pool.begin("a", WriteOptions::new().size(4), b"four").await;
        assert_eq!(long.write_all(b"!").await.unwrap_err().kind(), ErrorKind::InvalidInput);
        assert!(matches!(long.finish().await, Err(Error::Invalid { .. })));
        assert_eq!(pool.status().objects, 0);
    });
}

#[test]
fn a_full_pool_is_a_typed_error_and_removing_mends_it() {
    with_pool(TWO_DISKS, async |pool| {
        let bytes = film(10_000_000);
        pool.put("a", &bytes).await;
        pool.put("b", &bytes).await;

        let announced = pool.write("a", WriteOptions::new().size(10_000_000)).await;
        let Err(Error::Full { needed, free, .. }) = announced else { panic!("{announced:?}") };
        assert!(needed.bytes() >= 10_000_000 && free < Size::from_bytes(6_000_000));

        let mut writer = pool.write("a", WriteOptions::new()).await.unwrap();
        let error = writer.write_all(&bytes).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
        assert!(matches!(Error::from(error), Error::Full { .. }));
        assert!(writer.finish().await.is_err());
        pool.assert_holds("a", &bytes).await;

        pool.remove("b").await.unwrap();
        pool.wait_for(|status| used_bytes(status) < 11_000_000).await;
        pool.put("c", &bytes).await;
    });
}

#[test]
fn of_two_writers_with_one_condition_only_one_succeeds() {
    with_pool(TWO_DISKS, async |pool| {
        let first = pool.put("a", b"first").await.version;
        let unchanged = || WriteOptions::new().only_if(Condition::Is(first));
        let one = pool.begin("a", unchanged(), b"one").await;
        let other = pool.begin("a", unchanged(), b"other").await;
        let winner: &[u8] = match tokio::join!(one.finish(), other.finish()) {
            (Ok(_), Err(Error::ConditionFailed { .. })) => b"one",
            (Err(Error::ConditionFailed { .. }), Ok(_)) => b"other",
            outcomes => panic!("{outcomes:?}"),
        };

        let anew = pool.write("a", WriteOptions::new().only_if(Condition::Absent)).await;
        assert!(matches!(anew, Err(Error::ConditionFailed { .. })));
        let stale = pool.remove_if("a", Condition::Is(first)).await;
        assert!(matches!(stale, Err(Error::ConditionFailed { .. })));
        pool.assert_holds("a", winner).await;
    });
}
