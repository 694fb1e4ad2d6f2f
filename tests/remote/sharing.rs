//! One bucket that several nodes and other clients share.

use std::fs;

use crate::ceph::{Ceph, output_of};
use crate::support::{noise, wait_until};
use crate::{list, node, rule};

pub(crate) fn a_video_put_through_one_node_plays_through_another_and_is_a_plain_object(
    ceph: &Ceph,
) {
    let [one, other] = [(); 2].map(|()| node(ceph.gateway, &rule("vod/", "write-through")).serve());
    let ffmpeg = |line: &str| {
        output_of(one.pool.command("ffmpeg").args(["-v", "error", "-xerror"]).args(line.split(' ')))
    };
    ffmpeg(
        "-f lavfi -i testsrc2=duration=20,noise=alls=40:allf=t -preset ultrafast -b:v 5M film.mp4",
    );
    let (film, name) =
        (fs::read(one.pool.path("film.mp4")).unwrap(), "vod/Am%C3%A9lie%20100%25.mp4");
    assert!(film.len() > 9_000_000, "it takes several parts");
    other.get(name).send().expect_problem(404, "not_found");
    let etag = one.store(&format!("{name}?play_rate=1MB/s"), &film).header("etag").to_owned();

    let reply = other.get(name).send();
    reply.expect_body(&film);
    assert_eq!(
        [reply.header("etag"), reply.header("tierstream-rate")],
        [&etag, r#"1000000;source="object""#]
    );
    let frames = |input: &str| ffmpeg(&format!("-ss 12 -i {input} -t 2 -f framemd5 -"));
    assert!(frames(&format!("http://{}/objects/{name}", other.address)) == frames("film.mp4"));
    assert!(ceph.get(name) == film);
    assert_eq!(list(&other, "vod/")[0].version, list(&one, "vod/")[0].version);

    one.get(name).send().expect_body(&film);
    assert_eq!(one.status().devices[1].read_bytes, 0, "its own copy is taken for current");

    other.put(name).header("If-None-Match", "*").send_body(b"no").expect(412);
    other.put(name).send_body(b"newer");
    wait_until("the first node serves that", || one.get(name).send().body == b"newer");
    one.object("DELETE", name).send().expect(204);
    wait_until("it has gone from the other", || other.get(name).send().status == 404);
    for server in [one, other] {
        server.expect_idle(0);
        assert!(list(&server, "").is_empty());
    }
}

pub(crate) fn a_large_bucket_lists_whole_among_the_pools_own_objects(ceph: &Ceph) {
    ceph.put("many/[0001-2500]", b"one of many");
    ceph.curl("/many/folder/", &["-X", "PUT", "-H", "Content-Length: 0"]);
    for usage in ["read-only", "write-through"] {
        let server =
            node(ceph.gateway, &(rule("many/", usage) + "[[rules]]\nprefix = 'many/1000-'"))
                .serve();
        let mut names: Vec<_> = (1..=2500).map(|number| format!("many/{number:04}")).collect();
        for own in ["a", "many/1000-local", "z"] {
            server.store(own, b"local");
            names.push(own.to_owned());
        }
        names.sort();
        assert_eq!(Vec::from_iter(list(&server, "").into_iter().map(|it| it.name)), names);
        assert_eq!(list(&server, "many/24").len(), 100);
        server.get("many/2500").send().expect_body(b"one of many");
        server.put("many/0001").send_body(b"").expect(if usage == "read-only" { 405 } else { 201 });
    }
}

pub(crate) fn an_object_that_changes_in_mid_read_ends_the_response(ceph: &Ceph) {
    let ([old, new], server) = (
        [1, 2].map(|seed| noise(seed, 60_000_000)),
        node(ceph.gateway, &rule("live/", "read-only")).serve(),
    );
    ceph.put("live/a", &old);
    let (mut viewer, mut reply) = server.get("live/a").watch();
    ceph.put("live/a", &new);
    assert!(viewer.read_body(&mut reply).is_err() && old.starts_with(&reply.body));
    wait_until("it has another ETag", || {
        server.object("HEAD", "live/a").send().header("etag") != reply.header("etag")
    });
    server.get("live/a").send().expect_body(&new);
    ceph.curl("/live/a", &["-X", "DELETE"]);
}

pub(crate) fn what_is_watched_is_copied_to_the_disks_and_the_oldest_copy_goes(ceph: &Ceph) {
    let (film, rules) = (
        noise(1, 6_000_000),
        rule("edge/", "read-only") + "keep_size = '10 MB'\nrate = '100 kB/s'",
    );
    ceph.put("edge/[a-b]", &film);
    let server = node(ceph.gateway, &rules).serve();
    let on_disk =
        || Vec::from_iter(list(&server, "edge/").iter().map(|it| it.tiers.disk_bytes > 0));
    for (name, copies) in [("edge/b", [false, true]), ("edge/a", [true, false])] {
        let (_viewer, head) = server.get(name).watch();
        wait_until("it has been copied", || on_disk() == copies);
        let reply = server.get(name).send();
        reply.expect_body(&film);
        assert_eq!(reply.header("etag"), head.header("etag"));
    }
    let pool = server.pool.clone();
    drop(server);
    output_of(pool.command(env!("CARGO_BIN_EXE_tierstream")).arg("check"));
}
