//! The shipped HAProxy configuration, in front of three nodes.

use std::fs;
use std::net::TcpStream;

use crate::ceph::{Ceph, Daemon, free_address};
use crate::support::{
    FILM_BYTES, MOST_OF_THE_DISK, ONE_STREAM_DISK, Request, Server, noise, wait_until,
};
use crate::{list, node, rule};

const CLIP_BYTES: usize = 500_000;
const CONFIGURATION: &str = include_str!("../../config/deploy/haproxy.cfg");

pub(crate) fn titles_keep_to_their_nodes_and_refusals_move_on(ceph: &Ceph) {
    // A node has room for one viewer of a title on its disk, and for one of a title that is not.
    let settings = format!(
        "model = {{ bandwidth = '20 MB/s', latency = '2 ms' }}\nride_out = '0 s'\n{}{ONE_STREAM_DISK}",
        rule("", "write-through")
    );
    let mut nodes = Vec::from_iter((0..3).map(|_| node(ceph.gateway, &settings).serve()));
    let (front, pool) = (free_address(), nodes[0].pool.clone());
    let mut text = CONFIGURATION.replace("127.0.0.1:8080", &front.to_string());
    for (number, node) in (1..).zip(&nodes) {
        text = text.replace(&format!("192.0.2.{number}:7420"), &node.address.to_string());
    }
    assert!(!text.contains("192.0.2."));
    fs::write(pool.path("haproxy.cfg"), text).unwrap();
    let _haproxy =
        Daemon(pool.command("haproxy").args(["-db", "-f", "haproxy.cfg"]).spawn().unwrap());
    wait_until("HAProxy listens", || TcpStream::connect(front).is_ok());

    // The first is more than the sockets on both sides of HAProxy can hold.
    let film = |title| noise(title as u64, if title == 0 { 6 * FILM_BYTES } else { CLIP_BYTES });
    let ask = |method, title: usize, query| {
        Request::new(front, method, &format!("/objects/fleet/{title}?{query}"))
    };
    for title in 0..12 {
        ask("PUT", title, "").send_body(&film(title)).expect(201);
    }
    for title in 1..12 {
        ask("GET", title, "class=best-effort").send().expect_body(&film(title));
    }
    // HAProxy may pass a request on while it still counts the one before.
    let fetched: u64 = nodes.iter().map(|node| node.status().devices[1].read_bytes).sum();
    assert!(nodes.iter().all(|node| node.status().objects > 0) && fetched < 4 * CLIP_BYTES as u64);

    let is_owner = |node: &&Server| list(node, "fleet/0")[0].tiers.disk_bytes > 0;
    let full = nodes.iter().find(is_owner).unwrap();
    let first = full.get(&format!("fleet/0?{MOST_OF_THE_DISK}")).header("User-Agent", 1).watch();
    let mut viewers = [first, ask("GET", 0, MOST_OF_THE_DISK).header("User-Agent", 2).watch()];
    let active = Vec::from_iter(nodes.iter().map(|node| node.status().streams.active));
    assert_eq!(active.iter().filter(|&&streams| streams == 1).count(), 2);
    assert_eq!(full.status().refused, 1);
    full.request("GET", "/readyz?rate=25MB/s").send().expect(503);
    assert!(full.request("GET", "/readyz?rate=1MB/s").send().expect(200).json::<serde_json::Value>()["more_streams"].as_u64() > Some(0));

    drop(nodes.remove(active.iter().position(|&streams| streams == 0).unwrap()));
    for (viewer, reply) in &mut viewers {
        viewer.read_body(reply).unwrap();
        reply.expect_body(&film(0));
    }
    (0..12).for_each(|title| ask("GET", title, "").send().expect_body(&film(title)));
    Request::new(front, "POST", "/api/scrub").send().expect(403);
}
