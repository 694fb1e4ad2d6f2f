//! What `smtf` keeps in `state_dir`.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::common::film;
use crate::pool::{Pool, with_pool};

fn settings(learn: bool) -> String {
    format!(
        "scheduling = {{ ordering = 'smtf', learn = {learn} }}
        disks.devices = [{{ path = 'disk0', size = '16 MB', model = 'hdd-7200' }}]"
    )
}

/// Closes the pool, and returns the file of its disk's table with the lessons that this has had.
fn saved(pool: &mut Pool) -> (PathBuf, u64) {
    pool.close();
    let mut files = fs::read_dir(pool.folder.path().join("state/mimics")).unwrap();
    let file = files.next().unwrap().unwrap().path();
    let table: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
    (file, table["lessons"].as_u64().unwrap())
}

#[test]
fn a_table_goes_on_learning_after_a_restart_and_a_damaged_one_is_begun_anew() {
    with_pool(&settings(true), async |pool| {
        let film = film(8_000_000);
        pool.put("film", &film).await;
        pool.assert_holds("film", &film).await;
        let (file, _) = saved(pool);
        let mut table: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
        table["lessons"] = 1_000_000.into();
        fs::write(&file, table.to_string()).unwrap();

        pool.reopen().await;
        pool.assert_holds("film", &film).await;
        assert!(saved(pool).1 > 1_000_000);

        fs::write(&file, "{").unwrap();
        pool.reopen().await;
        pool.assert_holds("film", &film).await;
        assert!((1..1000).contains(&saved(pool).1));
        pool.reopen().await;
    });
}

#[test]
fn a_disk_that_is_not_to_learn_is_probed_once() {
    with_pool(&settings(false), async |pool| {
        let (file, probed) = saved(pool);
        let written = || fs::metadata(&file).unwrap().modified().unwrap();
        let first = written();
        pool.reopen().await;
        pool.put("film", &film(2_000_000)).await;
        assert!(probed > 0 && saved(pool).1 == probed && written() == first);
        pool.reopen().await;
    });
}
