//! Objects that move to the bucket, or are backed up there.

use crate::ceph::Ceph;
use crate::relay::Relay;
use crate::support::{noise, wait_until};
use crate::{list, node, rule};

/// Each request is cut off once before it reaches the gateway, and once before its answer comes back.
pub(crate) fn a_kill_at_any_request_of_a_move_loses_nothing(ceph: &Ceph) {
    let (relay, film) = (Relay::to(ceph.gateway), noise(1, 9_000_000));
    let pool = node(relay.address, &(rule("old/", "archive") + "archive_after = '1 s'"));
    let mut orphans = 0;
    for passing in 0.. {
        let (server, name) = (pool.serve(), format!("old/{passing:02}"));
        relay.hang_after(passing);
        let etag = server.store(&name, &film).header("etag").to_owned();
        wait_until("the line is cut or it has moved", || {
            relay.is_cut() || server.status().objects == 0
        });
        let has_moved = !relay.is_cut();
        drop(server);
        relay.mend();

        let server = pool.serve();
        wait_until("it has moved", || server.status().objects == 0);
        let reply = server.get(&name).send();
        reply.expect_body(&film);
        assert!(reply.header("etag") == etag && ceph.get(&name) == film, "after {passing}");
        // An upload whose id never arrived cannot be aborted, and has no part.
        orphans += usize::from(passing == 1);
        assert_eq!(ceph.unfinished_uploads(), orphans, "after {passing}");
        server.object("DELETE", &name).send().expect(204);
        server.expect_idle(0);
        if has_moved {
            println!("killed at {passing} points");
            return assert!(passing >= 14);
        }
    }
}

pub(crate) fn a_backup_outlives_its_pool_and_a_wrong_one_is_not_trusted(ceph: &Ceph) {
    let (film, rules) = (noise(1, 300_000), rule("safe/", "backup"));
    let server = node(ceph.gateway, &rules).serve();
    let etag = server.store("safe/a", &film).header("etag").to_owned();
    wait_until("it is backed up", || list(&server, "safe/")[0].tiers.remote_bytes > 0);
    let reply = node(ceph.gateway, &rules).serve().get("safe/a").send();
    assert!(reply.body == film && reply.header("etag") == etag);

    // Other bytes of the same length, under the very same metadata.
    let head = String::from_utf8(ceph.curl("/safe/a", &["-I"])).unwrap();
    let metadata = head.lines().find(|line| line.starts_with("x-amz-meta-tierstream")).unwrap();
    ceph.put_with("safe/a", &noise(2, film.len()), metadata);
    let pool = server.pool.clone();
    drop(server);
    pool.reconfigure("'backup'", "'backup'\narchive_after = '1 s'");
    let server = pool.serve();
    wait_until("it has moved", || server.status().objects == 0);
    assert!(ceph.get("safe/a") == film);
    server.expect_logged("differs");
}

pub(crate) fn a_broken_upload_does_not_replace_a_film_that_is_only_in_the_bucket(ceph: &Ceph) {
    let film = noise(1, 300_000);
    ceph.put("vod/a", &film);
    let rules = rule("vod/", "backup") + "rate = '1 MB/s'\nkeep_size = '50 MB'\n";
    let server = node(ceph.gateway, &rules).serve();
    let mut upload = server.put("vod/a").header("Transfer-Encoding", "chunked").begin();
    upload.write_chunk(&noise(2, 100_000)).unwrap();
    upload.write(b"not a length\r\n").unwrap();
    upload.reply().unwrap().expect(400);
    server.get("vod/a").send().expect_body(&film);
}
