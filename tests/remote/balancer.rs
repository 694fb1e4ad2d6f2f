//! The shipped HAProxy configuration, in front of three nodes.

use std::fs;
use std::net::TcpStream;

use crate::ceph::{Ceph, Daemon, free_address};
use crate::support::{FILM_BYTES, MOST_OF_THE_DISK, ONE_STREAM_DISK, Request, noise, wait_until};
use crate::{node, rule};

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

    let film = noise(1, FILM_BYTES);
    let ask = |method, title: usize, query| {
        Request::new(front, method, &format!("/objects/fleet/{title}?{query}"))
    };
    for title in 0..12 {
        ask("PUT", title, "").send_body(&film).expect(201);
        ask("GET", title, "class=best-effort").send().expect_body(&film);
    }
    for status in nodes.iter().map(|node| node.status()) {
        assert!(status.objects > 0 && status.devices[1].read_bytes == 0, "{status:?}");
    }

    let mut viewers =
        [1, 2].map(|player| ask("GET", 0, MOST_OF_THE_DISK).header("User-Agent", player).watch());
    let active = Vec::from_iter(nodes.iter().map(|node| node.status().streams.active));
    assert_eq!(active.iter().filter(|&&streams| streams == 1).count(), 2);
    let full = nodes.iter().find(|node| node.status().refused.values().sum::<u64>() == 1).unwrap();
    full.request("GET", "/readyz?rate=25MB/s").send().expect(503);
    assert!(full.request("GET", "/readyz?rate=1MB/s").send().expect(200).json::<serde_json::Value>()["streams"].as_u64() > Some(0));

    drop(nodes.remove(active.iter().position(|&streams| streams == 0).unwrap()));
    for (viewer, reply) in &mut viewers {
        viewer.read_body(reply).unwrap();
        reply.expect_body(&film);
    }
    (0..12).for_each(|title| ask("GET", title, "").send().expect_body(&film));
    Request::new(front, "POST", "/api/scrub").send().expect(403);
}
