//! The remote tier against Ceph's gateway, and several nodes behind HAProxy.
//!
//! `cargo test --test remote -- --ignored` runs these. Those in `stores` have a mock, and the rest need Debian's `ceph-mon`, `ceph-osd`, `ceph-common`,
//! `radosgw`, `haproxy`, `curl` and `ffmpeg`. A cluster is slow to start, so they take turns on one.

#![cfg(feature = "remote")]

mod archive;
mod balancer;
mod ceph;
mod keys;
mod mock;
mod outages;
mod relay;
mod sharing;
mod stores;
#[path = "../server/support/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the server's own tests use the rest")]
mod support;

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde_json::Value;
use tierstream::ObjectInfo;
use tierstream_config::settings::Backend;

use self::ceph::{Ceph, KEY_ID, SECRET};
use self::support::{Pool, QUICK_DISK, Server};

/// A pool in front of the bucket at `gateway`, with these `rules`.
fn node(gateway: SocketAddr, more: &str) -> Pool {
    let disk = if more.contains("[[disks.devices]]") {
        String::new()
    } else {
        QUICK_DISK.replace("64 MB", "128 MB")
    };
    let remote = format!(
        "[remote]\nbucket = 'media'\nendpoint = 'http://{gateway}'\naccess_key_id = '{KEY_ID}'\nsecret_access_key = '{SECRET}'\n"
    );
    Pool::new(Backend::Auto, &[&disk, &remote, more].concat())
}

fn rule(prefix: &str, usage: &str) -> String {
    format!("[[rules]]\nprefix = '{prefix}'\nremote = '{usage}'\n")
}

/// All pages of a listing.
fn list(server: &Server, prefix: &str) -> Vec<ObjectInfo> {
    let (mut all, mut after) = (Vec::new(), Some(String::new()));
    while let Some(last) = after {
        let request = server.request("GET", &format!("/api/objects?prefix={prefix}&after={last}"));
        let mut page: Value = request.send().expect(200).json();
        all.extend(serde_json::from_value::<Vec<_>>(page["objects"].take()).unwrap());
        after = page["next"].as_str().map(str::to_owned);
    }
    all
}

macro_rules! named {
    ($($module:ident::$test:ident,)+) => { [$((stringify!($test), $module::$test as fn(&Ceph))),+] };
}

/// `ONLY=word` runs those that have it in their names.
#[test]
#[ignore = "needs Ceph, HAProxy, curl and ffmpeg"]
fn against_ceph() {
    let tests = named![
        sharing::a_video_put_through_one_node_plays_through_another_and_is_a_plain_object,
        sharing::a_large_bucket_lists_whole_among_the_pools_own_objects,
        sharing::an_object_that_changes_in_mid_read_ends_the_response,
        sharing::what_is_watched_is_copied_to_the_disks_and_the_oldest_copy_goes,
        keys::a_folders_marker_does_not_repeat_the_object_of_its_name,
        keys::a_key_that_fails_its_page_is_not_taken_for_an_outage,
        archive::a_kill_at_any_request_of_a_move_loses_nothing,
        archive::a_backup_outlives_its_pool_and_a_wrong_one_is_not_trusted,
        archive::a_broken_upload_does_not_replace_a_film_that_is_only_in_the_bucket,
        outages::with_the_store_down_what_is_local_plays_and_the_rest_is_unavailable,
        outages::a_frozen_gateway_stalls_no_stream,
        outages::an_upload_may_take_longer_than_an_answer,
        outages::wrong_or_missing_credentials_are_explained_and_never_shown,
        balancer::titles_keep_to_their_nodes_and_refusals_move_on,
    ];
    let (ceph, only) = (Ceph::start(), std::env::var("ONLY").unwrap_or_default());
    let mut failed = Vec::new();
    for (name, test) in tests.into_iter().filter(|(name, _)| name.contains(&only)) {
        println!("{name}");
        failed.extend(catch_unwind(AssertUnwindSafe(|| test(&ceph))).err().map(|_| name));
    }
    assert_eq!(failed, [""; 0]);
}
